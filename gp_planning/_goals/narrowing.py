"""The learning curve of a question: how fast further runs narrow its interval.

The follow-up is tried on posterior draws, which gives a power of the runs. That is corrected by a
rule that was fitted to real follow-ups, and mixed with the powers for noise and for a border.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import spread_out
from gp_planning._forecast.curve import Band, LearningCurve, Misses
from gp_planning._goals.questions.posed import noise_share
from gp_planning._goals.questions.propagation import DrawShape, posterior_on, sample_size
from gp_planning._goals.questions.qoi_problem import QoIProblem
from gp_planning._goals.questions.result import half_width
from gp_planning._goals.questions.sampling import Sample
from gp_planning._gp.joint_sampling import JointSampler
from gp_planning._gp.problem import Problem, thinned_rows
from gp_planning._gp.sampling import PosteriorSampler

# The follow-up is tried on so many draws, in stages that bring the runs to these multiples.
_TRIALS = 3
_MULTIPLES = np.array([1.4, 2.0, 3.0])
# A trial starts from so many runs at most, and has a fraction of the question's points.
_MOST_RUNS = 150
_FEWER_POINTS = 4
# This fixes a half-width to about a fifth.
_QUICK = DrawShape(inducing_points=64, draws=96)
# So few points cannot show a width that is under this share of the first.
_CLOSED = 0.01

# The trials keep the model's hyperparameters, and its draws have no kinks. On the tuning solvers
# the true power is factor * power**exponent, once theirs is within these bounds.
_FACTOR = 1.9
_EXPONENT = 0.75
_POWER_BOUNDS = (0.3, 5.0)
# Past twice the pilot, the power there falls to this share of that.
_LATER = 0.6
# Where the interval is owed to noise, it narrows as an average does: by this power on the
# stochastic tuning simulators.
_AVERAGING = 0.45
# Adaptive runs gain on that at first, up to this power, since they skip what does not matter.
_MOST_AVERAGING = 0.7
# Where it is owed to the border of a part that fails, it narrows by these powers. They are the
# medians over straight and curved borders in two to six inputs.
_ADAPTIVE_AT_A_BORDER = 1.05
_EVEN_AT_A_BORDER = 0.4
# The curve's knots, in doublings of the runs.
_DOUBLINGS = np.array([0, 1, 2, 4])
# The scale of the forecast's misses in a width's logarithm.
_LOG_SD = 0.3
# The scales of its misses as shares of the fall, where that is slower and where it is faster.
_SLOWER_SD = 0.3
_FASTER_SD = 0.4
# The misses have the heavy tails of a t distribution with these degrees of freedom.
_MISS_DOF = 4
_BAND = Band(_LOG_SD, _LOG_SD, _SLOWER_SD, _FASTER_SD, Misses(_MISS_DOF))

# Given the model and how many runs are to be added, their points.
_Design = Callable[[JointSampler, int], Array]


@dataclass(frozen=True, eq=False)
class _Trials:
    """Imagined follow-ups, which are scored on the first `n_entries` of the statistic."""

    qoi: QoIProblem
    start: JointSampler
    sample: Sample
    n_entries: int
    rng: np.random.Generator

    def _half_width(self, joint: JointSampler) -> float:
        """Compute it with common random numbers, so that the ratios are steadier."""
        rng = np.random.default_rng(self.qoi.seed)
        posterior = posterior_on(self.qoi.question, joint, self.sample, _QUICK, rng)
        return half_width(posterior.interval(self.qoi.confidence)[: self.n_entries])

    def _imagined(self, sampler: PosteriorSampler, X: Array, trial: int) -> Array:
        """Draw runs from the member at the trial's quantile of the weights."""
        weights = np.cumsum(sampler.predictor.weights)
        member = int(np.searchsorted(weights[:-1], (trial + 0.5) / _TRIALS))
        return sampler.draw_runs(X, member, self.rng)

    def _stages(self, design: _Design, trial: int) -> Iterator[tuple[float, float]]:
        """Yield the multiple of the runs and the half-width after each stage."""
        joint, n_runs = self.start, len(self.start.X)
        for size in np.ceil(_MULTIPLES * n_runs).astype(int).tolist():
            X = design(joint, size - len(joint.X))
            if not len(X):
                return
            joint = joint.with_runs(X, [self._imagined(one, X, trial) for one in joint.samplers])
            yield len(joint.X) / n_runs, self._half_width(joint)

    def power(self, design: _Design) -> float:
        """Fit p in half-width ∝ n**-p, by least squares through the present half-width."""
        stages = [stage for trial in range(_TRIALS) for stage in self._stages(design, trial)]
        if not stages or not (present := self._half_width(self.start)):
            return 1.0
        multiples, widths = np.transpose(stages)
        falls = -np.log(np.maximum(widths / present, _CLOSED))
        return float(np.log(multiples) @ falls / np.sum(np.log(multiples) ** 2))


