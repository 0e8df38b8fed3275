"""How fast an answer's interval narrows, when the follow-up is tried on draws from the model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.types import Array
from gp_planning._goals.questions.aiming import aimed_points
from gp_planning._goals.questions.answering import answers_on
from gp_planning._goals.questions.inquiry import Inquiry
from gp_planning._goals.questions.precision import half_width
from gp_planning._goals.questions.samples import Sample
from gp_planning._gp.belief import Belief
from gp_planning._gp.problem import thinned
from gp_planning._planning.next_points import choose_for, spread_out

# The follow-up is tried on so many draws, in stages that bring the runs to these multiples.
_TRIALS, _MULTIPLES = 3, np.array([1.4, 2.0, 3.0])
# A trial has this many runs at most to start with, this many members, this share of the question's
# points, and so many anchors and draws. That fixes a half-width to about a fifth.
_MOST_RUNS, _MEMBERS, _SHARE_OF_POINTS, _QUICK = 150, 3, 4, (64, 96)
# So few points cannot show a width that is under this share of the first.
_CLOSED = 0.01
# Given what is believed and how many runs are to be added, their points.
Design = Callable[[Belief, int], Array]


@dataclass(frozen=True, eq=False)
class _Trials:
    inquiry: Inquiry
    start: Belief
    sample: Sample
    rng: np.random.Generator

    def _width(self, belief: Belief) -> float:
        """Every width has the same random numbers, so that their ratios are steadier."""
        rng = np.random.default_rng(self.inquiry.seed)
        found = answers_on(self.inquiry.question, belief, self.sample, _QUICK, rng)
        figures = self.inquiry.problem.region.n_inputs
        return half_width(found.interval(self.inquiry.confidence)[:figures])

    def _stages(self, design: Design, member: int) -> Iterator[tuple[float, float]]:
        belief, first = self.start, len(self.start.emulator.y)
        for size in np.ceil(_MULTIPLES * first).astype(int).tolist():
            if not len(X := design(belief, size - len(belief.emulator.y))):
                return
            belief = belief.with_runs(X, belief.imagined_runs(X, member, self.rng))
            yield len(belief.emulator.y) / first, self._width(belief)

    def power(self, design: Design) -> float:
        """The power of the runs at which the width falls."""
        weights = np.cumsum([one.weight for one in self.start.processes])
        members = np.searchsorted(weights[:-1], (np.arange(_TRIALS) + 0.5) / _TRIALS).tolist()
        stages = [stage for member in members for stage in self._stages(design, member)]
        if not stages or not (first := self._width(self.start)):
            return 1.0
        growth, widths = np.transpose(stages)
        falls = -np.log(np.maximum(widths / first, _CLOSED))
        return float(np.log(growth) @ falls / np.sum(np.log(growth) ** 2))


def tried_powers(whole: Inquiry, rng: np.random.Generator) -> tuple[float, float]:
    """For runs that are aimed at the question, and for evenly spread ones."""
    inquiry, question, region = whole, whole.question, whole.problem.region
    if len(whole.problem.emulator.y) > _MOST_RUNS:
        inquiry = replace(whole, problem=thinned(whole.problem, _MOST_RUNS, rng)[0])
    start, none = inquiry.belief.of_the_heaviest(_MEMBERS), np.empty((0, region.n_inputs))
    sample = question._sample(start, region, question._points // _SHARE_OF_POINTS, rng)
    known: dict[tuple[bool, int], Array] = {}

    def fixed(is_even: bool, belief: Belief, k: int) -> Array:
        """These points do not depend on the outputs, so the trials share them."""
        X, first = belief.emulator.X, len(start.emulator.y)
        if (key := (is_even, len(X))) not in known:
            even = spread_out(region, k, X, None, rng) if is_even else None
            known[key] = (
                choose_for(inquiry, region, k, X[first:], None, rng).points
                if even is None
                else even
            )
        return known[key]

    def aimed(belief: Belief, k: int) -> Array:
        if whole.level is None:
            return fixed(False, belief, k)
        return aimed_points(belief, region, sample, whole.level, k, none, None, rng)

    trials = _Trials(inquiry, start, sample, rng)
    return trials.power(aimed), trials.power(lambda belief, k: fixed(True, belief, k))
