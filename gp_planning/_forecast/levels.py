"""The forecaster for a model of the top fidelity that lower runs inform.

The present error is the model's own over the region, corrected by cross-validation on the top runs.
From there the error falls as its `Parts` do. The curve counts runs in the order of the
`Allocation`, from its `stride`, so that twice the runs are about twice the cost.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gp_planning._base.limits import LEAST_DISTINCT_RUNS
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.assessment import Assessment
from gp_planning._diagnostics.jumps import jump_signs_below
from gp_planning._diagnostics.noise import known_noise
from gp_planning._forecast.allocation import Allocation, Mix
from gp_planning._forecast.curve import Band, LearningCurve, Misses
from gp_planning._forecast.evidence import ROUNDING
from gp_planning._forecast.options import Options
from gp_planning._forecast.parts import Parts, parts_of
from gp_planning._forecast.result import Forecast
from gp_planning._gp.levels import missing_top_runs, top_level_words
from gp_planning._gp.problem import Problem
from gp_planning._gp.responses import ruinous_error
from gp_planning._space.ladder import sure_top_runs

# The curve's knots, in doublings of the cost.
_DOUBLINGS = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6])
# It has more where the level changes, since a dear run gains far more than the cheap ones about it.
_MOST_TURNS = 100
# The present error is a factor times a geometric mean, in which the model's own has a weight
# against that of cross-validation. The first pair was fitted for AutoGP on the tuning solvers, as
# was the band. The second is a cautious guess for a model whose variance is scaled here.
_OF_AUTOGP, _OF_OTHERS = (0.73, 0.75), (1.1, 0.5)
# The scale of its miss in the logarithm is the root of these: a² + b² / (top runs).
_LOG_SD, _FEW_RUNS_SD = 0.28, 0.9
# The scales of the misses as shares of the fall, where that is slower and where it is faster.
_SLOWER_SD, _FASTER_SD = 0.25, 0.33
_MISS_DOF = 5
# A jump lies a little elsewhere at each level, and it takes this many top runs for each input
# to see that.
_WITH_A_JUMP = 15
# Few runs may pass noise for detail, so this quantile of the error reaches cross-validation's.
_REACHING_CV = 0.95
_MOSTLY_NOISE = 0.5
# A question's width goes as a power of the emulator's error between these.
_QUESTION_POWERS = (0.25, 2.5)


def _shares_left(parts: Parts, allocation: Allocation | None, more: Array) -> Array:
    """Return the share of the error that is left after these numbers of further runs."""
    top = np.eye(len(parts.counts))[-1]
    by_level = more[:, None] * top if allocation is None else allocation.more(more)
    return np.asarray(np.sqrt(parts.variance(by_level) / parts.variances.sum()))


def _sizes(n_top: int, allocation: Allocation | None) -> Array:
    """Place the knots, as runs from the stride on."""
    if allocation is None:
        return n_top * 2**_DOUBLINGS
    more = np.array([allocation.affordable(allocation.spent * (2**k - 1)) for k in _DOUBLINGS])
    turns = allocation.turns()[:_MOST_TURNS]
    return np.unique(allocation.stride + np.append(more, turns[turns < more[-1]])).astype(float)


def along_the_allocation(
    curve: LearningCurve, problems: Sequence[Problem], mix: Mix
) -> LearningCurve:
    """Restate a question's curve for top runs alone, as one for runs at all levels.

    Its width is taken to go as a power of the worst output's error: the one that the two have over
    a follow-up of twice the top runs.
    """
    if (allocation := mix.allocation) is None:
        return curve
    worst = max(problems, key=lambda one: mix.parts[one].variances.sum() / ruinous_error(one) ** 2)
    parts, n, sizes = mix.parts[worst], curve.n_runs, _sizes(curve.n_runs, allocation)
    narrowed = float(curve.error(np.array(3 * n))) / curve.present
    power = np.log(narrowed) / np.log(_shares_left(parts, None, np.array([2.0 * n]))[0] - TINY)
    left = _shares_left(parts, allocation, sizes - sizes[0]) ** np.clip(power, *_QUESTION_POWERS)
    return LearningCurve.through(sizes, curve.present * left, curve.band)


def forecast_levels(
    assessment: Assessment, options: Options, rng: np.random.Generator
) -> Forecast | None:
    """Forecast the error at the top, unless too few runs there can judge it."""
    (problem,), n_groups = assessment.response.parts, assessment.n_groups
    n_holdout = len(assessment.holdout.y) if assessment.holdout else 0
    if n_groups < LEAST_DISTINCT_RUNS or missing_top_runs(problem, n_holdout):
        return None
    mix, cv, y = options.mix, assessment.cross_validation, problem.emulator.y
    with one_thread():
        parts = (mix and mix.parts.get(problem)) or parts_of(problem)
        allocation = mix.allocation if mix else None
        own = float(np.sqrt(parts.variances.sum()))
        noise = rms(assessment.noise_sd(assessment.region_check.error_points))
    noise_share = min(noise / own, 1.0) ** 2
    factor, weight = _OF_AUTOGP
    if problem.whole is not None or not problem.predictor().is_ensemble:
        own, (factor, weight) = own * rms(cv.scores), _OF_OTHERS
    present = max(factor * own**weight * cv.rmse ** (1 - weight), ROUNDING * y.std())
    sizes, log_sd = _sizes(len(y), allocation), np.hypot(_LOG_SD, _FEW_RUNS_SD / np.sqrt(n_groups))
    widths = np.full(len(sizes) + 1, log_sd)  # The curve has a knot before its first size too.
    band = Band(widths, widths, _SLOWER_SD, _FASTER_SD, Misses(_MISS_DOF))
    left = _shares_left(parts, allocation, sizes - sizes[0])
    curve = LearningCurve.through(sizes, present * left, band).reaching(cv.rmse, _REACHING_CV)
    deterministic, reference_model = options.noise_of(problem)
    floor, overstated = known_noise(problem, present, deterministic, reference_model)
    if floor is not None:
        curve = replace(curve, floor=floor).starting_at(max(present, floor.error))
    enough = sure_top_runs(problem.region)
    if jump_signs_below(problem, cv):
        enough = _WITH_A_JUMP * int(problem.region.varies.sum())
    return Forecast(
        curve=curve,
        measured={curve.n_runs: cv.rmse},
        n_groups=n_groups,
        source=f"judged on the {len(y):,} at {top_level_words(problem)}",
        findings=assessment.findings(overstated),
        nugget=0.0 if deterministic or floor else np.sqrt(noise_share) * present,
        is_mostly_noise=noise_share > _MOSTLY_NOISE,
        is_checked=n_groups >= enough,
        error_growth=own / max(cv.rmse, TINY),
    )
