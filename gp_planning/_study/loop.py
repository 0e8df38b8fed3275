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
from gp_planning._goals.question_target import dead_end
from gp_planning._goals.questions.inquiry import Inquiry
from gp_planning._goals.questions.precision import half_width
from gp_planning._goals.questions.result import Estimate
from gp_planning._gp.problem import Problem
from gp_planning._planning.next_points import Batch, choose, choose_for, spread_out
from gp_planning._space.failures import SAFE_ODDS, FailureMap, learn_failures, with_failed_points
from gp_planning._space.filling import unused
from gp_planning._space.frames import as_array
from gp_planning._study.command import Command
from gp_planning._study.judging import Fitted, against_target, constant_outputs, fit, relative_error
from gp_planning._study.log_header import FALSE_START
from gp_planning._study.processes import stop
from gp_planning._study.rules import Rules
from gp_planning._study.run import Run
from gp_planning._study.run_log import RunLog
from gp_planning._study.step import Step

# So many failures in a row suggest a broken simulator, on which the budget would be wasted.
_MAX_FAILURES_IN_A_ROW = 8
# Runs that all agree bound the part of the region that differs, with this confidence.
_SEARCH_CONFIDENCE = 0.95
# A report names so many constant outputs at most.
_MOST_CONSTANTS = 3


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
    unfinished: Finding | None = None
    is_blind: bool = False

    def _step(self, reason: str | None, findings: tuple[Finding, ...] = ()) -> Step:
        region, log, failed = self.rules.region, self.log, self.log.points(is_ok=False)
        if reasons := log.reasons():
            findings += (kinds.PROGRAM_FAILED(len(failed), reason=reasons[-1]),)
        elif len(failed):
            findings += (kinds.SIMULATOR_GAVE_NAN(len(failed)),)
        if count := len(log.cut_short()):
            findings += (kinds.CUT_SHORT(count),)
        findings += () if self.unfinished is None else (self.unfinished,)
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
        (X, Y, names), missing, settled = log.usable(), log.missing(), log.settled()
        self.unfinished = missing.unfinished_part(rules.region, settled)
        stuck = missing.as_failures(rules.region, settled)
        failed = np.vstack([log.telling_failures(), stuck])
        found = learn_failures(rules.region, X[np.isfinite(Y).all(axis=1)], failed)
        self.failures = found if found is not None and found.divides else None
        # An error can be that of the rest of the region, once that part is cut off. No answer can.
        is_for_the_rest = rules.asked is None and len(stuck) and self.failures is not None
        self.is_blind = self.unfinished is not None and not is_for_the_rest
        region = rules.region if self.failures is None else self.failures.working()
        facts = rules.target, rules.method.of, names, rules.deterministic
        fitted = fit(rules.template, region, X, Y, *facts)
        if fitted is not None:
            with_failed_points(fitted.model, region.as_user_points(failed))
            asked = None if self.is_blind else rules.asked and replace(rules.asked, failed=failed)
            fitted = replace(fitted, seconds=log.seconds, asked=asked)
            self.fitted, self.options = fitted, fitted.options()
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
        if problems and target is not None and self.fitted is not None:
            plan = self.fitted.plan_for(problems, self.options)
            self.fitted = replace(self.fitted, known_plan=plan)
            self.error, is_met = against_target(plan)
        shown = (
            relative_error(problems, self.options) if problems and target is None else self.error
        )
        if shown is not None:
            self.history[len(self.log.outputs())] = shown
        return is_met and not self.is_blind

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
            return choose_for(
                self.inquiry, problems[0].region, k, failed, candidates, rng, rules.method.of
            )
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

    def _follow_up(self, given_up: Array) -> None:
        """Try again the points that were cut short, but for those already `given_up`.

        A question needs the whole region. So a point that is now given up has a neighbour run in
        its place, until one ends or they show a part of the region in which none does.
        """
        rules, log = self.rules, self.log
        while (room := rules.max_runs - len(log.runs)) > 0:
            missing = log.missing()
            points, lost = missing.due, unused(rules.region, missing.given_up, given_up)
            if not len(points) and len(lost) and rules.asked is not None:
                if missing.unfinished_part(rules.region, log.settled()):
                    return
                points, given_up = rules.neighbours(lost, log.points()), missing.given_up
            if not len(points) or log.failures_in_a_row() >= _MAX_FAILURES_IN_A_ROW:
                return
            log.run(self.simulator, points[:room], **rules.run_options)

    def _first_points(self) -> Array:
        """The rest of the pilot, and once more any points for want of which a question stopped."""
        rules, log, missing = self.rules, self.log, self.log.missing()
        pilot = rules.rest_of_pilot(log.points())
        is_held_up = rules.asked and missing.unfinished_part(rules.region, log.settled())
        again = missing.given_up if is_held_up else pilot[:0]
        return np.vstack([pilot, again[: max(rules.max_runs - len(log.runs) - len(pilot), 0)]])

    def _flat(self, problems: list[Problem]) -> tuple[Finding, ...]:
        """On the outputs that have no model because they never changed."""
        if problems and self.fitted is not None and self.fitted.varying is None:
            return ()
        _, Y, names = self.log.usable()
        Y, places = Y[np.isfinite(Y).all(axis=1)], self.log.judged or range(Y.shape[1])
        names = names or tuple(f"y{j}" if self.log.width != 1 else "y" for j in places)
        share = 1 - (1 - _SEARCH_CONFIDENCE) ** (1 / max(len(Y), 1))
        return tuple(
            kinds.FLAT_OUTPUT(Y[0, j].item(), name=names[j], n_runs=len(Y), share=share)
            for j in constant_outputs(Y)[:_MOST_CONSTANTS]
        )

    def _end(self) -> None:
        if isinstance(self.simulator, Command):
            on_every_worker(stop, self.simulator._study)
        self.log.end()

    def _advance(self, points: Array) -> tuple[Step, Array]:
        rules, log = self.rules, self.log
        given_up = log.missing().given_up
        if not self._run(points):
            return self._step("failures"), points[:0]
        self._follow_up(given_up)
        problems = self._refit()
        is_met, batch = self._target_is_met(problems), self._choose(problems)
        flat = self._flat(problems)
        is_grown = len(log.outputs()) >= (rules.flat_runs if flat else rules.min_runs)
        end = None if is_met else self._dead_end()
        reasons = {
            "target": is_grown and is_met,
            "sri": is_grown and self.sri is not None and self.sri < (rules.sri_limit or 0),
            "question": is_grown and end is not None,
            "unfinished": self.is_blind and rules.asked is not None,
            "constant": is_grown and bool(flat) and not problems,
            "budget": len(log.runs) >= rules.max_runs,
            "failures": len(points) > 0 and log.failures_in_a_row() >= _MAX_FAILURES_IN_A_ROW,
            "candidates": not len(batch.points),
        }
        reason = next((name for name, holds in reasons.items() if holds), None)
        findings = (*batch.findings, *filter(None, [end]), *(flat if reason else ()))
        return self._step(reason, findings), batch.points

    def steps(self, given: list[Run]) -> Generator[Step, None, None]:
        """The log is released before the last step, so that its reader can call again at once."""
        told: set[Kind] = set()
        try:
            self.log.begin(given)
            points = self._first_points()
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
