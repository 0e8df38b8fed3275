"""The learning curve of a calibration: how fast further runs lower the possible move.

Both follow-ups are tried at the model's present hyperparameters. Real ones also improve those and
shrink the plausible region, so each trial is corrected by a rule from the tuning simulators.
"""

import numpy as np

from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import spread_out
from gp_planning._forecast.curve import Band, LearningCurve, Misses
from gp_planning._goals.calibration.problem import InverseProblem

# A trial doubles the runs, but adds no more than these.
_MOST_TRIED = 120
# The curve's knots are at these falls in the logarithm of the move.
_FALLS = np.array([0, 0.3, 0.7, 1.2, 2, 3, 4.5])
# If h aimed runs halve the stakes in the trial, a fall of 1 takes
# factor * d * (h / d)**trial_power * (n / d)**pilot_power of them.
_FACTOR, _TRIAL_POWER, _PILOT_POWER = 2.95, 0.5, -0.44
# So does each further one, up to the largest fall that was measured. Past that, each doubles them.
_MEASURED_FALL = 2.0
# With even runs the move goes as n**-(factor * √p), where p is the trial's power within bounds.
_EVEN_FACTOR, _POWER_BOUNDS = 1.9, (0.1, 5.0)
# Noise averages out, and the move then goes as this power of the runs that bear on it.
_AVERAGING = 0.5
# The scales of the forecast's misses: in the move's logarithm, and as shares of a slower or faster
# fall. They follow a t distribution.
_BAND = Band(0.2, 0.2, 0.27, 0.45, Misses(4))


def _power(left: Array, n: int) -> float:
    """Fit p in stakes ∝ runs**-p, to the share left after all of some further runs."""
    if not len(left):
        return _POWER_BOUNDS[1]
    return float(np.clip(-np.log(left[-1] + 1e-12) / np.log1p(len(left) / n), *_POWER_BOUNDS))


def _halving_runs(left: Array, n: int) -> float:
    """Count the further runs that halve the stakes, by their power if none of those tried do."""
    halved = np.flatnonzero(left < 0.5)
    return float(halved[0] + 1 if len(halved) else n * (2 ** (1 / _power(left, n)) - 1))


def settling(
    problem: InverseProblem, rng: np.random.Generator
) -> tuple[LearningCurve, LearningCurve]:
    """Forecast the move, with aimed runs and with even ones."""
    X, region = problem.X, problem.region
    n, d, k = len(X), int(region.varies.sum()), min(len(X), _MOST_TRIED)
    stakes = problem.stakes(k, rng)
    aimed = stakes.left_after(stakes.next_runs(BatchRequest(region, k, X[:0], None, rng)), rng)
    even = stakes.left_after(spread_out(region, k, X, None, rng), rng)
    noise = float(np.average(problem.noise_shares, weights=stakes.by_process.sum(axis=1)))

    power = (1 - noise) * _EVEN_FACTOR * np.sqrt(_power(even, n)) + noise * _AVERAGING
    with_even = n * np.exp(_FALLS / power)
    halving = _halving_runs(aimed, n)
    unit = _FACTOR * d * (halving / d) ** _TRIAL_POWER * (n / d) ** _PILOT_POWER
    measured = np.minimum(_FALLS, _MEASURED_FALL)
    more = (1 - noise) * unit * measured * 2 ** (_FALLS - measured)
    more += noise * halving * np.expm1(_FALLS / _AVERAGING) / (2 ** (1 / _AVERAGING) - 1)
    moves = problem.movement.any * np.exp(-_FALLS)
    return (
        LearningCurve.through(np.minimum(n + more, with_even), moves, _BAND),
        LearningCurve.through(with_even, moves, _BAND),
    )
