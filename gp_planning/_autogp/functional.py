"""A functional output: a curve whose principal components are the outputs of an `AutoGP`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gp_planning._autogp.auto import AutoGP
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_CURVE_COMPONENTS
from gp_planning._base.types import Array
from gp_planning._gp.provenance import NO_PROVENANCE, Provenance
from gp_planning._gp.reading import OwnModel
from gp_planning._gp.responses import FunctionalPredictor
from gp_planning._space.region import Region
from gp_planning._space.space import as_bounds
from gp_planning.emulator import Emulator, Field

# A plan takes the truncation error for a floor, so a small pilot must get as many components as a
# large one would. They are added until the rest holds this share of the curve's standard deviation,
# which is under any usual target, or up to their limit.
_TRUNCATION = 1e-5


@dataclass(eq=False, repr=False)
class FunctionalModel(OwnModel):
    """Predicts a curve as centre + scores @ principal components (Higdon et al., 2008)."""

    components: AutoGP
    basis: Field
    outputs: tuple[str, ...]
    provenance_: Provenance = NO_PROVENANCE

    def __repr__(self) -> str:
        return f"A curve of {len(self.outputs)} values, through {len(self.basis.shapes)} shapes"

    def to_emulators(self) -> list[Emulator]:
        field = replace(self.basis, names=self.outputs)
        emulators = self.components.to_emulators()
        if (lower := emulators[0].lower) is not None:
            field = replace(field, Y=field.Y[lower.rows])
        return [replace(emulator, field=field) for emulator in emulators]

    @cached_property
    def _truncation(self) -> float:
        emulators = self.to_emulators()
        return FunctionalPredictor(emulators, emulators[0].field or self.basis).truncation

    def _curves(self, scores: Array) -> Array:
        return self.basis.centre + scores.reshape(len(scores), -1) @ self.basis.shapes

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict a row of values for each point, and their standard deviations if asked.

        Those are the components' as `AutoGP.predict` gives them, joined with what they leave out.
        """
        if not return_std:
            return self._curves(self.components.predict(X))
        scores, sds = self.components.predict(X, return_std=True)
        variances = sds.reshape(len(sds), -1) ** 2 @ self.basis.shapes**2
        return self._curves(scores), np.sqrt(variances + self._truncation**2)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as `AutoGP.save` does."""
        from gp_planning._stored.writing import save

        save(self, path)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the model's predictions as `AutoGP.export` does."""
        from gp_planning._stored.writing import export

        export(self, path)


def fit_functional(
    region: Region,
    X: Array,
    Y: Array,
    outputs: Sequence[str] | None,
    progress: bool | None,
    deterministic: bool | None,
    provenance: Provenance,
) -> FunctionalModel:
    """Fit the curves that are the rows of Y."""
    import pandas as pd

    if not np.ptp(Y, axis=0).any():
        raise PlanningError("The curve is the same in every run. Check its columns.")
    centre = Y.mean(axis=0)
    _, singular_values, components = np.linalg.svd(Y - centre, full_matrices=False)
    tail_variances = np.cumsum((singular_values[::-1] / singular_values[0]) ** 2)
    needed = np.sum(tail_variances > _TRUNCATION**2 * tail_variances[-1])
    components = components[: min(needed, MAX_CURVE_COMPONENTS)]
    components *= np.where(components.sum(axis=1, keepdims=True) < 0, -1, 1)
    scores = pd.DataFrame((Y - centre) @ components.T).add_prefix("component ")
    model = AutoGP(as_bounds(region), deterministic=deterministic, progress=progress)
    model.fit(region.as_user_points(X), scores)
    names = tuple(outputs or (f"y{j}" for j in range(Y.shape[1])))
    return FunctionalModel(model, Field(Y, centre, components), names, provenance)
