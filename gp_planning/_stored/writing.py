"""What a model's `save` and `export` do."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.files import write_whole
from gp_planning._base.findings import Finding, as_warnings, emit
from gp_planning._base.types import Array
from gp_planning._base.version import __version__
from gp_planning._forecast.result import PresentError
from gp_planning._space.failures import failed_points_of
from gp_planning._stored.c_code import as_c
from gp_planning._stored.models import ModelView
from gp_planning._stored.records import FORMAT, VERSION, Record, checksum, listed_numbers
from gp_planning._stored.regions import region_records
from gp_planning._stored.selections import selection_record


def _error_record(error: PresentError) -> Record:
    interval = None if error.interval is None else listed_numbers(error.interval)
    doubts = [{"code": one.code, "message": one.message} for one in as_warnings(error.findings)]
    return {"rmse": listed_numbers(error.rmse), "interval": interval, "warnings": doubts}


def _place_among(points: list[Array], X: Array) -> int:
    """Outputs mostly share their points, which are then written once."""
    if not any(np.array_equal(X, other) for other in points):
        points.append(X)
    return next(k for k, other in enumerate(points) if np.array_equal(X, other))


def as_json(model: Any) -> tuple[bytes, list[Finding]]:
    """A line for each part, with what a person wants to know first."""
    view, points = ModelView(model), list[Array]()
    inputs, region, findings = region_records(view.region)
    failed = failed_points_of(model)
    region["failed"] = (
        None if failed is None else listed_numbers(view.region.read(failed, "failed"))
    )
    outputs = [
        {
            "name": one._output,
            "error": None if view.curve else _error_record(view.errors[j]),
            "points": _place_among(points, one.X_train_),
            "values": listed_numbers(one._y),
            "model": one._ensemble and selection_record(one._ensemble),
        }
        for j, one in enumerate(view.members)
    ]
    curve = view.curve and {
        "names": list(view.outputs),
        "error": _error_record(view.errors[0]),
        "values": listed_numbers(view.curve.basis.Y),
        "centre": listed_numbers(view.curve.basis.centre),
        "shapes": listed_numbers(view.curve.basis.shapes),
    }
    body = {"inputs": inputs, "region": region, "curve": curve, "outputs": outputs}
    body["points"] = list(map(listed_numbers, points))
    head = {"format": FORMAT, "format_version": VERSION, "written_by": __version__}
    record = head | {"checksum": checksum(body)} | body
    lines = (f'"{key}": {json.dumps(value, allow_nan=False)}' for key, value in record.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode(), findings


def check_export_name(path: Path) -> None:
    if path.suffix.lower() not in (".c", ".onnx"):
        raise PlanningError(f"{path} says nothing of its format. End its name in .c or .onnx.")


def as_export(model: Any, path: Path) -> bytes:
    check_export_name(path)
    if path.suffix.lower() == ".c":
        return as_c(ModelView(model), path.stem).encode()
    try:
        from gp_planning._stored.onnx_graph import as_onnx
    except ImportError:
        raise PlanningError(
            "An ONNX model needs the package onnx. Install the extra gp-planning[onnx], or export "
            "to a .c file."
        ) from None
    return as_onnx(ModelView(model))


def _destination(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise PlanningError(f"{path!r} is not a path. Pass the name of a file.")
    if (found := Path(path).expanduser()).is_dir() or not found.parent.is_dir():
        raise PlanningError(f"{path} cannot be written. Name a file in a folder that exists.")
    return found


def save(model: Any, path: Any) -> None:
    destination, (data, findings) = _destination(path), as_json(model)
    write_whole(destination, data)
    emit(as_warnings(findings))


def export(model: Any, path: Any) -> None:
    write_whole(destination := _destination(path), as_export(model, destination))
