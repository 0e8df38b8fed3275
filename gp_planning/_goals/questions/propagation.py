"""Monte Carlo propagation of the emulator's uncertainty into a question's statistic."""

from typing import NamedTuple

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._goals.questions.question import Question, StatisticPosterior, Support
from gp_planning._goals.questions.sampling import PARTS, Sample
from gp_planning._gp.joint_sampling import JointSampler
from gp_planning._gp.sampling import ERROR_DOF
from gp_planning._space.region import Region


class DrawShape(NamedTuple):
    inducing_points: int
    draws: int


# These fix an interval's ends to about a tenth of its half-width.
_FULL = DrawShape(inducing_points=192, draws=256)
# A sampling error over this share of the posterior's sd is lowered, with so many times the points.
_SAMPLING_SHARE = 0.5
_MORE_POINTS = 8
# The draws' sd is inflated by this factor. A model is as sure at a kink as anywhere else, and
# with this factor its 90% intervals hold about that often on the tuning solvers.
_INFLATION = 1.5
# Where our model of the noise makes the runs, kinks count for less, and this factor is enough.
_INFLATION_WITH_NOISE = 1.2
# A posterior sd that lies in a few corners is far more often too small, and a statistic of the
# whole region feels it all. So that is inflated further as the sd's root mean square exceeds its
# mean by more than this factor, which is the usual one on the tuning solvers.
_USUAL_UNEVENNESS = 1.4
_UNEVENNESS_POINTS = 2048
# Past this further factor hardly any more intervals hold, and a long tail can ask for ten or more.
_MOST_FOR_CORNERS = 1.5
# A share is known to this many points of its sample at best.
_GRAIN = 4
# The draws of all processes are held at once, at so many points in all, which takes 270 MB.
_MOST_PROCESS_POINTS = 2**17
# So many points of a curve take as long as one process, and a sample has this many points at least.
_VALUES_PER_PROCESS = 8
_LEAST_POINTS = 1024


def _statistic(question: Question, Y: Array, sample: Sample) -> Array:
    """Compute the statistic, and refuse a shape that would otherwise fail far from its cause."""
    values = np.asarray(question.statistic(Y, sample))
    if values.ndim != 2 or len(values) != Y.shape[1]:
        raise PlanningError(
            f"{type(question).__name__}.statistic gave the shape {values.shape} for outputs of "
            f"shape {Y.shape}. Return (draws, entries), with [:, None] for a single entry."
        )
    return values


def sample_size(question: Question, joint: JointSampler) -> int:
    """Halve the question's usual number of points until the draws fit in memory and in time."""
    load = max(len(joint.samplers), len(joint.names) / _VALUES_PER_PROCESS)
    affordable = 2 ** int(np.log2(_MOST_PROCESS_POINTS / load))
    return min(question.n_points, max(affordable, _LEAST_POINTS))


def _best_guess(joint: JointSampler, sample: Sample) -> Array:
    """Predict the values at the sample's points as one draw, (values, 1, points)."""
    return joint.mean(sample.X, sample.scores)[:, None]


def plug_in(question: Question, joint: JointSampler, sample: Sample) -> Array:
    """Compute the statistic of the model's best guess, (p,)."""
    return np.asarray(_statistic(question, _best_guess(joint, sample), sample)[0])


def _plug_in_with_sd(
    question: Question, joint: JointSampler, sample: Sample
) -> tuple[Array, Array]:
    """Compute `plug_in`, and its standard error from the variance between the sample's parts."""
    Y = _best_guess(joint, sample)
    parts = [sample.part == k for k in np.unique(sample.part)]
    by_part = np.vstack([_statistic(question, Y[..., part], sample.subset(part)) for part in parts])
    value = _statistic(question, Y, sample)[0]
    sd = by_part.std(axis=0, ddof=1) / np.sqrt(len(parts))
    if question.is_a_share:  # Even points can agree in every part.
        sd = np.hypot(sd, np.abs(value) * _GRAIN / len(sample.X))
    return value, sd


def _inflation(question: Question, joint: JointSampler, sample: Sample) -> tuple[float, float]:
    """Give the factor for every uncertainty, and the further one for the model's own."""
    if sample.scores is not None and all(
        sampler.predictor.is_stochastic for sampler in joint.samplers
    ):
        return _INFLATION_WITH_NOISE, 1.0
    if question.of_single_runs:
        return _INFLATION, 1.0
    sds = [sampler.mean_and_sd(sample.X[:_UNEVENNESS_POINTS])[1] for sampler in joint.samplers]
    unevenness = max(rms(sd) / (sd.mean() or 1.0) for sd in sds)
    return _INFLATION, float(np.clip(unevenness / _USUAL_UNEVENNESS, 1.0, _MOST_FOR_CORNERS))


def _inflated(draws: Array, factor: float) -> Array:
    middle = np.median(draws, axis=0)
    return np.asarray(middle + factor * (draws - middle))


def posterior_on(
    question: Question,
    joint: JointSampler,
    sample: Sample,
    shape: DrawShape,
    rng: np.random.Generator,
) -> StatisticPosterior:
    """Compute the statistic's posterior on given points, with no sampling error in its draws."""
    inflation, for_corners = _inflation(question, joint, sample)
    extrapolation, blocks = question.extrapolation(joint, sample), []
    for Y in joint.draws(sample.X, sample.scores, shape, rng):
        if extrapolation is not None:  # It allows for corners itself, and is not inflated for them.
            extrapolation(Y, rng.standard_t(ERROR_DOF, (Y.shape[1],)) / for_corners)
        blocks.append(_statistic(question, Y, sample))
    draws = np.vstack(blocks)
    value, sd = _plug_in_with_sd(question, joint, sample)
    if not question.is_a_share:
        return StatisticPosterior(value, _inflated(draws, inflation * for_corners), sd, Support())
    # The arcsine scale slows towards 0 and 1, and so seldom reaches them.
    angles = _inflated(np.arcsin(np.sqrt(draws.clip(0, 1))), inflation * for_corners)
    return StatisticPosterior(value, np.sin(angles.clip(0, np.pi / 2)) ** 2, sd, Support(0, 1))


def propagate(
    question: Question,
    joint: JointSampler,
    region: Region,
    sample: Sample,
    rng: np.random.Generator,
) -> StatisticPosterior:
    """Compute the posterior with its sampling error, which more points lower if it matters."""
    first = posterior_on(question, joint, sample, _FULL, rng)
    value, draws, sd = first.value, first.draws, first.sampling_sd
    if sd.max() > _SAMPLING_SHARE * draws.std(axis=0).max():
        finer = question.sample(joint, region, _MORE_POINTS * sample_size(question, joint), rng)
        value, sd = _plug_in_with_sd(question, joint, finer)
        draws = draws + value - first.value
    sd = np.hypot(sd, sample.unsampled_sd)
    draws = draws + sd * rng.standard_t(PARTS - 1, (len(draws), 1))
    support = question.support(joint, region)
    return StatisticPosterior(support.nearest(value), support.nearest(draws), sd, support)
