"""The forecast for the mean of a random simulator, whose error is mostly averaged noise.

A kernel knows how fast that falls, and so this needs no calibrated rule.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from gp_planning._base import kinds
from gp_planning._base.limits import LEAST_DISTINCT_RUNS
from gp_planning._base.linalg import rms
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.coverage import uncovered
from gp_planning._diagnostics.mean_error import MeanAssessment
from gp_planning._forecast.band import Band
from gp_planning._forecast.evidence import active_inputs
from gp_planning._forecast.forecast import Forecast
from gp_planning._gp.conditioning import extended, with_rows
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.pooling import Sites, pooled
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._gp.random import RandomPredictor
from gp_planning.emulator import Emulator

# The multiples of the pilot at which the error is worked out. After a pilot of many repeats, the
# first few new points gain much.
_MULTIPLES = np.array([1, 1.1, 2, 4, 16])
# More points than this, old or new, are stood in for by repeats at so many, which differ little.
_MOST_POINTS = 600
# The heaviest members of a blend are enough to say how its error falls.
_MOST_MEMBERS = 2
# A refit also learns its hyperparameters better, which counts most after a small pilot. On the
# tuning simulators the log error fell by more than the kernel expected: by a share of this over the
# runs, up to the second figure. The fall is uncertain by the third share of itself.
_LEARNING_RUNS, _MOST_LEARNING, _FALL_DOUBT = 20, 0.4, 0.25
# A blend that has found little structure will find more, which its kernel does not foresee. That
# shows where it spends fewer degrees of freedom than this on each active input. The fall then loses
# this share for each factor of e, and the third figure at most.
_USUAL_FREEDOM, _UNFORESEEN, _MOST_UNFORESEEN = 6.0, 0.5, 0.4
# The noise is integrated over this many of its quantiles.
_QUANTILES = 64
_UNREPEATED = ". A few repeats would make that surer, since fine detail can pass for noise"


def _variances(emulator: Emulator, more: Array, added: Array, Q: Array) -> Array:
    """The mean variance over Q, in the user's units, once so many runs are added at `more`."""
    e = pooled(emulator)
    if len(e.y) > _MOST_POINTS:
        part = with_rows(e, np.linspace(0, len(e.y) - 1, _MOST_POINTS).astype(int))
        e = replace(part, noise=part.noise * _MOST_POINTS / len(e.y))
    slopes, found = LatentScale(e).slopes(Posterior(e).mean(Q)), []
    for count in added:
        grown = extended(e, more[:count])
        noise = np.append(e.noise, grown.noise[len(e.y) :] * min(len(more) / max(count, 1), 1))
        found.append(np.mean(slopes**2 * Posterior(replace(grown, noise=noise)).variance(Q)))
    return np.maximum(found, 1e-300)


def _bias(emulator: Emulator, judge: RandomPredictor, Q: Array) -> float:
    """How far the mean on a model's own scale lies from the true mean, however many runs it has."""
    if emulator.search is not None:  # Its refits choose their scale anew, within any of the user's.
        emulator = next(iter(emulator.search.rivals()), emulator)
    if LatentScale(emulator).name is None:
        return 0.0
    scores = judge.law.at(special.ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES))
    runs = judge.predict(Q)[:, None] + np.outer(judge.noise(Q), scores)
    runs = runs.clip(emulator.y.min(), emulator.y.max())
    return rms(LatentScale(emulator).typical(runs) - runs.mean(axis=1))


def _unforeseen(part: Problem, judge: RandomPredictor, Q: Array) -> float:
    """The variance of a fit is that of the noise times its degrees of freedom, over the runs."""
    doubt, noise = np.log(np.maximum([rms(judge.doubt(Q)), rms(judge.noise(Q))], 1e-300))
    usual = _USUAL_FREEDOM * active_inputs(part, Q) / len(part.emulator.y)
    shortfall = np.log(usual) - 2 * (doubt - noise)
    return float(np.clip(_UNFORESEEN * shortfall, 0, _MOST_UNFORESEEN))


def _falling(
    part: Problem, judge: RandomPredictor | None, more: Array, added: Array, Q: Array
) -> Array:
    """The error at each size over that now. It follows the model's own kernel, or the judge's.

    Where a search took the noise for detail, its refits will be like the judge.
    """
    e = part.emulator
    members = [(1.0, replace(e, companions=None))]
    is_ours = e.search is not None or (judge is not None and judge.emulator is e)
    if judge is not None and (is_ours or e.is_approximate):
        members = [(w, m.emulator) for w, m in zip(judge.weights, judge.members, strict=True)]
    variances = np.sum(
        [w * _variances(one, more, added, Q) for w, one in members[:_MOST_MEMBERS]], 0
    )
    worth = np.sqrt(len(e.y) * len(Sites.of(e.X).X))  # Repeats teach a kernel less than new points.
    learning = 0.0 if e.is_frozen else min(_LEARNING_RUNS / worth, _MOST_LEARNING)
    if judge is not None and is_ours:
        learning -= _unforeseen(part, judge, Q)
    return np.asarray((variances / variances[0]) ** ((1 + learning) / 2))


def forecast_of_the_mean(assessment: MeanAssessment, rng: np.random.Generator) -> Forecast | None:
    """The forecast for evenly spread runs, or None if the pilot is too small to learn from."""
    a, response, n = assessment, assessment.response, len(assessment.response.Y)
    if a.n_groups < LEAST_DISTINCT_RUNS:
        return None
    sizes, more = np.ceil(n * _MULTIPLES).astype(int), response.region.points(_MOST_POINTS, rng)
    squares, lasting = np.zeros(len(sizes)), 0.0
    with one_thread():
        for part, judge, error, weight in zip(
            response.parts, a.judges, a.expected, response.weights, strict=True
        ):
            bias = 0.0 if judge is None else min(_bias(part.emulator, judge, a.points), error)
            falls = _falling(part, judge, more, sizes - n, a.points)
            left = error**2 - bias**2
            if judge is not None and part.emulator.search is not None:
                # Its distance from the judge fades too, as more runs show the noise.
                apart = max(left - rms(judge.doubt(a.points)) ** 2, 0.0)
                left -= apart * (1 - np.sqrt(n / sizes))
            squares += weight**2 * (bias**2 + left * falls**2)
            lasting += (weight * bias) ** 2
    (error, doubt), has_gaps = a.belief, a.holdout is None and bool(uncovered(response.parts[0]))
    errors = error * np.sqrt(squares / squares[0])
    e = response.parts[0].emulator
    is_guessed = not (e.noise_is_measured or Sites.of(e.X).show_noise(e.y))
    findings = [*a.grouping, *a.error_bars]
    obstacles = [one for one in a.follows_noise if one.kind == kinds.FOLLOWS_NOISE]
    findings += [one for one in a.follows_noise if one not in obstacles]
    bias = error * float(np.sqrt(lasting / squares[0]))
    return Forecast(
        curve=Band(sizes, errors, doubt, _FALL_DOUBT, _FALL_DOUBT),
        measured={} if not a.holdout_rmse else {n: a.holdout_rmse},
        n_groups=a.n_groups,
        nugget=0.0,
        no_skill=a.skill(error, a.holdout),
        source="estimated from a model of the noise" + _UNREPEATED * is_guessed,
        is_mostly_noise=False,
        is_extrapolating=False,
        is_checked=not has_gaps,
        is_approximate=any(part.emulator.is_approximate for part in response.parts),
        findings=tuple(findings),
        obstacle=next(iter(obstacles), kinds.PREDICTS_THE_MEDIAN(bias) if bias else None),
    )
