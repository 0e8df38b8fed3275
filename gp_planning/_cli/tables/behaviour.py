"""What a column's values say of it: whether it is an output, or idle bookkeeping.

An output that is taken for an input gives the answer away, so that no more runs seem needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from gp_planning._autogp.search import stiff_model
from gp_planning._base.checks import as_rng
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._diagnostics.groups import group_runs
from gp_planning._gp.process import ProcessPredictor
from gp_planning._space.frames import Declared
from gp_planning._space.guessing import guess_region

# So many runs show a dependence well, and a model of them takes a fraction of a second.
_JUDGED_RUNS = 120
# With fewer runs than this, in all or for each column, anything can seem to predict anything.
_LEAST_RUNS, _LEAST_RUNS_PER_COLUMN = 8, 2
# Only so many columns get a model of their own: those that a quick regression predicts best.
_MOST_MODELLED = 6
# A column is predicted if its cross-validation error is under this share of its spread. Among
# fewer runs than the second number that can be luck, and the share shrinks with them.
_PREDICTED, _AMPLE_RUNS = 0.35, 20
# Two columns tell the same thing if one predicts the other this well.
_SAME_THING = 0.15
# Random points are more even than this probability says in only 3% of columns, and a Latin
# hypercube or a Sobol sequence nearly always is. Under the second, a column is plainly uneven.
_DESIGNED, _UNEVEN = 0.97, 0.05
# The levels of a design have at least this many runs each. Those of a rounded output need not.
_RUNS_PER_LEVEL = 3
# People type a level with at most this many digits.
_TYPED_DIGITS = 4
# An output is this even by chance in one table of a thousand at most.
_PLAINLY_DESIGNED = 0.999
# Of two columns that predict each other, one is the output only if it is this many times as
# suspect. Standing nearer to the outputs, or giving one away, counts for the second factor.
_CLEARLY, _NEARER = 2.0, 5.0
# An input matters if the error with it is under this share of that without.
_MATTERS = 0.7
# Two columns rise or fall together if chance would rank them so alike this seldom.
_RELATED = 0.001
# One column is a function of another if their ranks correlate this well. Rounding leaves ties.
_IN_STEP = 0.999


def _has_levels(x: Array) -> bool:
    return 2 * len(np.unique(x)) <= len(x)


def _evenness(x: Array) -> float:
    """The probability that random points would be less even than these, on the better scale."""
    if _has_levels(x):
        return float(stats.chisquare(np.unique(x, return_counts=True)[1]).pvalue)
    scales = [x, np.log(x)] if x.min() > 0 else [x]
    places = ((v - v.min()) / np.ptp(v) for v in scales)
    inner = (np.sort(u)[1:-1] for u in places)
    return max(float(stats.cramervonmises(u, "uniform").pvalue) for u in inner)


def _look_chosen(levels: Array) -> bool:
    """Typed by hand or equally spaced, unlike those of an output of a few inputs of a grid."""
    are_typed = all(float(f"{level:.{_TYPED_DIGITS}g}") == level for level in levels)
    scales = [levels, np.log(levels)] if levels.min() > 0 else [levels]
    return are_typed or any(np.allclose(np.diff(v), v[1] - v[0], rtol=1e-3, atol=0) for v in scales)


def _looks_designed(x: Array) -> bool:
    """A few levels with like numbers of runs, or values more even than chance makes them."""
    if not _has_levels(x):
        return _evenness(x) > _DESIGNED
    levels = np.unique(x)
    is_balanced = _evenness(x) > _UNEVEN and len(x) >= _RUNS_PER_LEVEL * len(levels)
    return is_balanced and _look_chosen(levels)


def _looks_normal(x: Array) -> bool:
    """As near to a normal or log-normal distribution as a Latin hypercube of one is."""
    scales = [x, np.log(x)] if x.min() > 0 else [x]
    return any(stats.cramervonmises(stats.zscore(v), "norm").pvalue > _DESIGNED for v in scales)


def _cuts(x: Array, y: Array) -> bool:
    """Whether each level of x goes with a range of y of its own, as a verdict does."""
    in_order = x[np.argsort(y)]
    return bool(np.count_nonzero(np.diff(in_order)) == len(np.unique(x)) - 1 > 0)


@dataclass(frozen=True)
class Doubt:
    """Columns that may be outputs, and why. Unless that `is_clear`, the user must be asked."""

    columns: list[int]
    reason: str
    is_clear: bool


@dataclass(frozen=True, eq=False)
class Behaviour:
    """The finished runs' candidate inputs and their outputs, with each one's place in the table."""

    X: Array
    levels: Declared
    Y: Array
    places: Sequence[int]
    output_places: Sequence[int]

    def _error(self, y: Array, given: Sequence[int]) -> float:
        """The cross-validation error of a column from some inputs, as a share of its spread."""
        rows = np.sort(as_rng(None).permutation(len(y))[:_JUDGED_RUNS])
        X, y = self.X[rows][:, list(given)], y[rows]
        if not np.ptp(X, axis=0).any() or not np.ptp(y):
            return 1.0
        # On a skewed scale, a few large values would decide.
        y = np.log(y) if y.min() > 0 and stats.skew(y) > 1 else y
        region = guess_region(X, None, [self.levels[j] for j in given])
        with one_thread():
            predictor = ProcessPredictor(stiff_model(X, y, region))
            return max(predictor.left_out(group_runs(X, region)).rmse / y.std(), 1e-9)

    def matters(self, column: int, others: Sequence[int]) -> bool:
        """Whether some output clearly depends on a column."""
        return len(self.X) >= _LEAST_RUNS and any(
            self._error(y, [*others, column]) < _MATTERS * min(self._error(y, others), 1.0)
            for y in self.Y.T
        )

    def is_chosen(self, column: int, others: Sequence[int]) -> bool:
        """Whether a column looks designed, and not made from the others."""
        x = self.X[:, column]
        return bool(np.ptp(x)) and _looks_designed(x) and self._error(x, others) > _PREDICTED

    def _likeliest(self, suspects: list[int], kept: Sequence[int]) -> list[int]:
        """By the share of their ranks that a sum of parabolas in the other columns leaves."""
        if len(suspects) <= _MOST_MODELLED:
            return suspects
        ranks = stats.rankdata(self.X, axis=0) / len(self.X) - 0.5

        def left(column: int) -> float:
            others = ranks[:, [j for j in kept if j != column]]
            terms = np.column_stack([np.ones(len(ranks)), others, others**2])
            fitted = terms @ np.linalg.lstsq(terms, ranks[:, column], rcond=None)[0]
            return float(np.std(ranks[:, column] - fitted))

        return sorted(suspects, key=left)[:_MOST_MODELLED]

    def _distance(self, column: int) -> int:
        """Outputs stand together, and mostly after the inputs."""
        place, first = self.places[column], min(self.output_places)
        if place > first > min(self.places):
            return 0
        return min(abs(place - output) for output in self.output_places)

    def _suspects(self, open_: Sequence[int]) -> list[int]:
        in_mixture = guess_region(self.X, None, self.levels).is_mixed
        numeric = [j for j in open_ if self.levels[j] is None and not in_mixture[j]]
        return [j for j in numeric if np.ptp(self.X[:, j]) and not _looks_designed(self.X[:, j])]

    def _beside_the_outputs(self, suspects: Sequence[int], kept: Sequence[int]) -> list[int]:
        """The suspects that no other input separates from an output."""
        firm = [self.places[j] for j in kept if j not in suspects]

        def is_beside(place: int, output: int) -> bool:
            return not any(min(place, output) < other < max(place, output) for other in firm)

        return [
            j for j in suspects if any(is_beside(self.places[j], o) for o in self.output_places)
        ]

    def _predicted(self, suspects: list[int], kept: Sequence[int]) -> Doubt | None:
        limit = _PREDICTED * min(len(self.X) / _AMPLE_RUNS, 1.0)
        errors = {
            column: self._error(self.X[:, column], [j for j in kept if j != column])
            for column in self._likeliest(suspects, kept)
        }
        if not (predicted := [column for column, error in errors.items() if error < limit]):
            return None
        found = self._most_suspect(predicted, errors)
        return Doubt(
            found, "the other columns predict it, and it does not look designed", len(found) == 1
        )

    def _moving_with_the_output(self, suspects: list[int], kept: Sequence[int]) -> Doubt | None:
        """One dominant input looks the same, but stands before the output, and others add to it."""
        for column in sorted(suspects, key=self._distance):
            distance, others = self._distance(column), [j for j in kept if j != column]
            is_uneven = _evenness(self.X[:, column]) < _UNEVEN
            if (is_uneven or distance <= 1) and self._gives_away(column):
                others_add = any(self.matters(j, [column]) for j in others[:_MOST_MODELLED])
                if distance == 0 or is_uneven or not others_add:
                    return Doubt(
                        [column],
                        "it moves with the output, and does not look designed",
                        distance == 0,
                    )
        return None

    def _outside_the_design(self, suspects: list[int], kept: Sequence[int]) -> Doubt | None:
        """Beside a plain design, uneven columns that the output hangs on were hardly chosen."""
        beside = self._beside_the_outputs(suspects, kept)
        design = [j for j in kept if j not in beside]
        odd = [
            j
            for j in beside
            if _evenness(self.X[:, j]) < _UNEVEN and not _looks_normal(self.X[:, j])
        ]
        if len(design) < 2 or len(beside) < len(suspects) or not odd:
            return None
        hangs = any(
            any(stats.spearmanr(self.X[:, j], y).pvalue < _RELATED for j in odd)
            or self._error(y, kept) < _MATTERS * self._error(y, design)
            for y in self.Y.T
            if np.ptp(y)
        )
        return (
            Doubt(odd, "it does not look designed, as the other inputs do", False)
            if hangs
            else None
        )

    def _in_step(self, open_: Sequence[int], kept: Sequence[int]) -> Doubt | None:
        """A multiple of an input is as even as that input, so both look designed."""
        in_mixture = guess_region(self.X, None, self.levels).is_mixed
        numeric = [j for j in kept if self.levels[j] is None and not in_mixture[j]]
        # Two switches can agree by chance, or by the aliasing of a small design.
        numeric = [j for j in numeric if len(np.unique(self.X[:, j])) > 2]
        if len(numeric) < 2:
            return None
        together = np.abs(np.corrcoef(stats.rankdata(self.X[:, numeric], axis=0).T)) > _IN_STEP
        for pair in np.argwhere(np.triu(together, 1)):
            if found := [numeric[i] for i in pair if numeric[i] in open_]:
                return Doubt(found, "it moves in step with another column", len(found) == 1)
        return None

    def likely_output(
        self, kept: Sequence[int], open_: Sequence[int], alike: Sequence[int]
    ) -> Doubt | None:
        """The likeliest output among the `open_` columns, of which some are named `alike`."""
        if len(kept) < 2 or len(self.X) < max(_LEAST_RUNS, _LEAST_RUNS_PER_COLUMN * len(kept)):
            return None
        for j in open_:
            if (
                self._distance(j) == 0
                and _has_levels(self.X[:, j])
                and any(_cuts(self.X[:, j], y) for y in self.Y.T)
            ):
                return Doubt([j], "its levels follow the output", True)
        suspects = self._suspects(open_)
        named = self._beside_the_outputs([j for j in suspects if j in alike], kept)
        return (
            self._predicted(suspects, kept)
            or self._moving_with_the_output(suspects, kept)
            or self._outside_the_design(suspects, kept)
            or self._in_step(open_, kept)
            or (
                Doubt(named, "it is named like one, and stands beside one", False)
                if named
                else None
            )
        )

    def _most_suspect(self, predicted: list[int], errors: dict[int, float]) -> list[int]:
        """Of columns that predict one another, the least even and the best predicted.

        Its place in the table can settle a close call, but cannot overrule the values.
        """
        by_values = {
            j: _NEARER ** self._gives_away(j)
            / (max(_evenness(self.X[:, j]), 1e-6) * np.sqrt(errors[j]))
            for j in predicted
        }
        nearest = min(map(self._distance, predicted))
        odds = {j: by_values[j] * _NEARER ** (self._distance(j) == nearest) for j in predicted}
        best = max(predicted, key=odds.__getitem__)
        return [
            j
            for j in predicted
            if _CLEARLY * odds[j] > odds[best] or by_values[j] > _CLEARLY * by_values[best]
        ]

    def output_looks_designed(self, kept: Sequence[int]) -> bool:
        """Whether the output is as even as only a design makes it, while some input is not."""
        y = self.Y[:, -1]
        is_even = len(np.unique(y)) >= _AMPLE_RUNS and _evenness(y) > _PLAINLY_DESIGNED
        return is_even and bool(self._suspects(kept))

    def _gives_away(self, column: int) -> bool:
        # A rank correlation screens the columns, at no cost.
        x = self.X[:, column]
        close = (
            y for y in self.Y.T if np.ptp(y) and abs(stats.spearmanr(x, y)[0]) > 1 - _SAME_THING
        )
        return any(self._error(y, [column]) < _SAME_THING for y in close)