def _shared(design: _Design) -> _Design:
    """Remember the points of a design that ignores the outputs, so that all trials have them."""
    known: dict[int, Array] = {}

    def points(joint: JointSampler, k: int) -> Array:
        n_runs = len(joint.X)
        if n_runs not in known:
            known[n_runs] = design(joint, k)
        return known[n_runs]

    return points


def _thinned(problem: Problem, rng: np.random.Generator) -> Problem:
    """Keep `_MOST_RUNS` of a problem's runs, and the same rows of any curve that it is in."""
    rows = thinned_rows(problem.emulator, _MOST_RUNS, rng)
    emulator, field = problem.of_rows(rows).emulator, problem.emulator.field
    field = field and replace(field, Y=field.Y[rows])
    return replace(problem, emulator=replace(emulator, field=field))


def _tried_powers(whole: QoIProblem, rng: np.random.Generator) -> tuple[float, float]:
    """Try the follow-up with the question's own runs, and with space-filling ones."""
    qoi, question, region = whole, whole.question, whole.region
    if len(whole.X) > _MOST_RUNS:
        # With the same random numbers, the outputs keep the same runs.
        streams = [rng, *(copy.deepcopy(rng) for _ in whole.problems[1:])]
        pairs = zip(whole.problems, streams, strict=True)
        qoi = replace(whole, problems=[_thinned(problem, stream) for problem, stream in pairs])
    start = qoi.joint.of_the_heaviest()
    sample = question.sample(start, region, sample_size(question, start) // _FEWER_POINTS, rng)

    def acquired(joint: JointSampler, k: int) -> Array:
        assert whole.acquisition is not None
        return whole.acquisition(joint, sample, BatchRequest(region, k, qoi.X[:0], None, rng))

    def proposed(joint: JointSampler, k: int) -> Array:
        imagined = joint.X[len(start.X) :]
        return qoi.propose(BatchRequest(region, k, imagined, None, rng)).points

    def even(joint: JointSampler, k: int) -> Array:
        return spread_out(region, k, joint.X, None, rng)

    trials = _Trials(qoi, start, sample, np.size(whole.estimate._planned.value), rng)
    adaptive = trials.power(_shared(proposed) if whole.acquisition is None else acquired)
    return adaptive, trials.power(_shared(even))


def narrowing(
    qoi: QoIProblem, aimed_share: float, deterministic: bool | None, rng: np.random.Generator
) -> tuple[LearningCurve, LearningCurve]:
    """Forecast the half-width, with the runs that the question chooses and with even ones.

    Its square has parts for the emulator, the noise and a border. Only `aimed_share` of the chosen
    runs are for this answer, and those for other outputs serve it as even ones do.
    """
    adaptive, even = _tried_powers(qoi, rng)
    adaptive = even + aimed_share * (adaptive - even)
    noise = max(noise_share(assessment, deterministic) for assessment in qoi.telling_assessments)
    border, width = qoi.border_share, half_width(qoi.estimate._planned.interval)
    first, later = np.minimum(_DOUBLINGS, 1), np.maximum(_DOUBLINGS - 1, 0)

    def curve(tried: float, averaging: float, at_a_border: float) -> LearningCurve:
        power = _FACTOR * np.clip(tried, *_POWER_BOUNDS) ** _EXPONENT
        squares = (1 - noise) * 4.0 ** (-power * (first + _LATER * later))
        squares += noise * 4.0 ** -(averaging * first + _AVERAGING * later)
        squares = (1 - border) * squares + border * 4.0 ** (-at_a_border * _DOUBLINGS)
        return LearningCurve.through(len(qoi.X) * 2**_DOUBLINGS, width * np.sqrt(squares), _BAND)

    averaging = float(np.clip(_AVERAGING + adaptive - even, _AVERAGING, _MOST_AVERAGING))
    return (
        curve(max(adaptive, even), averaging, _ADAPTIVE_AT_A_BORDER),  # Never the worse.
        curve(even, _AVERAGING, _EVEN_AT_A_BORDER),
    )
