"""Metropolis proposals that are fitted to a population, and can jump between its modes.

A Gaussian mixture q is fitted to the population. A point is whitened by one of its components,
takes a Crank-Nicolson step u → √(1 - s²) u + s ε, and is mapped back by that component or by
another. This is reversible with respect to q, so a move is accepted by the ratio of π / q.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gp_planning._base.types import Array

# So many components follow a thin ring closely enough for half of the proposals to be accepted.
_MOST_COMPONENTS = 16
# A component has so many points for each dimension, and so many besides.
_POINTS_PER_DIMENSION, _LEAST_POINTS = 4, 24
# A cell is cut along one of so many directions, in which it is nearest to having two modes.
_CUTS = 12
# Two modes in many dimensions need not lie along a principal axis. So many steps find their line.
_ICA_STEPS = 20
# A cut must gain this much log likelihood for each parameter, since the points are not independent.
_PENALTY = 2.0
# One more component, of this weight, is wider than all points by this over the root of the
# dimensions. Without it, a chain that is far from every cell could never leave.
_BROAD_WEIGHT, _BROADER = 0.08, 2.0
# No direction of a component has less variance, in normal scores or in the unit cube.
_LEAST_VARIANCE = 1e-20


def _covariance(V: Array) -> Array:
    centred = V - V.mean(axis=0)
    return np.asarray(centred.T @ centred / len(V))


def _axes(V: Array) -> tuple[Array, Array]:
    """Return the principal variances and axes of some points."""
    variances, axes = np.linalg.eigh(_covariance(V))
    return np.maximum(variances, _LEAST_VARIANCE + 1e-14 * variances[-1]), axes


def _fit_of(V: Array) -> float:
    """Compute the log likelihood of a Gaussian that has the weight len(V), up to a constant."""
    return float(len(V) * (np.log(len(V)) - np.log(_axes(V)[0]).sum() / 2))


def _independent_components(V: Array) -> Array:
    """Find directions (p, p) of extreme kurtosis, by the fixed point of FastICA."""
    variances, axes = _axes(V)
    X, W = (V - V.mean(axis=0)) @ (whitening := axes / np.sqrt(variances)), np.eye(len(axes))
    for _ in range(_ICA_STEPS):
        Y = X @ W
        left, _, right = np.linalg.svd(X.T @ (Y * Y * Y) / len(X) - 3 * W)
        W = left @ right
    return np.asarray(whitening @ W)


def _best_cut(V: Array, directions: Array) -> Array | None:
    """Find the side of each point, for the cut through the mean that fits two Gaussians best."""
    n, p = V.shape
    least = _POINTS_PER_DIMENSION * p + _LEAST_POINTS
    if n < 2 * least:
        return None
    along = (V - V.mean(axis=0)) @ np.hstack([np.eye(p), _axes(V)[1], directions])
    along /= np.sqrt(np.mean(along * along, axis=0) + _LEAST_VARIANCE)
    squares = along * along
    # Kurtosis less squared skewness is least for two points.
    unimodality = np.mean(squares * squares, axis=0) - np.mean(squares * along, axis=0) ** 2
    best, chosen = _fit_of(V) + _PENALTY * p * (p + 3) / 2, None
    for side in (along[:, np.argsort(unimodality)[:_CUTS]] > 0).T:
        if (
            least <= side.sum() <= n - least
            and (fit := _fit_of(V[side]) + _fit_of(V[~side])) > best
        ):
            best, chosen = fit, side
    return chosen


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussians with `weights` (c,), `means` (c, p), and symmetric `roots` of their covariances."""

    weights: Array
    means: Array
    roots: Array
    inverse_roots: Array
    log_scales: Array

    @classmethod
    def fit(cls, V: Array) -> "Mixture":
        """Cut points (n, p) into cells while that fits them better, and give each a Gaussian."""
        uncut, cells, directions = [V], list[Array](), _independent_components(V)
        while uncut:
            cell = uncut.pop(0)
            side = (
                _best_cut(cell, directions)
                if len(uncut) + len(cells) + 1 < _MOST_COMPONENTS
                else None
            )
            if side is None:
                cells.append(cell)
            else:
                uncut += [cell[side], cell[~side]]
        weights = np.array([*(len(cell) / len(V) for cell in cells), _BROAD_WEIGHT])
        cells.append(V.mean(axis=0) + (V - V.mean(axis=0)) * (1 + _BROADER / np.sqrt(V.shape[1])))
        variances, axes = map(np.array, zip(*map(_axes, cells), strict=True))
        roots, inverse_roots = (
            (axes * variances[:, None] ** k) @ axes.swapaxes(1, 2) for k in (0.5, -0.5)
        )
        means = np.array([cell.mean(axis=0) for cell in cells])
        return cls(
            weights / weights.sum(), means, roots, inverse_roots, np.log(variances).sum(axis=1) / 2
        )

    def _whitened(self, V: Array) -> tuple[Array, Array]:
        """Whiten points by each component, (c, n, p), and give their weighted log densities."""
        U = (V - self.means[:, None]) @ self.inverse_roots
        return U, (np.log(self.weights) - self.log_scales)[:, None] - np.sum(U * U, axis=2) / 2

    def move(
        self, V: Array, steps: Array, jumps: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Propose a point for each of V, with a step s, and by a new component where it `jumps`.

        Return them, and log q(old) - log q(new).
        """
        U, logs = self._whitened(V)
        own = (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)
        u, s = U[own, np.arange(len(V))], steps[:, None]
        u = np.sqrt(1 - s * s) * u + s * rng.standard_normal(V.shape)
        new = np.where(jumps, rng.choice(len(logs), len(V), p=self.weights), own)
        moved = self.means[new] + (u @ self.roots)[new, np.arange(len(V))]
        return moved, np.logaddexp.reduce(logs) - np.logaddexp.reduce(self._whitened(moved)[1])


# The kinds of move: the step, whether it jumps between components, and whether it is in the cube.
_STEPS, _JUMPS, _IN_CUBE = np.array(
    [
        (step, jumps, in_cube)
        for in_cube in (0, 1)
        for step, jumps in ((1, 1), (0.1, 1), (0.6, 0), (0.3, 0), (0.12, 0), (0.04, 0))
    ]
).T
N_MOVES = len(_STEPS)


@dataclass(frozen=True, eq=False)
class Proposal:
    """Moves points whose prior is standard normal. Those axes that are not `informed` are redrawn.

    A ridge that is straight in a uniform input is curved in its normal score, and the reverse for
    a normal input. So there is a mixture in each of the two.
    """

    informed: Array
    in_scores: Mixture
    in_cube: Mixture

    @classmethod
    def fit(cls, Z: Array, informed: Array) -> "Proposal":
        return cls(informed, Mixture.fit(Z[:, informed]), Mixture.fit(special.ndtr(Z[:, informed])))

    def move(self, Z: Array, kinds: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Make a move of some kind from each point.

        Return the new points, and what the prior and the proposal add to the log acceptance ratio.
        """
        V, steps, jumps = Z[:, self.informed], _STEPS[kinds], _JUMPS[kinds] > 0
        moved, ratios, cube = np.empty_like(V), np.empty(len(V)), _IN_CUBE[kinds] > 0
        new, ratio = self.in_scores.move(V[~cube], steps[~cube], jumps[~cube], rng)
        moved[~cube], ratios[~cube] = new, ratio + np.sum(V[~cube] ** 2 - new**2, axis=1) / 2
        new, ratio = self.in_cube.move(special.ndtr(V[cube]), steps[cube], jumps[cube], rng)
        is_inside = np.asarray(((new > 0) & (new < 1)).all(axis=1))
        moved[cube] = np.where(is_inside[:, None], special.ndtri(new), V[cube])
        ratios[cube] = np.where(is_inside, ratio, -np.inf)
        whole = rng.standard_normal(Z.shape)
        whole[:, self.informed] = moved
        return whole, ratios
