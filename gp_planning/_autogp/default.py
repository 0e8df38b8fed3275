"""The models that are fitted for a user who brings only runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._autogp.plain import fit_plain
from gp_planning._base.types import Array
from gp_planning._gp.reading import OwnModel, read_problems
from gp_planning._space.region import Region
from gp_planning._space.space import as_bounds
from gp_planning.emulator import Emulator

# The name of the model that takes its outputs for one curve.
CURVE = "curve"


@dataclass(frozen=True, eq=False)
class SeparateModels(OwnModel):
    """A plain model of each output, since each has runs of its own."""

    models: Sequence[Any]
    emulators: Sequence[Emulator]

    def predict(self, X: Any) -> Array:
        return np.column_stack([model.predict(X) for model in self.models])

    def to_emulators(self) -> list[Emulator]:
        return list(self.emulators)


def _separately(
    region: Region, X: Array, Y: Array, outputs: Sequence[str] | None
) -> SeparateModels:
    models, emulators = [], []
    for j, is_known in enumerate(np.isfinite(Y).T):
        models.append(fit_plain(region, X[is_known], y := Y[is_known, j : j + 1]))
        (one,) = read_problems(models[-1], bounds=region, X=region.as_user_points(X[is_known]), y=y)
        emulators.append(replace(one.emulator, output_name=outputs[j] if outputs else None))
    return SeparateModels(models, emulators)


def fit_named(
    name: str,
    region: Region,
    X: Array,
    Y: Array,
    outputs: Sequence[str] | None = None,
    progress: bool | None = False,
    deterministic: bool | None = None,
) -> Any:
    """An `AutoGP`, or scikit-learn's Matérn model, fitted to (n, d) inputs and (n, m) outputs.

    An output is fitted to the runs in which it is not NaN. `deterministic` is that of `AutoGP`.
    """
    is_whole = np.asarray(np.isfinite(Y).all(axis=1))
    if name == "plain":
        return fit_plain(region, X, Y) if is_whole.all() else _separately(region, X, Y, outputs)
    import pandas as pd

    from gp_planning._autogp.auto import AutoGP, from_selections
    from gp_planning._autogp.curve import fit_curve
    from gp_planning._autogp.search import search

    if name == CURVE:
        return fit_curve(region, X[is_whole], Y[is_whole], outputs, progress, deterministic)
    if not is_whole.all():
        runs = ((X[np.isfinite(y)], y[np.isfinite(y)]) for y in Y.T)
        found = [
            search(*own, region, deterministic=deterministic, progress=progress) for own in runs
        ]
        return from_selections(found, outputs or [None] * len(found))
    y = Y if outputs is None else pd.DataFrame(Y, columns=list(outputs))
    model = AutoGP(as_bounds(region), deterministic=deterministic, progress=progress)
    return model.fit(region.as_user_points(X), y)


def runs_for_reading(
    model: Any, region: Region, X: Array, Y: Array, outputs: Sequence[str] | None
) -> dict[str, Any]:
    """The options `X` and `y`, for a model that does not hold its runs and names itself."""
    if hasattr(model, "to_emulators"):
        return {}
    import pandas as pd

    y = Y if outputs is None else pd.DataFrame(Y, columns=list(outputs))
    return {"X": region.as_user_points(X), "y": y}
