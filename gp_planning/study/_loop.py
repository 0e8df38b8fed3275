"""The loop that runs a simulator, refits, and decides when to stop."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding, Kind, as_warnings, emit, finding_of
from gp_planning._base.types import Array
from gp_planning._gp.problem import Problem
from gp_planning.designs._jackknife import jackknife_pilot
from gp_planning.designs._next import Batch, Method, choose, spread_out
from gp_planning.sizing._target import Target
from gp_planning.space._filling import unused
from gp_planning.space._pilot import pilot
from gp_planning.space._region import Region
from gp_planning.space._tables import as_array
from gp_planning.study._judging import Fitted, against_target, cross_validated, fit
from gp_planning.study._run import Run
from gp_planning.study._run_log import RunLog
from gp_planning.study._step import Step

# So many failures in a row suggest a broken simulator, on which the budget would be wasted.
_MAX_FAILURES_IN_A_ROW = 8


@dataclass(frozen=True, eq=False)
class Rules:
    """The checked options of `sequential_design`."""

    region: Region
    method: Method
    template: Any
    candidates: Array | None
    target: Target | None
    sri_limit: float | None
    n_initial: int
    min_runs: int
    max_runs: int
    batch_size: int
    seed: int
    run_options: dict[str, Any]

    def rng(self, n: int) -> np.random.Generator:
        """A function of the size alone, so that a resumed loop goes on as it would have."""
        return np.random.default_rng([self.seed, n])

    def rest_of_pilot(self, taken: Array) -> Array:
        """The points that bring the runs in hand up to the pilot's size."""
        region, missing = self.region, self.n_initial - len(taken)
        if missing <= 0:
            return taken[:0]
        if self.candidates is None and not region.is_box:
            design = pilot(region, self.n_initial, self.rng(0))
        elif self.candidates is None and self.method.name == "jackknife":
            design = jackknife_pilot(region, self.n_initial, self.rng(0))
        else:
            design = spread_out(region, self.n_initial, taken[:0], self.candidates, self.rng(0))
        left = unused(region, design, taken)
        if len(left) <= missing:
            return left
        return spread_out(region, missing, taken, self.candidates, self.rng(len(taken)))


def _squeezed(Y: Array) -> Array:
    return Y[:, 0] if Y.shape[1] == 1 else Y


@dataclass(eq=False)
class Loop:
    """One call's state."""

    simulator: Callable[[Array], Any]
    rules: Rules
    log: RunLog
    fitted: Fitted | None = None
    error: float | None = None
    sri: float | None = None
    variance: float | None = None
    history: dict[int, float] = field(default_factory=dict)

    def _step(self, reason: str | None, findings: tuple[Finding, ...] = ()) -> Step:
        region, log, failed = self.rules.region, self.log, self.log.points(is_ok=False)
        findings += (kinds.SIMULATOR_GAVE_NAN(len(failed)),) if len(failed) else ()
        findings += () if log.file is None else tuple(log.file.findings)
        return Step(
            X=region.as_user_points(log.points(is_ok=True)),
            y=_squeezed(log.outputs()),
            failed=as_array(failed, region.types),
            stop_reason=reason,
            error=self.error,
            sri=self.sri,
            input_names=region.labels,
            warnings=as_warnings(findings),
            failed_y=_squeezed(log.outputs(is_ok=False)),
            sizes=np.array(list(self.history), dtype=int),
            errors=np.array(list(self.history.values())),
            _unread=tuple(
                (as_array(run.x[None], region.types)[0], run.returned) for run in log.unread()
            ),
            _fitted=self.fitted,
        )

    def _refit(self) -> list[Problem]:
        """There are no problems while the outputs say nothing yet."""
        rules, log = self.rules, self.log
        fitted = fit(
            rules.template, rules.region, log.points(is_ok=True), log.outputs(), rules.target
        )
        self.fitted = fitted or self.fitted
        return [] if fitted is None else fitted.problems()

    def _target_is_met(self, problems: list[Problem]) -> bool:
        self.error, is_met, target = None, False, self.rules.target
        if problems and target is not None:
            self.error, is_met = against_target(problems, target)
        shown = cross_validated(problems) if problems and target is None else self.error
        if shown is not None:
            self.history[len(problems[0].emulator.y)] = shown
        return is_met

    def _choose(self, problems: list[Problem]) -> Batch:
        rules, n = self.rules, len(self.log.runs)
        k, rng = int(np.clip(rules.max_runs - n, 1, rules.batch_size)), rules.rng(n)
        if not problems:
            return Batch(spread_out(rules.region, k, self.log.points(), rules.candidates, rng))
        failed = self.log.points(is_ok=False)
        batch = choose(problems, k, rules.method, failed, rules.candidates, rng)
        before, self.variance = self.variance, batch.jackknife_variance
        self.sri = abs(self.variance / before - 1) if before and self.variance else None
        return batch

    def _advance(self, points: Array) -> tuple[Step, Array]:
        rules, log = self.rules, self.log
        if len(points):
            log.run(self.simulator, points, **rules.run_options)
        problems = self._refit()
        is_met, batch = self._target_is_met(problems), self._choose(problems)
        is_grown = len(log.outputs()) >= rules.min_runs
        reasons = {
            "target": is_grown and is_met,
            "sri": is_grown and self.sri is not None and self.sri < (rules.sri_limit or 0),
            "budget": len(log.runs) >= rules.max_runs,
            "failures": len(points) > 0 and log.failures_in_a_row() >= _MAX_FAILURES_IN_A_ROW,
            "candidates": not len(batch.points),
        }
        reason = next((name for name, holds in reasons.items() if holds), None)
        return self._step(reason, batch.findings), batch.points

    def steps(self, given: list[Run]) -> Generator[Step, None, None]:
        """The log is released before the last step, so that its reader can call again at once."""
        told: set[Kind] = set()
        try:
            self.log.begin(given)
            points = self.rules.rest_of_pilot(self.log.points())
            while True:
                step, points = self._advance(points)
                by_kind = {finding_of(warning).kind: warning for warning in step.warnings}
                emit(warning for kind, warning in by_kind.items() if kind not in told)
                told.update(by_kind)
                if step.stop_reason is not None:
                    break
                yield step
        except GeneratorExit:
            raise
        except BaseException as error:
            self.log.end()
            step = self._step("error" if isinstance(error, Exception) else "interrupted")
            vars(error)["step"] = step
            yield step
            raise
        finally:
            self.log.end()
        yield step
