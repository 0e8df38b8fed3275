"""The loop that runs a simulator, refits, and decides when to stop."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding, Kind, as_warnings, emit
from gp_planning._base.parallel import count_workers, on_every_worker
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._forecast.options import Options
from gp_planning._gp.problem import Problem
from gp_planning.designs._jackknife import jackknife_pilot
from gp_planning.designs._next import Batch, Method, choose, choose_for, spread_out
from gp_planning.questions._inquiry import Inquiry
from gp_planning.questions._precision import half_width
from gp_planning.questions._result import Estimate
from gp_planning.sizing._question_target import dead_end
from gp_planning.sizing._target import Target
from gp_planning.space._failures import SAFE_ODDS, FailureMap, learn_failures, with_failed_points
from gp_planning.space._filling import unused
from gp_planning.space._frames import as_array
from gp_planning.space._pilot import pilot
from gp_planning.space._region import Region
from gp_planning.study._asking import Asked
from gp_planning.study._command import Command
from gp_planning.study._judging import Fitted, against_target, fit, relative_error
from gp_planning.study._log_header import FALSE_START
from gp_planning.study._processes import stop
from gp_planning.study._run import Run
from gp_planning.study._run_log import RunLog
from gp_planning.study._step import Step

# So many failures in a row suggest a broken simulator, on which the budget would be wasted.
_MAX_FAILURES_IN_A_ROW = 8
# This share of a pilot for the mean repeats its first points, which tells noise from misfit.
_REPEATED_SHARE = 0.2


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
    asked: Asked | None = None

    def rng(self, n: int) -> np.random.Generator:
        """A function of the size alone, so that a resumed loop goes on as it would have."""
        return np.random.default_rng([self.seed, n])

    def rest_of_pilot(self, taken: Array) -> Array:
        """The points that bring the runs in hand up to the pilot's size."""
        repeats = int(_REPEATED_SHARE * self.n_initial) if self.method.of == "mean" else 0
        new = self._new_points(self.n_initial - repeats, taken)
        every = np.vstack([taken, new])
        missing = max(self.n_initial - len(every), 0) if repeats and len(every) else 0
        again = (len(every) - self.n_initial + repeats + np.arange(missing)) % max(len(every), 1)
        return np.vstack([new, every[again]])

    def _new_points(self, size: int, taken: Array) -> Array:
        region, missing = self.region, size - len(taken)
        if missing <= 0:
            return taken[:0]
        if self.candidates is None and not region.is_box:
            design = pilot(region, size, self.rng(0))
        elif self.candidates is None and self.method.name == "jackknife":
            design = jackknife_pilot(region, size, self.rng(0))
        else:
            design = spread_out(region, size, taken[:0], self.candidates, self.rng(0))
        left = unused(region, design, taken)
        if len(left) <= missing:
            return left
        return spread_out(region, missing, taken, self.candidates, self.rng(len(taken)))


def _squeezed(Y: Array) -> Array:
    return Y[:, 0] if Y.shape[1] == 1 else Y


