"""Screens the candidate inputs by their values, for outputs and for idle bookkeeping.

An output that is taken for an input gives the answer away, so that no more runs seem needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from gp_planning._autogp.plain import plain_emulator
from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._cli.tables.cells import is_missing
from gp_planning._cli.tables.names import is_note, is_seed, says_output
from gp_planning._cli.tables.roles import Roles
from gp_planning._cli.tables.sheet import Sheet
from gp_planning._diagnostics.cross_validation import group_runs
from gp_planning._gp.process import ProcessPredictor
from gp_planning._space.frames import Declared
from gp_planning._space.inference import infer_region

# So many runs show a dependence well, and a model of them takes a fraction of a second.
_SAMPLED_RUNS = 120
# With fewer runs than this, in all or for each column, anything can seem to predict anything.
_LEAST_RUNS = 8
_LEAST_RUNS_PER_COLUMN = 2
# Among fewer runs than this, a good prediction or an even spread can be luck.
_AMPLE_RUNS = 20
# Only so many columns get a model of their own: those that a quick regression predicts best.
_MOST_MODELLED = 6

# Cross-validation errors, over the standard deviation, under which a column is predicted, and
# under which one column alone gives another away.
_PREDICTED = 0.35
_GIVEN_AWAY = 0.15
# An input matters if the error with it is under this share of that without.
_MATTERS = 0.7

# P-values of uniformity. Random points pass the first in 3% of columns, and a Latin hypercube or a
# Sobol sequence nearly always does.
_P_DESIGNED = 0.97
_P_PLAINLY_DESIGNED = 0.999
_P_UNEVEN = 0.05
# The levels of a design have at least this many runs each. Those of a rounded output need not.
_RUNS_PER_LEVEL = 3
# People type a level with at most this many digits.
_TYPED_DIGITS = 4

# Two columns rise or fall together if Spearman's test gives a p-value under this.
_P_RELATED = 0.001
# One column is a function of another if their ranks correlate this well. Rounding leaves ties.
_IN_STEP = 0.999
# Of two columns that predict each other, one is the output only if its odds are this many times
# the other's.
_CLEAR_ODDS = 2.0
# Standing nearest to the outputs, or giving one away, multiplies a column's odds by this.
_HINT_ODDS = 5.0


class _Suspicion(NamedTuple):
    """Columns that may be outputs, and why. Unless that `is_clear`, the user must be asked."""

    columns: list[int]
    reason: str
    is_clear: bool = False


@dataclass(frozen=True, eq=False)
class Screen:
    """The finished runs' candidate inputs `X` (n, d) and outputs `Y` (n, m), with their roles.

    A column is an index into `X`, and its place is its index in the sheet. `levels` has the type
    of each nominal column.
    """

    sheet: Sheet
    roles: Roles
    X: Array
    Y: Array
    levels: Declared

    def rejected(self) -> dict[int, str]:
        """Return the columns that their values show to be no inputs, each with the reason."""
        roles, places = self.roles, self.roles.inputs
        is_complete = np.asarray(np.isfinite(self.X).all(axis=0))
        provisional = [j for j, place in enumerate(places) if place in roles.provisional]
        firm = [j for j in range(len(places)) if j not in provisional and is_complete[j]]
        kept = firm + [j for j in provisional if is_complete[j] and self._is_borne_out(j, firm)]
        reasons = {j: roles.provisional[places[j]] for j in provisional if j not in kept}
        complete = replace(self, X=np.where(is_complete, self.X, 0.0))
        while suspicion := complete._likely_output(kept):
            if not suspicion.is_clear:
                names = " or ".join(repr(self._name(j)) for j in suspicion.columns)
                raise PlanningError(
                    f"{names} may be an output, since {suspicion.reason}. Taken as an input, it "
                    "would give the answer away. List the inputs with --inputs."
                )
            kept.remove(suspicion.columns[0])
            reasons[suspicion.columns[0]] = f"it may be an output: {suspicion.reason}"
        return reasons

    def check_default_output(self, kept: list[int], X_failed: Array) -> None:
        """Refuse the last column as the output if it looks designed or failed runs lack another."""
        place, y = self.roles.outputs[-1], self.Y[:, -1]
        lacks_another = (
            len(X_failed) > 0
            and np.isnan(X_failed[:, kept]).all(axis=0).any()
            and not any(map(is_missing, self.sheet.columns[place]))
        )
        looks_designed = (
            np.isfinite(self.X).all()
            and len(np.unique(y)) >= _AMPLE_RUNS
            and _uniformity(y) > _P_PLAINLY_DESIGNED
            and self._undesigned(kept)
        )
        if lacks_another or looks_designed:
            raise PlanningError(
                f"the last column of numbers, {self.sheet.header[place]!r}, would be taken as the "
                "output, but it looks like an input. Name the output with --output."
            )

    def _name(self, column: int) -> str:
        return self.sheet.header[self.roles.inputs[column]]

    def _is_borne_out(self, column: int, firm: list[int]) -> bool:
        """Tell whether a provisional input's values show it to be one."""
        name, x = self._name(column), self.X[:, column]
        if says_output(name):
            is_chosen = np.ptp(x) > 0 and _looks_designed(x) and self._error(x, firm) > _PREDICTED
            return bool(is_chosen) and self._matters(column, firm)
        if firm or is_seed(name) or is_note(name):
            return self._matters(column, firm)
        return True

    # Dependence between columns

    def _error(self, y: Array, given: Sequence[int]) -> float:
        """Return a GP's cross-validation RMSE for y from the `given` columns, over y's sd."""
        rows = np.sort(as_rng(None).permutation(len(y))[:_SAMPLED_RUNS])
        X, y = self.X[rows][:, list(given)], y[rows]
        if not np.ptp(X, axis=0).any() or not np.ptp(y):
            return 1.0
        # On a skewed scale, a few large values would decide.
        y = np.log(y) if y.min() > 0 and stats.skew(y) > 1 else y
        region = infer_region(X, None, [self.levels[j] for j in given])
        with one_thread():
            predictor = ProcessPredictor(plain_emulator(X, y, region))
            return max(predictor.cross_validate(group_runs(X, region)).rmse / y.std(), 1e-9)

    def _matters(self, column: int, others: Sequence[int]) -> bool:
        """Tell whether some output clearly depends on a column, given the others."""
        return len(self.X) >= _LEAST_RUNS and any(
            self._error(y, [*others, column]) < _MATTERS * min(self._error(y, others), 1.0)
            for y in self.Y.T
        )

    def _gives_away(self, column: int) -> bool:
        """Tell whether a column alone predicts some output. A rank correlation spares most fits."""
        return any(
            abs(stats.spearmanr(self.X[:, column], y)[0]) > 1 - _GIVEN_AWAY
            and self._error(y, [column]) < _GIVEN_AWAY
            for y in self.Y.T
            if np.ptp(y)
        )

    def _best_regressed(self, suspects: list[int], kept: list[int]) -> list[int]:
        """Keep the few suspects whose ranks a sum of parabolas in the other ranks fits best."""
        if len(suspects) <= _MOST_MODELLED:
            return suspects
        ranks = stats.rankdata(self.X, axis=0) / len(self.X) - 0.5

        def residual_sd(column: int) -> float:
            others = ranks[:, [j for j in kept if j != column]]
            terms = np.column_stack([np.ones(len(ranks)), others, others**2])
            fitted = terms @ np.linalg.lstsq(terms, ranks[:, column], rcond=None)[0]
            return float(np.std(ranks[:, column] - fitted))

        return sorted(suspects, key=residual_sd)[:_MOST_MODELLED]

    # The columns' kinds and places

    @cached_property
    def _is_free_number(self) -> Array:
        """Mark the columns that are neither nominal nor shares of a mixture."""
        in_mixture = infer_region(self.X, None, self.levels).in_mixture
        return np.array([kind is None for kind in self.levels]) & ~np.asarray(in_mixture)

    def _undesigned(self, columns: Sequence[int]) -> list[int]:
        varying = (j for j in columns if self._is_free_number[j] and np.ptp(self.X[:, j]))
        return [j for j in varying if not _looks_designed(self.X[:, j])]

    def _distance(self, column: int) -> int:
        """Count the places to the nearest output, or 0 after one, as outputs mostly come last."""
        place, outputs = self.roles.inputs[column], self.roles.outputs
        if place > min(outputs) > min(self.roles.inputs):
            return 0
        return min(abs(place - output) for output in outputs)

    def _beside_the_outputs(self, suspects: list[int], kept: list[int]) -> list[int]:
        """Keep the suspects that no other input separates from an output."""
        places = self.roles.inputs
        firm = [places[j] for j in kept if j not in suspects]

        def is_beside(place: int, output: int) -> bool:
            return not any(min(place, output) < other < max(place, output) for other in firm)

        return [j for j in suspects if any(is_beside(places[j], k) for k in self.roles.outputs)]

    # The signs of an output

    def _likely_output(self, kept: list[int]) -> _Suspicion | None:
        """Try each sign of an output in turn, on the kept columns that nobody named as inputs."""
        if len(kept) < 2 or len(self.X) < max(_LEAST_RUNS, _LEAST_RUNS_PER_COLUMN * len(kept)):
            return None
        unnamed = [j for j in kept if self.roles.inputs[j] not in self.roles.named]
        suspects = self._undesigned(unnamed)
        return (
            self._verdict(unnamed)
            or self._predicted(suspects, kept)
            or self._moving_with_the_output(suspects, kept)
            or self._outside_the_design(suspects, kept)
            or self._in_step(unnamed, kept)
            or self._named_alike(suspects, kept)
        )

    def _verdict(self, unnamed: list[int]) -> _Suspicion | None:
        """Find a column after the outputs whose every level goes with one range of an output."""
        for j in unnamed:
            x = self.X[:, j]
            if self._distance(j) == 0 and _has_levels(x):
                n_changes = np.count_nonzero(np.diff(x[np.argsort(self.Y.T)]), axis=1)
                if np.ptp(x) and len(np.unique(x)) - 1 in n_changes:
                    return _Suspicion([j], "its levels follow the output", is_clear=True)
        return None

    def _predicted(self, suspects: list[int], kept: list[int]) -> _Suspicion | None:
        """Of the columns that the others predict, find the least even and the best predicted.

        A column's place in the table can settle a close call, but cannot overrule the values.
        """
        threshold = _PREDICTED * min(len(self.X) / _AMPLE_RUNS, 1.0)
        by_values = {}
        for j in self._best_regressed(suspects, kept):
            error = self._error(self.X[:, j], [k for k in kept if k != j])
            if error < threshold:
                uniformity = max(_uniformity(self.X[:, j]), 1e-6)
                by_values[j] = _HINT_ODDS ** self._gives_away(j) / (uniformity * np.sqrt(error))
        if not by_values:
            return None
        nearest = min(map(self._distance, by_values))
        odds = {j: by_values[j] * _HINT_ODDS ** (self._distance(j) == nearest) for j in by_values}
        best = max(odds, key=odds.__getitem__)
        columns = [
            j
            for j in odds
            if _CLEAR_ODDS * odds[j] > odds[best] or by_values[j] > _CLEAR_ODDS * by_values[best]
        ]
        reason = "the other columns predict it, and it does not look designed"
        return _Suspicion(columns, reason, is_clear=len(columns) == 1)

    def _moving_with_the_output(self, suspects: list[int], kept: list[int]) -> _Suspicion | None:
        """Find a column that gives an output away.

        One dominant input does so too, but it stands before the output, and others add to it.
        """
        for j in sorted(suspects, key=self._distance):
            distance, is_uneven = self._distance(j), _uniformity(self.X[:, j]) < _P_UNEVEN
            if (is_uneven or distance <= 1) and self._gives_away(j):
                others = [k for k in kept if k != j][:_MOST_MODELLED]
                if distance == 0 or is_uneven or not any(self._matters(k, [j]) for k in others):
                    reason = "it moves with the output, and does not look designed"
                    return _Suspicion([j], reason, is_clear=distance == 0)
        return None

    def _outside_the_design(self, suspects: list[int], kept: list[int]) -> _Suspicion | None:
        """Find uneven columns between a plain design and the output that it depends on."""
        beside = self._beside_the_outputs(suspects, kept)
        design = [j for j in kept if j not in beside]
        uneven = [
            j
            for j in beside
            if _uniformity(self.X[:, j]) < _P_UNEVEN and not _looks_normal(self.X[:, j])
        ]
        if len(design) < 2 or len(beside) < len(suspects) or not uneven:
            return None
        for y in self.Y.T[np.ptp(self.Y, axis=0) > 0]:
            is_related = any(stats.spearmanr(self.X[:, j], y).pvalue < _P_RELATED for j in uneven)
            if is_related or self._error(y, kept) < _MATTERS * self._error(y, design):
                return _Suspicion(uneven, "it does not look designed, as the other inputs do")
        return None

    def _in_step(self, unnamed: list[int], kept: list[int]) -> _Suspicion | None:
        """Find a monotone function of an input, which may look as designed as that input."""
        # Two switches can agree by chance, or by the aliasing of a small design.
        numeric = [j for j in kept if self._is_free_number[j] and len(np.unique(self.X[:, j])) > 2]
        if len(numeric) < 2:
            return None
        correlation = np.corrcoef(stats.rankdata(self.X[:, numeric], axis=0).T)
        for pair in np.argwhere(np.triu(np.abs(correlation) > _IN_STEP, 1)):
            if columns := [numeric[i] for i in pair if numeric[i] in unnamed]:
                reason = "it moves in step with another column"
                return _Suspicion(columns, reason, is_clear=len(columns) == 1)
        return None

    def _named_alike(self, suspects: list[int], kept: list[int]) -> _Suspicion | None:
        alike = [j for j in suspects if self.roles.inputs[j] in self.roles.numbered_alike]
        columns = self._beside_the_outputs(alike, kept)
        reason = "it is named like one, and stands beside one"
        return _Suspicion(columns, reason) if columns else None


