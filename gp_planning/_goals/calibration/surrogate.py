"""The emulator's joint prediction of every experiment, at any values of the unknown inputs.

The outputs are centre + f @ loadings, where f has k processes, and there are E experiments. So a
prediction is a Gaussian in K = k E dimensions, ordered by process and then by experiment.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._gp.joint_sampling import JointSampler, smooth_noise
from gp_planning._gp.replicates import aligned_runs
from gp_planning._gp.sampling import ERROR_DOF

# What a curve's components leave out is given so many directions of its own, at most.
_TRUNCATION_DIRECTIONS = 6
# One is kept if it could add this share to the variance with which the curve is measured.
_TELLING_TRUNCATION = 0.01
# The shares by which a correlation may be shrunk. With the least, it still has a factor.
_SHRINKAGES = np.geomspace(1e-6, 1, 37)
# A draw is exact at so many points, which is ample within a posterior.
_INDUCING_POINTS = 64
# `AutoGP`'s error bars allow for its search, and draws have heavy tails besides. With this share of
# their errors, a 90% bound on a small move holds about that often on the tuning simulators.
_SELECTED_SHARE = 0.7


class Prediction(NamedTuple):
    """At n points: the `mean` (n, K), and the covariances (n, K, K) of its `error` and of `noise`.

    There is no noise unless the simulator has some.
    """

    mean: Array
    error: Array
    noise: Array | None


def shrunk_correlation(scores: Array) -> Array:
    """Shrink the correlation of scores (n, k) about 0 towards none, as best predicts each left out.

    The likelihood is that of a t distribution. Unlike a squared loss, it keeps the directions in
    which the scores hardly differ narrow, and a posterior is drawn to the runs if those are wide.
    """
    (n, k), scores = scores.shape, scores / (np.sqrt(np.mean(scores**2, axis=0)) + TINY)
    variances, axes = np.linalg.eigh(S := scores.T @ scores / n)
    kept = (1 - _SHRINKAGES[:, None]) / (n - 1)
    spectra = kept * n * variances.clip(0) + _SHRINKAGES[:, None]
    squares = (1 / spectra) @ (scores @ axes).T ** 2
    left = (1 - kept * squares).clip(TINY)  # By Sherman and Morrison, for the row left out.
    losses = np.log(left) + (ERROR_DOF + k) * np.log1p(squares / left / ERROR_DOF)
    R = S * (1 - _SHRINKAGES[np.argmin(np.log(spectra).sum(axis=1) + losses.mean(axis=1))])
    np.fill_diagonal(R, 1.0)
    return np.asarray(R)


def error_correlation(assessments: Sequence[Assessment]) -> Array:
    """Estimate that of k processes' errors, from their standardised errors in cross-validation."""
    parts = [part for whole in assessments for part in whole.parts()]
    scores = aligned_runs([(part.seen.X, part.cross_validation.standardised) for part in parts])[1]
    return shrunk_correlation(np.nan_to_num(scores, posinf=0, neginf=0))


def truncation_loadings(joint: JointSampler, sd: Array) -> Array:
    """Find directions (r, m) for what a curve's components leave out, given each value's `sd`.

    They are those of the runs' own residuals, scaled to each value's truncation error.
    """
    if not joint.truncation.any():
        return joint.loadings[:0]
    scores = np.column_stack([sampler.emulator.y for sampler in joint.samplers])
    residuals = joint.Y - joint.centre - scores @ joint.loadings
    _, lengths, directions = np.linalg.svd(residuals / sd, full_matrices=False)
    leading = (lengths[:, None] * directions)[:_TRUNCATION_DIRECTIONS]
    loadings = leading / (np.linalg.norm(leading, axis=0) + TINY) * joint.truncation
    return np.asarray(loadings[np.sum((loadings / sd) ** 2, axis=1) > _TELLING_TRUNCATION])


