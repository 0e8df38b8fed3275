"""A posterior as the prior of further runs, which is how lower fidelities inform the top one."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from gp_planning._base.linalg import blocks
from gp_planning._base.types import Array
from gp_planning._gp.posterior import Posterior
from gp_planning.emulator import Emulator

# So many numbers are remembered, which take 32 MB.
_REMEMBERED = 2**22
# Each result counts as at least so many, which bounds how many are kept.
_LEAST_SIZE = 2**14
# The covariance is a difference. Its rounding error is this share of the prior's variance, times
# the squared sum of the kriging weights' sizes at so many points between the runs.
_ROUNDING, _PROBES = 1e-15, 32


class Memo:
    """A function of arrays that remembers its latest results. It pickles without them.

    The members of an ensemble all ask the level below about the same points, several times each.
    """

    def __init__(self, function: Callable[..., Array]) -> None:
        self.function, self._known = function, dict[tuple[Any, ...], Array]()

    def __call__(self, *arrays: Array) -> Array:
        key = tuple((A.shape, hashlib.sha1(A.tobytes()).digest()) for A in arrays)
        known = dict(self._known)
        result = known.pop(key) if key in known else self.function(*arrays)
        known[key] = result
        size = sum(max(value.size, _LEAST_SIZE) for value in known.values())
        while size > _REMEMBERED and len(known) > 1:
            size -= max(known.pop(next(iter(known))).size, _LEAST_SIZE)
        self._known = known
        return result.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self.function,)


class Conditioned:
    """What an emulator's runs leave of its process, as the prior of a higher fidelity.

    It is a `Covariance` on the emulator's latent scale:

        c(A, B) = k(A, B) - k(A, X) W(B) + f(A) R⁻¹ U(B)

    X has the runs, W their kriging weights, and the last term is that of estimating a trend with
    basis f. Only the smaller of A and B is solved for. `held` marks the inputs in which a run may
    differ from a point, and still be at it.
    """

    def __init__(self, emulator: Emulator, held: Array) -> None:
        self.posterior = posterior = Posterior(replace(emulator, posterior=None))
        self._held = held
        self._weights_at, self._variance = Memo(posterior.run_weights), Memo(posterior.variance)
        self._matrix = Memo(self._between)

    def __reduce__(self) -> tuple[Any, ...]:
        return Conditioned, (self.posterior.emulator, self._held)

    @cached_property
    def rounding(self) -> float:
        """The rounding error in this covariance, which a run's noise must cover."""
        emulator = self.posterior.emulator
        P = (emulator.X[:_PROBES] + emulator.X[::-1][:_PROBES]) / 2
        sizes = np.abs(self.posterior.run_weights(P)).sum(axis=1)
        return _ROUNDING * float(np.max(emulator.covariance.diag(P) * (3 + sizes) ** 2))

    def _between(self, A: Array, B: Array) -> Array:
        posterior, C = self.posterior, np.empty((len(A), len(B)))
        W = self._weights_at(B).T
        for rows in blocks(len(A), len(W) + len(B)):
            C[rows] = posterior.emulator.covariance(A[rows], B)
            C[rows] -= posterior.observations.cross(A[rows]) @ W
        if (trend := posterior.trend) is not None:
            U = posterior.trend_factor(B, posterior.whiten(B))
            C += trend.trend(A) @ linalg.solve_triangular(trend.R, U)
        return C

    def __call__(self, A: Array, B: Array) -> Array:
        """The covariance between the rows of A and of B."""
        if not len(A) or not len(B):
            return np.empty((len(A), len(B)))
        if len(A) < len(B):
            return self._matrix(B, A).T
        C = self._matrix(A, B)
        return (C + C.T) / 2 if np.array_equal(A, B) else C

    def diag(self, A: Array) -> Array:
        """The variance at the rows of A."""
        return self._variance(A)

    def mean(self, X: Array) -> Array:
        """The latent mean at the rows of X."""
        return self.posterior.mean(X)

    def left_out(self, X: Array) -> Array:
        """What `LowerRuns.left_out` asks for at the rows of X, with any levels further down.

        If the runs at a point have kriging weights w, and residuals r with covariance S when left
        out, it is w · r and wᵀ S w. A point with no run has zeros.
        """
        posterior, at_point = self.posterior, dict[bytes, list[int]]()
        for row, x in enumerate(posterior.emulator.X[:, ~self._held] + 0.0):
            at_point.setdefault(x.tobytes(), []).append(row)
        lower, W = posterior.emulator.lower, self._weights_at(X)
        changes = lower.left_out(X) if lower and lower.left_out else np.zeros((2, len(X)))
        for i, x in enumerate(X[:, ~self._held] + 0.0):
            if g := at_point.get(x.tobytes()):
                S = np.linalg.pinv(posterior.precision[np.ix_(g, g)], hermitian=True)
                changes[:, i] += W[i, g] @ S @ posterior.weights[g], W[i, g] @ S @ W[i, g]
        return changes