@dataclass(eq=False)
class Loop:
    """One call's state."""

    simulator: Callable[..., Any]
    rules: Rules
    log: RunLog
    fitted: Fitted | None = None
    error: float | None = None
    sri: float | None = None
    variance: float | None = None
    options: Options = field(default_factory=Options)
    failures: FailureMap | None = None
    inquiry: Inquiry | None = None
    estimate: Estimate | None = None
    history: dict[int, float] = field(default_factory=dict)

    def _step(self, reason: str | None, findings: tuple[Finding, ...] = ()) -> Step:
        region, log, failed = self.rules.region, self.log, self.log.points(is_ok=False)
        if reasons := log.reasons():
            findings += (kinds.PROGRAM_FAILED(len(failed), reason=reasons[-1]),)
        elif len(failed):
            findings += (kinds.SIMULATOR_GAVE_NAN(len(failed)),)
        share = None if self.failures is None else self.failures.share
        findings += () if share is None else (kinds.FAILING_PART(share),)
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
            failing_share=share,
            estimate=self.estimate,
            _fitted=self.fitted,
            _findings=findings,
        )

    def _refit(self) -> list[Problem]:
        """There are no problems while the outputs say nothing yet."""
        rules, log = self.rules, self.log
        (X, Y, names), failed = log.usable(), log.telling_failures()
        found = learn_failures(rules.region, X[np.isfinite(Y).all(axis=1)], failed)
        self.failures = found if found is not None and found.divides else None
        region = rules.region if self.failures is None else self.failures.working()
        fitted = fit(rules.template, region, X, Y, rules.target, rules.method.of, names)
        if fitted is not None:
            with_failed_points(fitted.model, region.as_user_points(failed))
            asked = rules.asked and replace(rules.asked, failed=failed)
            fitted = replace(fitted, seconds=log.seconds, asked=asked)
        self.fitted, self.options = fitted or self.fitted, Options(of=rules.method.of)
        return [] if fitted is None else fitted.problems()

    def _is_answered(self, problems: list[Problem]) -> bool:
        self.inquiry = self.estimate = None
        if not problems or self.fitted is None or (asked := self.fitted.asked) is None:
            return False
        self.inquiry = inquiry = asked.put_to(problems)
        with one_thread():
            self.estimate = inquiry.estimate._worded()
        if np.isfinite(width := half_width(self.estimate.interval)):
            self.error = self.history[len(self.log.outputs())] = width
        return asked.is_answered(inquiry)

    def _target_is_met(self, problems: list[Problem]) -> bool:
        self.error, is_met, target = None, False, self.rules.target
        if self.rules.asked is not None:
            return self._is_answered(problems)
        if problems and target is not None:
            self.error, is_met = against_target(problems, target, self.options)
        shown = (
            relative_error(problems, self.options) if problems and target is None else self.error
        )
        if shown is not None:
            self.history[len(self.log.outputs())] = shown
        return is_met

    def _dead_end(self) -> Finding | None:
        asked = self.rules.asked
        return (
            None if asked is None or self.inquiry is None else dead_end(self.inquiry, asked.within)
        )

    def _choose(self, problems: list[Problem]) -> Batch:
        rules, n = self.rules, len(self.log.runs)
        k, rng = int(np.clip(rules.max_runs - n, 1, rules.batch_size)), rules.rng(n)
        region, candidates = rules.region, rules.candidates
        if self.failures is not None:
            region = self.failures.working(SAFE_ODDS)
            candidates = None if candidates is None else candidates[region.allows(candidates)]
            problems = [replace(p, region=replace(region, order=p.region.order)) for p in problems]
        if not problems:
            return Batch(spread_out(region, k, self.log.points(), candidates, rng))
        failed = self.log.points(is_ok=False)
        if self.inquiry is not None:
            return choose_for(self.inquiry, problems[0].region, k, failed, candidates, rng)
        batch = choose(problems, k, rules.method, failed, candidates, rng, self.options.truth)
        before, self.variance = self.variance, batch.jackknife_variance
        self.sri = abs(self.variance / before - 1) if before and self.variance else None
        return batch

    def _has_a_result(self) -> bool:
        return any(map(self.log.works, self.log.runs))

    def _run(self, points: Array) -> bool:
        """Whether the runs were all made. A program whose first runs all fail gets no more."""
        log, options = self.log, self.rules.run_options
        if isinstance(self.simulator, Command) and len(points) and not self._has_a_result():
            count = max(FALSE_START, count_workers(options["n_jobs"]))
            log.run(self.simulator, points[:count], **options)
            if not self._has_a_result() and len(log.runs) >= min(FALSE_START, self.rules.max_runs):
                return False
            points = points[count:]
        if len(points):
            log.run(self.simulator, points, **options)
        return True

    def _end(self) -> None:
        if isinstance(self.simulator, Command):
            on_every_worker(stop, self.simulator._study)
        self.log.end()

    def _advance(self, points: Array) -> tuple[Step, Array]:
        rules, log = self.rules, self.log
        if not self._run(points):
            return self._step("failures"), points[:0]
        problems = self._refit()
        is_met, batch = self._target_is_met(problems), self._choose(problems)
        is_grown = len(log.outputs()) >= rules.min_runs
        end = None if is_met else self._dead_end()
        reasons = {
            "target": is_grown and is_met,
            "sri": is_grown and self.sri is not None and self.sri < (rules.sri_limit or 0),
            "question": is_grown and end is not None,
            "budget": len(log.runs) >= rules.max_runs,
            "failures": len(points) > 0 and log.failures_in_a_row() >= _MAX_FAILURES_IN_A_ROW,
            "candidates": not len(batch.points),
        }
        reason = next((name for name, holds in reasons.items() if holds), None)
        return self._step(reason, (*batch.findings, *filter(None, [end]))), batch.points

    def steps(self, given: list[Run]) -> Generator[Step, None, None]:
        """The log is released before the last step, so that its reader can call again at once."""
        told: set[Kind] = set()
        try:
            self.log.begin(given)
            points = self.rules.rest_of_pilot(self.log.points())
            while True:
                step, points = self._advance(points)
                by_kind = {finding.kind: finding for finding in step._findings}
                emit(as_warnings(one for kind, one in by_kind.items() if kind not in told))
                told.update(by_kind)
                if step.stop_reason is not None:
                    break
                yield step
        except GeneratorExit:
            raise
        except BaseException as error:
            self._end()
            step = self._step("error" if isinstance(error, Exception) else "interrupted")
            vars(error)["step"] = step
            yield step
            raise
        finally:
            self._end()
        yield step