def _root(covariances: Array) -> Array:
    """Take the symmetric roots of (n, E, E) covariances, which rounding may leave indefinite."""
    if covariances.shape[1] == 1:
        return np.sqrt(covariances.clip(0))
    variances, axes = np.linalg.eigh(covariances)
    return np.asarray((axes * np.sqrt(variances.clip(0))[:, None]) @ axes.swapaxes(1, 2))


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Predicts the experiments, which give the inputs at `axes` their `settings`, (E, axes).

    Attributes
    ----------
    correlation
        That of the errors of the model's own processes. Each has its own between experiments.
    is_noisy
        For each of those, whether its noise is the simulator's. If not, it is the model's misfit.
    truncation
        The loadings of further processes with a mean of 0 and an sd of 1, which a curve leaves out.
    """

    joint: JointSampler
    axes: Array
    settings: Array
    correlation: Array
    is_noisy: Array
    truncation: Array

    @property
    def loadings(self) -> Array:
        return np.vstack([self.joint.loadings, self.truncation])

    @property
    def size(self) -> int:
        return len(self.loadings) * len(self.settings)

    def points(self, X: Array) -> Array:
        """Put the settings into points (n, d), to give the runs for each, (n, E, d)."""
        runs = np.repeat(X[:, None], len(self.settings), axis=1)
        runs[:, :, self.axes] = self.settings
        return runs

    @cached_property
    def _correlation(self) -> Array:
        whole, k = np.eye(len(self.loadings)), len(self.correlation)
        whole[:k, :k] = self.correlation
        return whole

    def _joined(self, roots: Array) -> Array:
        """Make the covariance whose block (j, l) is Rⱼₗ Qⱼ Qₗ, from the roots Q, (n, k, E, E)."""
        n, k, E, _ = roots.shape
        Q = roots.reshape(n, k * E, E)
        return np.asarray(Q @ Q.swapaxes(1, 2) * np.kron(self._correlation, np.ones((E, E))))

    def predict(self, X: Array) -> Prediction:
        runs, k, E = self.points(X), len(self.loadings), len(self.settings)
        mean, noise_roots = np.zeros((len(X), k, E)), np.zeros((len(X), k, E, E))
        roots = np.full(noise_roots.shape, E**-0.5)
        for j, sampler in enumerate(self.joint.samplers):
            mean[:, j], covariance, noise = sampler.grouped_moments(runs)
            if self.is_noisy[j]:
                noise_roots[:, j] = np.sqrt(noise)[..., None] * np.eye(E)
            else:
                covariance += noise[..., None] * np.eye(E)
            roots[:, j] = _root(covariance)
        noise_covariance = self._joined(noise_roots) if self.is_noisy.any() else None
        return Prediction(mean.reshape(len(X), -1), self._joined(roots), noise_covariance)

    def error_draws(self, X: Array, count: int, rng: np.random.Generator) -> Array:
        """Draw whole functions of the error, in units of its sd, at n points: (n, K, count).

        Misfit and truncation are smooth over the points, since they would otherwise average out.
        """
        flat = self.points(X).reshape(-1, X.shape[1])
        fields = np.empty((len(self.loadings), count, len(flat)), dtype=np.float32)
        for j in range(len(self.joint.samplers), len(fields)):
            fields[j] = smooth_noise(flat, count, rng)
        for j, sampler in enumerate(self.joint.samplers):
            mean, variance, noise = (one.ravel() for one in sampler.grouped_moments(flat[:, None]))
            draws = np.vstack(list(sampler.draws(flat, None, (_INDUCING_POINTS, count), rng)))
            misfit = noise * (not self.is_noisy[j])
            errors = (
                rng.permutation(draws) - mean + np.sqrt(misfit) * smooth_noise(flat, count, rng)
            )
            errors *= _SELECTED_SHARE if sampler.predictor.is_selected else 1.0
            sd = np.sqrt(variance.clip(0) + misfit)
            fields[j] = np.divide(errors, sd, out=np.zeros_like(errors), where=sd > 0).clip(-30, 30)
        mixed = np.tensordot(np.linalg.cholesky(self._correlation).astype(np.float32), fields, 1)
        return (
            mixed.reshape(*mixed.shape[:2], len(X), -1)
            .transpose(2, 0, 3, 1)
            .reshape(len(X), -1, count)
        )
