"""Opens a saved emulator. Nothing in the file is ever run, and nothing is fitted."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from gp_planning._autogp.auto import from_fits
from gp_planning._autogp.functional import FunctionalModel
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Kind
from gp_planning._base.limits import MAX_SAVED_BYTES, MAX_TABLE_COLUMNS
from gp_planning._forecast.result import PresentError
from gp_planning._space.failures import with_failed_points
from gp_planning._stored.records import (
    FORMAT,
    VERSION,
    Record,
    array,
    checksum,
    number,
    parts,
    require,
    typed,
)
from gp_planning._stored.regions import region_from
from gp_planning._stored.selections import selection_from
from gp_planning.emulator import Field

# More warnings than this were never written with an error.
_MOST_WARNINGS = 100
# Every saved emulator has this, wherever its keys were moved to.
_MARK = re.compile(rb'"format"\s*:\s*"' + re.escape(FORMAT.encode()))
_AGAIN = "Get another copy, or fit the model again and save that."


def looks_saved(path: Path) -> bool:
    """Whether a file that a command was given is meant as a saved emulator, and not as a table."""
    if path.suffix.lower() == ".json" or not path.is_file():
        return path.suffix.lower() == ".json"
    with path.open("rb") as file:
        return FORMAT.encode() in file.read(10 * len(FORMAT))


def _error_from(record: Record) -> PresentError:
    interval = None
    if record["interval"] is not None:
        low, high = array(record, "interval", 2, missing=np.inf).tolist()
        interval = low, high if high < np.inf else None
    doubts = parts(record, "warnings", _MOST_WARNINGS, least=0)
    found = (Kind.verbatim(typed(w, "code", str), typed(w, "message", str))() for w in doubts)
    return PresentError(float(array(record, "rmse", missing=np.nan)), interval, tuple(found))


def _model_from(record: Record) -> Any:
    require(record["checksum"] == checksum(record), "its checksum")
    region, outputs, fits = region_from(record), parts(record, "outputs", MAX_TABLE_COLUMNS), []
    for one in outputs:
        points = {"points": record["points"][int(number(one, "points", least=0))]}
        X = array(points, "points", None, region.n_inputs)
        y = array(one, "values", len(X))
        fits.append((X, y, one["model"] and selection_from(one["model"], X, y, region)))
    model: Any = from_fits(region, fits, [typed(one, "name", str | None) for one in outputs])
    for member in model._output_models():
        require(np.isfinite(member._predictor.predict(member.X_train_[:1])).all(), "a prediction")
    if (curve := record["curve"]) is not None:
        names = tuple(map(str, typed(curve, "names", list)))
        Y, centre = array(curve, "values", len(X), len(names)), array(curve, "centre", len(names))
        field = Field(Y, centre, array(curve, "shapes", len(outputs), len(names)))
        model, outputs = FunctionalModel(model, field, names), [curve]
    if record["region"].get("failed") is not None:
        failed = array(record["region"], "failed", None, region.n_inputs)
        with_failed_points(model, region.as_user_points(failed))
    model._stated = tuple(_error_from(one["error"]) for one in outputs)
    return model


def _record_in(path: Path) -> Record:
    with path.open("rb") as file:
        data = file.read(MAX_SAVED_BYTES + 1)
    if len(data) > MAX_SAVED_BYTES:
        raise PlanningError(f"{path} is too large to be a saved emulator. Check its name.")
    # Parsing can take thirty times a file's size. UTF-16 and UTF-32 pad the mark with zeros.
    is_marked = _MARK.search(data.replace(b"\0", b""))
    try:
        record = json.loads(data) if is_marked else None
    except (ValueError, RecursionError):
        raise PlanningError(f"{path} is damaged, or was cut short. {_AGAIN}") from None
    except MemoryError:
        raise PlanningError(
            f"{path} does not fit in memory. Free some, or check its name."
        ) from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise PlanningError(
            f"{path} is not a saved emulator. Pass a file that save or gp-planning fit wrote. A "
            "pickle is never opened."
        )
    if isinstance(version := record.get("format_version"), int) and version > VERSION:
        raise PlanningError(
            f"{path} is in a newer format, version {version}, and this release reads up to "
            f"{VERSION}. Upgrade gp_planning."
        )
    return record


def load(path: str | os.PathLike[str]) -> Any:
    """Open an emulator that `AutoGP.save` or `gp-planning fit` wrote, in any release so far.

    The file is plain data, so it is safe to open whoever sent it.

    Parameters
    ----------
    path
        The JSON file.

    Returns
    -------
    AutoGP
        The fitted model, which predicts as it did and can be planned with again. For a curve, it
        is a model with the same `predict`, `save` and `export`.

    Raises
    ------
    PlanningError
        If the file is damaged, is in a newer format, or is no saved emulator.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> gpp.AutoGP(space).fit(X, X["load"] * X["span"]).save("beam.json")
    >>> gpp.load("beam.json").feature_names_in_.tolist()
    ['load', 'span']
    """
    if not isinstance(path, str | os.PathLike):
        raise PlanningError(f"{path!r} is not a path. Pass the name of a file.")
    record = _record_in(Path(path).expanduser())
    try:
        require(record["format_version"] == VERSION, "its version")
        with np.errstate(all="ignore"):
            return _model_from(record)
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise PlanningError(f"{path} is damaged: {cause}. {_AGAIN}") from None
