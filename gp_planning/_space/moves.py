"""Lets an optimiser move points within a region by their continuous inputs."""

import numpy as np

from gp_planning._base.types import Array
from gp_planning._space.region import Region

# A move that breaks the constraint is cut back by this many halvings, to a thousandth of itself.
_HALVINGS = 10


class Moves:
    """Maps a flat vector of places on the unit interval to points that differ from X only there."""

    def __init__(self, region: Region, X: Array) -> None:
        self.region, self.X, self.U = region, X, region.to_unit(X).clip(0, 1)
        self.start = self.U[:, region.movable].ravel()
        self.mixtures = [one for one in region.mixtures if not one.is_whole]

    def _on_cube(self, u: Array) -> Array:
        U = self.U.copy()
        U[:, self.region.movable] = u.reshape(len(U), -1)
        return U

    def points(self, u: Array) -> Array:
        """Points that are valid in every way but for the constraint."""
        region = self.region
        X = np.where(region.movable, region.from_unit(self._on_cube(u)), self.X)
        for one in self.mixtures:
            X[:, one.axes] = one.projected(X[:, one.axes], *region.box[one.axes, :].T)
        return X

    def gradient(self, u: Array, points: Array, by_point: Array) -> Array:
        """A gradient with respect to `points(u)`, as one with respect to u."""
        region, by_point = self.region, by_point.copy()
        for one in self.mixtures:
            shares, ends = points[:, one.axes], region.box[one.axes, :].T
            by_point[:, one.axes] = one.gradient_before(shares, by_point[:, one.axes], *ends)
        return (by_point * region.slopes(self._on_cube(u)))[:, region.movable].ravel()

    def feasible_points(self, u: Array) -> Array:
        """Each point moved as far towards `points(u)` as the constraint was seen to allow."""
        best, step = self.X.copy(), (u - self.start).reshape(len(self.X), -1)
        safe, tried = np.zeros(len(best)), np.ones(len(best))
        for halving in range(1, _HALVINGS + 2):
            X = self.points(self.start + (tried[:, None] * step).ravel())
            is_allowed = self.region.allows(X)
            best[is_allowed], safe[is_allowed] = X[is_allowed], tried[is_allowed]
            tried = np.minimum(safe + 0.5**halving, 1.0)
        return best
