"""Puts a question to the simulators that a model finds plausible."""

from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._goals.questions.question import Question
from gp_planning._goals.questions.samples import PARTS, Sample
from gp_planning._gp.belief import FREEDOM, Belief
from gp_planning._space.region import Region

# Anchors and draws, which fix an interval's ends to about a tenth of its half-width.
FULL = (192, 256)
# If the sampling error is over this share of the model's doubt, the points are made more by the
# second factor.
_SAMPLING_SHARE, _MORE_POINTS = 0.5, 8
# The draws are spread this many times as wide. A model is as sure at a kink as anywhere else, and
# with this factor its 90% intervals hold about that often on the tuning solvers.
_WIDER = 1.5
# Where our model of the noise makes the runs, kinks count for less, and this factor is enough.
_WIDER_WITH_NOISE = 1.2
# A doubt that lies in a few corners is far more often too small, and a figure of the whole region
# feels it all. So that is widened further as the doubt's root mean square, on so many points,
# exceeds its mean by more than this factor, which is the usual one on the calibration solvers.
_DOUBT_POINTS, _USUAL_UNEVENNESS = 2048, 1.4
# Past this further factor hardly any more intervals hold, and a long tail can ask for ten or more.
_MOST_FOR_CORNERS = 1.5
# A share is known to this many points of its sample at best.
_GRAIN = 4
# A sample that stands for the region may lack a rare kind of point, about this many times over.
_UNSAMPLED = 1.5
# An interval reaches at least this share of the draws' own reach to each side of the best guess.
_ROOM = 0.5


@dataclass(frozen=True, eq=False)
class Answers:
    """A question's figures for the model's best guess, and in rows for each of its draws.

    The draws include the `sampling` error, whose standard deviations those are. A figure lies
    between the `ends`, and is a multiple of any `step`.
    """

    value: Array
    draws: Array
    sampling: Array
    ends: tuple[float, float]
    step: float | None = None

    def possible(self, figures: Array) -> Array:
        figures = figures if self.step is None else np.round(figures / self.step) * self.step
        return np.clip(figures, *self.ends)

    def interval(self, confidence: float) -> Array:
        """Each figure's (low, high). The guess is smoother than they, and may lie aside."""
        low, high = np.quantile(self.draws, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
        middle = np.median(self.draws, axis=0)
        low = np.minimum(low, self.value - _ROOM * (middle - low))
        high = np.maximum(high, self.value + _ROOM * (high - middle))
        return self.possible(np.column_stack([low, high]))


def _widened(draws: Array, ends: tuple[float, float], factor: float) -> Array:
    """A share is widened on a scale that slows towards 0 and 1, so that it seldom reaches them."""
    is_a_share = ends == (0, 1)
    scaled = np.arcsin(np.sqrt(draws.clip(0, 1))) if is_a_share else draws
    middle = np.median(scaled, axis=0)
    scaled = middle + factor * (scaled - middle)
    return np.asarray(np.sin(scaled.clip(0, np.pi / 2)) ** 2 if is_a_share else scaled)


def _guessed(question: Question, belief: Belief, sample: Sample) -> tuple[Array, Array]:
    """The figures of the best guess, and their sampling error."""
    guess = belief.best_guess(sample.X, sample.scores)[None]
    parts = [sample.part == k for k in np.unique(sample.part)]
    each = np.vstack([question._figures(guess[:, own], sample.rows(own)) for own in parts])
    value, error = (
        question._figures(guess, sample)[0],
        each.std(axis=0, ddof=1) / np.sqrt(len(parts)),
    )
    # Even points can agree in every part, though a share is still known only to a few of them.
    return value, np.hypot(
        error, (question._ends == (0, 1)) * np.abs(value) * _GRAIN / len(sample.X)
    )


def _widening(question: Question, belief: Belief, sample: Sample) -> tuple[float, float]:
    """The factor for every doubt, and the further one for the model's own."""
    if belief.emulator.noise_skew is not None and sample.scores is not None:
        return _WIDER_WITH_NOISE, 1.0
    if question._has_a_level:
        return _WIDER, 1.0
    doubt = belief.guess_and_doubt(sample.X[:_DOUBT_POINTS])[1]
    unevenness = rms(doubt) / (doubt.mean() or 1.0)
    return _WIDER, float(np.clip(unevenness / _USUAL_UNEVENNESS, 1.0, _MOST_FOR_CORNERS))


def answers_on(
    question: Question,
    belief: Belief,
    sample: Sample,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Answers:
    """Those of (anchors, draws) on given points, without the sampling error."""
    outputs = belief.draws(sample.X, sample.scores, shape, rng)
    wider, for_corners = _widening(question, belief, sample)
    # What lies beyond the runs is itself an allowance for corners, so it is not widened for them.
    if unseen := question._unseen(belief, sample) / for_corners:
        outputs = (Y + unseen * rng.standard_t(FREEDOM, (len(Y), 1)) for Y in outputs)
    draws = np.vstack([question._figures(Y, sample) for Y in outputs])
    value, sampling = _guessed(question, belief, sample)
    draws = _widened(draws, question._ends, wider * for_corners)
    return Answers(value, draws, sampling, question._ends)


def answers(
    question: Question, belief: Belief, region: Region, sample: Sample, rng: np.random.Generator
) -> Answers:
    """With the sampling error, which further points lower if it would matter."""
    found = answers_on(question, belief, sample, FULL, rng)
    value, draws, sampling = found.value, found.draws, found.sampling
    if sampling.max() > _SAMPLING_SHARE * draws.std(axis=0).max():
        finer = question._sample(belief, region, _MORE_POINTS * question._points, rng)
        value, sampling = _guessed(question, belief, finer)
        draws = draws + value - found.value
    if region.sample is not None and question._kind == "probability":
        sampling = np.hypot(sampling, _UNSAMPLED / len(region.sample))
    draws = draws + sampling * rng.standard_t(PARTS - 1, (len(draws), 1))
    found = Answers(value, draws, sampling, *question._possible(belief, region))
    return replace(found, value=found.possible(value), draws=found.possible(draws))
