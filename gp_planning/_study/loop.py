"""The loop that runs a simulator, refits, and decides when to stop."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding, Kind, as_warnings, emit
from gp_planning._base.parallel import count_workers, on_every_worker
from gp_planning._base.types import Array
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import Batch, spread_out
from gp_planning._goals.accuracy import OpenEndedGoal
from gp_planning._goals.goal import Standing
from gp_planning._goals.questions.result import Estimate
from gp_planning._space.failures import SAFE_ODDS
from gp_planning._space.filling import unused
from gp_planning._space.frames import as_array
from gp_planning._space.ladder import Ladder, ladder_of
from gp_planning._study.command import Command
from gp_planning._study.processes import stop
from gp_planning._study.refitting import constant_outputs, fit_study_model
from gp_planning._study.rules import Rules
from gp_planning._study.run_log import FALSE_START, RunLog
from gp_planning._study.runs import Run
from gp_planning._study.spending import batch_length, within_a_batch
from gp_planning._study.step import Fitted, Step
from gp_planning._study.study_runs import Missing, WorkingRegion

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
    """One call's state.

    Attributes
    ----------
    fitted, error, estimate, history
        The last model, how it stands against the goal, and the errors so far by size.
    jackknife_variance, sri
        The last batch's largest jackknife variance, and its relative change from the one before.
    working
        The region in which runs work, as of the last fit.
    """

    simulator: Callable[..., Any]
    rules: Rules
    log: RunLog
    fitted: Fitted | None = None
    error: float | None = None
    estimate: Estimate | None = None
    history: dict[int, float] = field(default_factory=dict)
    jackknife_variance: float | None = None
    sri: float | None = None
    working: WorkingRegion = field(init=False)

    def __post_init__(self) -> None:
        self.working = WorkingRegion(self.rules.region, self.log.points()[:0])

    @property
    def _is_held_up(self) -> bool:
        """Whether the goal cannot even be assessed, for want of runs that end."""
        return self.working.unfinished is not None and self.rules.goal.needs_whole_region

    @property
    def _outputs_read(self) -> Sequence[int]:
        return self.rules.outputs_read(self.log.modelled_names)

    @property
    def _ladder(self) -> Ladder | None:
        """Any levels of fidelity, with the costs that are known by now."""
        return ladder_of(self.log.study_runs().priced(self.rules.region))

    def _affordable(self, points: Array) -> Array:
        """Keep the first points that a budget in cost allows. One in seconds waits for timings."""
        if (ladder := self._ladder) is None or ladder.fidelity.costs is None:
            return points
        return self.rules.budget.affordable(ladder, points, self.log.points())

    def _missing(self) -> Missing:
        return self.log.study_runs().missing(self.rules.region)

    def _step(self, reason: str | None, findings: tuple[Finding, ...] = ()) -> Step:
        region, log, failed = self.rules.region, self.log, self.log.points(is_ok=False)
        if reasons := log.reasons():
            findings += (kinds.PROGRAM_FAILED(len(failed), reason=reasons[-1]),)
        elif len(failed):
            findings += (kinds.SIMULATOR_GAVE_NAN(len(failed)),)
        if count := len(log.cut_short()):
            findings += (kinds.INTERRUPTED_RUNS(count),)
        findings += tuple(self.working.findings)
        if log.file is not None:
            findings += tuple(log.file.findings)
        failures, ladder = self.working.failures, ladder_of(self.working.region)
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
            failing_share=None if failures is None else failures.share,
            estimate=self.estimate,
            cost=float(ladder.costs(log.points()).sum())
            if ladder and ladder.fidelity.costs
            else None,
            _fitted=self.fitted,
            _findings=findings,
        )

    def _refit(self) -> Standing | None:
        """Fit a model to the runs and assess it. There is none while the outputs say nothing."""
        rules, runs, goal = self.rules, self.log.study_runs(), self.rules.goal
        self.working = runs.working_region(lambda _: rules.region)
        fit = fit_study_model(rules.template, runs, self.working, goal.options.deterministic)
        if fit is None or not set(fit.varying or self._outputs_read) & set(self._outputs_read):
            return None
        if self._is_held_up:
            goal = OpenEndedGoal(goal.options, goal.method)
        self.fitted = Fitted(fit, goal)
        return self.fitted.assess()

    def _record(self, standing: Standing | None) -> None:
        """Keep what the steps report of a standing."""
        self.error = self.estimate = None
        if standing is None or self.fitted is None or self._is_held_up:
            return
        self.error = standing.error
        self.estimate = standing.estimate and standing.estimate._worded()
        if (error := standing.tracked_error) is not None:
            self.history[len(self.log.outputs())] = error
        self.fitted = replace(self.fitted, follow_ups=standing.known_follow_ups)

    def _choose(self, standing: Standing | None) -> Batch:
        """Choose the next batch, clear of any part in which runs fail."""
        rules, n = self.rules, len(self.log.runs)
        ladder = None if standing is None else self._ladder
        most = rules.batch_size if ladder is None else batch_length(ladder, rules.batch_size)
        k, rng = int(np.clip(rules.max_runs - n, 1, most)), rules.rng(n)
        failures, candidates = self.working.failures, rules.candidates
        safe = None if failures is None else failures.working(SAFE_ODDS)
        if safe is not None and candidates is not None:
            candidates = candidates[safe.allows(candidates)]
        if standing is None:
            return Batch(spread_out(safe or rules.region, k, self.log.points(), candidates, rng))
        region = standing.problems[0].region
        if safe is not None:
            region = replace(safe, order=region.order)
        failed = self.log.points(is_ok=False)
        counts = None
        if ladder is not None and standing.is_unconfirmed:  # Only runs at the top can confirm it.
            k = min(k, rules.batch_size)
            counts = k * np.eye(len(ladder), dtype=int)[-1]
        batch = standing.propose(BatchRequest(region, k, failed, candidates, rng), counts)
        if ladder is not None:
            batch = replace(batch, points=within_a_batch(ladder, batch.points, rules.batch_size))
        before, now = self.jackknife_variance, batch.jackknife_variance
        self.jackknife_variance, self.sri = now, abs(now / before - 1) if before and now else None
        return batch

    def _has_a_result(self) -> bool:
        return any(map(self.log.works, self.log.runs))

    def _run(self, points: Array) -> bool:
        """Run the points, and say whether all were. A program whose first all fail gets no more."""
        log, options = self.log, self.rules.run_options
        if isinstance(self.simulator, Command) and len(points) and not self._has_a_result():
            count = max(FALSE_START, count_workers(options["n_jobs"]))
            log.run(self.simulator, points[:count], **options)
            if not self._has_a_result() and len(log.runs) >= min(FALSE_START, self.rules.max_runs):
                return False
            points = points[count:]
        ladder = ladder_of(self.rules.region) if options["vectorized"] else None
        rungs = np.zeros(len(points)) if ladder is None else ladder.rungs(points)
        for rung in np.unique(rungs):  # A call is timed as a whole, so each level gets its own.
            log.run(self.simulator, points[rungs == rung], **options)
        return True

    def _retry(self, given_up: Array) -> None:
        """Try again the points that were cut short, but for those already `given_up`.

        If the goal needs the whole region, a point that is now given up has a neighbour run in
        its place, until one ends or they show a part of the region in which none does.
        """
        rules, log = self.rules, self.log
        while (room := rules.max_runs - len(log.runs)) > 0:
            missing = self._missing()
            points, lost = missing.due, unused(rules.region, missing.given_up, given_up)
            if not len(points) and len(lost) and rules.goal.needs_whole_region:
                if missing.unfinished_part():
                    return
                points, given_up = rules.neighbours(lost, log.points()), missing.given_up
            points = self._affordable(points)
            if not len(points) or log.failures_in_a_row() >= _MAX_FAILURES_IN_A_ROW:
                return
            log.run(self.simulator, points[:room], **rules.run_options)

    def _to_be_timed(self, ladder: Ladder, pilot: Array) -> Array:
        """Give a new point at each level that has no cost, no timed run and none in the pilot."""
        region, taken = self.rules.region, np.vstack([self.log.points(), pilot])
        seconds = self.log.study_runs().seconds_by_rung(region)
        if ladder.fidelity.costs is not None or seconds is None:
            return pilot[:0]
        rungs = np.flatnonzero(np.isnan(seconds) & (ladder.counts(pilot) == 0))
        points = spread_out(region, len(rungs), taken, None, self.rules.rng(len(taken)))
        return ladder.at(points, rungs[: len(points)])

    def _first_points(self) -> Array:
        """Give the rest of the pilot, and again any points for want of which a study stopped."""
        rules, log, missing = self.rules, self.log, self._missing()
        pilot = rules.rest_of_pilot(log.points())
        if (ladder := self._ladder) is not None:
            pilot = np.vstack([pilot, self._to_be_timed(ladder, pilot)])
            pilot = self._affordable(pilot)[: max(rules.max_runs - len(log.runs), 0)]
        if rules.goal.needs_whole_region and missing.unfinished_part():
            room = max(rules.max_runs - len(log.runs) - len(pilot), 0)
            return np.vstack([pilot, missing.given_up[:room]])
        return pilot

    def _constant_outputs(self, standing: Standing | None) -> tuple[Finding, ...]:
        """Report the goal's outputs that have no model because they never changed."""
        if standing is not None and self.fitted is not None and self.fitted.fit.varying is None:
            return ()
        runs = self.log.study_runs()
        Y, places = runs.finished[1], self.log.modelled or range(runs.Y.shape[1])
        names = runs.outputs or tuple(f"y{j}" if self.log.width != 1 else "y" for j in places)
        share = 1 - (1 - _SEARCH_CONFIDENCE) ** (1 / max(len(Y), 1))
        return tuple(
            kinds.CONSTANT_OUTPUT(Y[0, j].item(), name=names[j], n_runs=len(Y), share=share)
            for j in constant_outputs(Y)
            if j in self._outputs_read
        )[:_MOST_CONSTANTS]

    def _end(self) -> None:
        if isinstance(self.simulator, Command):
            on_every_worker(stop, self.simulator._study)
        self.log.end()

    def _advance(self, points: Array) -> tuple[Step, Array]:
        """Run the points and refit. Give the step, and the points for the next one."""
        rules, log = self.rules, self.log
        given_up = self._missing().given_up
        if not self._run(points):
            return self._step("failures"), points[:0]
        self._retry(given_up)
        standing = self._refit()
        self._record(standing)
        is_met = standing is not None and standing.is_met and standing.is_explored
        dead_end = None if standing is None else standing.dead_end
        batch, flat = self._choose(standing), self._constant_outputs(standing)
        following = self._affordable(batch.points)
        is_grown = len(log.outputs()) >= (rules.flat_runs if flat else rules.min_runs)
        is_blind = self.working.is_blind or self._is_held_up
        reasons = {
            "target": is_grown and is_met and not is_blind,
            "sri": is_grown and self.sri is not None and self.sri < (rules.sri_limit or 0),
            "question": is_grown and dead_end is not None,
            "unfinished": self._is_held_up,
            "constant": is_grown and bool(flat) and standing is None,
            "budget": len(log.runs) >= rules.max_runs or (len(batch.points) and not len(following)),
            "failures": len(points) > 0 and log.failures_in_a_row() >= _MAX_FAILURES_IN_A_ROW,
            "candidates": not len(batch.points),
        }
        reason = next((name for name, holds in reasons.items() if holds), None)
        findings = (*batch.findings, *filter(None, [dead_end]), *(flat if reason else ()))
        return self._step(reason, tuple(dict.fromkeys(findings))), following

    def steps(self, given: list[Run]) -> Generator[Step, None, None]:
        """Yield each step. The log is released before the last, so that a caller can resume."""
        told: set[Kind] = set()
        try:
            self.log.begin(given)
            points = self._first_points()
            while True:
                step, points = self._advance(points)
                by_kind = {finding.kind: finding for finding in step._findings}
                emit(as_warnings(by_kind[kind] for kind in by_kind if kind not in told))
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
