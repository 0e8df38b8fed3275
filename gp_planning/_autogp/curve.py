"""Many outputs as one curve: a sum of a few shapes, each times an output of an `AutoGP`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gp_planning._autogp.auto import AutoGP
from gp_planning._autogp.handing_on import HandedOn
from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._gp.predictor import Predictor
from gp_planning._gp.reading import OwnModel, read_problems
from gp_planning._gp.responses import responses_of
from gp_planning._space.region import Region
from gp_planning._space.space import as_bounds
from gp_planning.emulator import Emulator, Field

# A plan takes what the shapes leave out for a floor, so a small pilot must get as many as a large
# one would. They are added until the rest holds this share of the curve's standard deviation, which
# is under any usual target, or until there are so many that their fits would take too long.
_LEFT_OUT, _MOST_SHAPES = 1e-5, 12


@dataclass(eq=False, repr=False)
class CurveModel(HandedOn, OwnModel):
    """The shapes are the runs' principal components (Higdon et al., 2008)."""

    components: AutoGP
    basis: Field
    outputs: tuple[str, ...]

    def __repr__(self) -> str:
        return f"A curve of {len(self.outputs)} values, through {len(self.basis.shapes)} shapes"

    def to_emulators(self) -> list[Emulator]:
        return [replace(one, field=self.basis) for one in self.components.to_emulators()]

    @cached_property
    def _predictor(self) -> Predictor:
        return responses_of(read_problems(self))[0].predictor()

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """A row of values for each point, and their standard deviations if asked."""
        points = self.components._points(X)
        mean = self._predictor.predict(points)
        return (mean, self._predictor.spread(points)) if return_std else mean


def fit_curve(
    region: Region,
    X: Array,
    Y: Array,
    outputs: Sequence[str] | None,
    progress: bool | None,
    deterministic: bool | None = None,
) -> CurveModel:
    import pandas as pd

    centre = Y.mean(axis=0)
    _, sizes, shapes = np.linalg.svd(Y - centre, full_matrices=False)
    if not np.ptp(Y, axis=0).any():
        raise PlanningError("The curve is the same in every run. Check its columns.")
    left_out = np.cumsum((sizes[::-1] / sizes[0]) ** 2)
    needed = np.sum(left_out > _LEFT_OUT**2 * left_out[-1])
    shapes = shapes[: min(needed, _MOST_SHAPES)]
    shapes *= np.where(shapes.sum(axis=1, keepdims=True) < 0, -1, 1)
    scores = pd.DataFrame((Y - centre) @ shapes.T).add_prefix("component ")
    model = AutoGP(as_bounds(region), deterministic=deterministic, progress=progress)
    model.fit(region.as_user_points(X), scores)
    names = tuple(outputs or (f"y{j}" for j in range(Y.shape[1])))
    return CurveModel(model, Field(Y, centre, shapes), names)