# Whether one column looks designed


def _has_levels(x: Array) -> bool:
    return 2 * len(np.unique(x)) <= len(x)


def _scales(x: Array) -> list[Array]:
    return [x, np.log(x)] if x.min() > 0 else [x]


def _uniformity(x: Array) -> float:
    """Return a p-value of uniformity: chi-squared for levels, and else Cramér-von Mises.

    The latter is the larger of those on the linear and the log scale.
    """
    if _has_levels(x):
        return float(stats.chisquare(np.unique(x, return_counts=True)[1]).pvalue)
    interiors = (np.sort((v - v.min()) / np.ptp(v))[1:-1] for v in _scales(x))
    return max(float(stats.cramervonmises(u, "uniform").pvalue) for u in interiors)


def _looks_designed(x: Array) -> bool:
    """Tell whether values are more even than chance makes them, or are balanced, chosen levels.

    Chosen levels are typed or equally spaced, unlike those of an output of a grid's inputs.
    """
    if not _has_levels(x):
        return _uniformity(x) > _P_DESIGNED
    levels = np.unique(x)
    is_balanced = _uniformity(x) > _P_UNEVEN and len(x) >= _RUNS_PER_LEVEL * len(levels)
    are_typed = all(float(f"{level:.{_TYPED_DIGITS}g}") == level for level in levels)
    are_spaced = any(np.allclose(np.diff(v), v[1] - v[0], 1e-3, 0) for v in _scales(levels))
    return is_balanced and (are_typed or are_spaced)


def _looks_normal(x: Array) -> bool:
    """Tell whether values are as near to normal or log-normal as a Latin hypercube of those is."""
    tests = (stats.cramervonmises(stats.zscore(v), "norm") for v in _scales(x))
    return any(test.pvalue > _P_DESIGNED for test in tests)
