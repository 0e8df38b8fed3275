"""The runs of a study, and the making of more. None that the simulator finishes is lost."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import listed
from gp_planning._base.parallel import is_serial, stream_tasks
from gp_planning._base.types import Array
from gp_planning._space.region import Region
from gp_planning._study.command import Command, named_values, run_command
from gp_planning._study.log_file import LogFile
from gp_planning._study.log_format import numbered_outputs
from gp_planning._study.program_output import was_cut_short
from gp_planning._study.runs import Run, not_among
from gp_planning._study.simulator import N_SEEDS, Outcome, Raised, as_reason, simulate
from gp_planning._study.study_runs import StudyRuns

# If this many runs fail before any succeeds, the simulator is taken to be wrongly set up.
FALSE_START = 5

# An odd step visits every seed before it repeats, and a long one keeps apart the streams of a
# simulator that counts on from its seed.
_SEED_STEP = 1_327_217_885
_KEPT = "What it gave is in this error's step.unread."


def _seed(base: int | None, number: int) -> int | None:
    """Derive a run's seed from its number, so that no two runs of a study share one."""
    return None if base is None else (base + _SEED_STEP * number) % N_SEEDS


def _as_runs(outcome: Outcome, points: Array, first: int, base: int | None = None) -> list[Run]:
    """Split what one call gave at (k, d) points into runs, which are numbered from `first`."""
    rows = [None] * len(points) if outcome.Y is None else list(outcome.Y)
    return [
        Run(number, x, y, outcome.returned, _seed(base, number), outcome.seconds, outcome.reason)
        for number, (x, y) in enumerate(zip(points, rows, strict=True), first)
    ]


@dataclass(eq=False)
class RunLog:
    """The runs in memory, and in `file` too if there is one.

    Any seeds follow from `seed`. `names` are those of a program's outputs, or of a function's if
    the log `learns_names` from it or from its file. `modelled` are the places of the outputs that
    the study is about, and none stands for all. `check_outputs` gets their names once it can.
    """

    region: Region
    file: LogFile | None = None
    seed: int | None = None
    names: tuple[str, ...] | None = None
    modelled: tuple[int, ...] = ()
    runs: list[Run] = field(default_factory=list)
    learns_names: bool = False
    check_outputs: Callable[[Sequence[str]], Any] | None = None

    @property
    def width(self) -> int | None:
        """Return the number of outputs, once their `names` or a run have shown it."""
        shown = next((run.width for run in self.runs if run.width), None)
        return len(self.names) if self.names else shown

    @property
    def modelled_names(self) -> Sequence[str]:
        """The names by which the model knows its outputs."""
        if self.names:
            return [self.names[j] for j in self.modelled if j < len(self.names)] or self.names
        return numbered_outputs(len(self.modelled) or self.width or 1)

    def check(self) -> None:
        if self.check_outputs is not None and self.width:
            self.check_outputs(self.modelled_names)

    def _learn(self, names: tuple[str, ...] | None) -> None:
        """Take up the outputs' names, unless they cannot be those of the runs so far."""
        if not self.learns_names or not names or set(names) & set(self.region.labels):
            return
        if self.width in (None, len(names)):
            self.names = self.names or names
            if self.file is not None:
                self.file.name_outputs(self.names)

    def _in_order(self, outcome: Outcome) -> Outcome:
        """Put a function's named outputs in the order in which they are kept."""
        self._learn(outcome.names)
        if outcome.Y is None or not outcome.names or set(outcome.names) != set(self.names or ()):
            return outcome
        return replace(outcome, Y=outcome.Y[:, list(map(outcome.names.index, self.names or ()))])

    def _seconds_per_run(self) -> float | None:
        """Divide the time of all the timed runs by the number of those that succeeded."""
        times = [run.seconds for run in self.runs if run.seconds is not None]
        successes = sum(run.is_ok for run in self.runs if run.seconds is not None)
        return sum(times) / successes if successes else None

    def _ordered(self, is_ok: bool) -> list[Run]:
        return sorted((run for run in self.runs if run.is_ok == is_ok), key=lambda run: run.number)

    def points(self, is_ok: bool | None = None) -> Array:
        """Return the (n, d) points of the runs that succeeded, of those that did not, or of all."""
        return self._points_of(self.runs if is_ok is None else self._ordered(is_ok))

    def _points_of(self, runs: Sequence[Run]) -> Array:
        return np.reshape([run.x for run in runs], (-1, self.region.n_inputs))

    def outputs(self, is_ok: bool = True) -> Array:
        width = self.width or 1
        return np.reshape([run.outputs(width) for run in self._ordered(is_ok)], (-1, width))

    def study_runs(self) -> StudyRuns:
        """Return the runs so far, with only the outputs that are modelled."""
        X = np.vstack([self.points(is_ok=True), self.points(is_ok=False)])
        Y = np.vstack([self.outputs(is_ok=True), self.outputs(is_ok=False)])
        names = self.names
        if self.modelled and self.width:
            if max(self.modelled) >= self.width:
                raise PlanningError(f"The simulator gives {self.width} output(s). Lower output=.")
            Y, names = Y[:, list(self.modelled)], names and tuple(names[j] for j in self.modelled)
        is_known = np.isfinite(Y)
        is_used, Y = is_known.any(axis=1), np.where(is_known, Y, np.nan)
        failed, seconds = self._telling_failures(), self._seconds_per_run()
        timed = [run for run in self.runs if run.seconds is not None and self.works(run)]
        timings = np.column_stack(
            [self._points_of(timed), np.array([run.seconds for run in timed])]
        )
        return StudyRuns(X[is_used], Y[is_used], failed, self.cut_short(), names, seconds, timings)

    def works(self, run: Run) -> bool:
        """Tell whether a run gave all the outputs that are modelled."""
        if run.is_ok or not self.modelled or run.y is None or len(run.y) <= max(self.modelled):
            return run.is_ok
        return bool(np.isfinite(run.y[list(self.modelled)]).all())

    def _of_this_simulator(self) -> list[Run]:
        superseded = {} if self.file is None else self.file.superseded
        runs = (run for run in self.runs if run not in superseded)
        return sorted(runs, key=lambda run: run.number)

    def _is_cut_short(self, run: Run) -> bool:
        return not run.width and was_cut_short(run.reason)

    def cut_short(self) -> Array:
        """Return the point of each run that timed out or was ended from outside."""
        return self._points_of(list(filter(self._is_cut_short, self._of_this_simulator())))

    def _telling_failures(self) -> Array:
        """Return the points that failed by themselves, but for a false start of the set-up."""
        runs = self._of_this_simulator()
        first_ok = min((run.number for run in runs if self.works(run)), default=0)
        failed = [run for run in runs if run.y is not None and not self.works(run)]
        later = [run for run in failed if run.number > first_ok]
        failed = later if len(failed) - len(later) >= FALSE_START else failed
        return self._points_of([run for run in failed if not self._is_cut_short(run)])

    def reasons(self) -> list[str]:
        """List why runs failed, where that is known, from the first to the last."""
        return [run.reason for run in self._ordered(False) if run.reason]

    def unread(self) -> list[Run]:
        return [run for run in self._ordered(False) if run.y is None]

    def failures_in_a_row(self) -> int:
        """Count the failures since a run worked. A point that was cut short twice counts once."""
        last_ok = max((run.number for run in self.runs if self.works(run)), default=0)
        later = [run for run in self._of_this_simulator() if run.number > last_ok]
        cut_short = [tuple(run.x) for run in later if self._is_cut_short(run)]
        return len(later) - len(cut_short) + len(set(cut_short))

    def _next_number(self) -> int:
        return 1 + max((run.number for run in self.runs), default=0)

    def _keep(self, runs: Sequence[Run]) -> None:
        """Store runs, first in memory, so that a disk that fails loses nothing."""
        self.runs += runs
        if self.file is not None:
            self.file.save(self.runs, self.width or 1)

    def _record(self, outcome: Outcome, points: Array, first: int) -> None:
        """Keep what a call gave, and raise if it was not a row of outputs for each point."""
        runs, width = _as_runs(self._in_order(outcome), points, first, self.seed), self.width
        other_width = next(
            (run.width for run in runs if width and run.width not in (None, width)), None
        )
        self._keep([replace(run, y=None, returned=run.y) for run in runs] if other_width else runs)
        if other_width:
            raise PlanningError(
                f"The simulator gave {other_width} output(s) in run {first}, and {width} before. "
                f"Make it give as many each time, with NaN for a run that fails. {_KEPT} If the "
                "earlier run was the odd one, remove it from any log before you resume."
            )
        if outcome.Y is None:
            value = outcome.returned
            what = (
                f"shape {value.shape}" if hasattr(value, "shape") else f"a {type(value).__name__}"
            )
            raise PlanningError(
                f"The simulator gave {what} for {len(points)} point(s). Make it map (k, d) to real "
                f"numbers of shape (k,), or (k, outputs). {_KEPT}"
            )
        self.check()

    def _outcomes(
        self, simulator: Any, parts: list[Array], first: int, vectorized: bool, **parallel: Any
    ) -> Iterator[tuple[int, Outcome]]:
        """Call the simulator on each part, and yield the part's place and outcome as it ends."""
        region, is_program = self.region, isinstance(simulator, Command)
        seeds: list[Any] = [_seed(self.seed, first + i) for i in range(sum(map(len, parts)))]
        if vectorized and self.seed is not None:
            seeds = [np.array(seeds)]

        points = [
            named_values(X, region) if is_program else region.as_simulator_points(X) for X in parts
        ]
        items = [(i, point, first + i, seeds[i]) for i, point in enumerate(points)]
        task: Any = run_command if is_program else simulate
        return stream_tasks(task, simulator, items, only_waits=is_program, **parallel)

    def run(self, simulator: Any, X: Array, vectorized: bool, **parallel: Any) -> None:
        """Run the points. After an error, runs that are with the workers are still waited for."""
        X = simulator._rounded(X, self.region) if isinstance(simulator, Command) else X
        parts, first = [X] if vectorized else np.split(X, len(X)), self._next_number()
        errors: list[BaseException] = []
        # What a program's run raises is about its set-up, and what a batch does has no one point.
        may_fail = not (vectorized and len(X) > 1) and not isinstance(simulator, Command)
        raised = Raised(self.file.path if self.file and may_fail else None)
        for i, outcome in self._outcomes(simulator, parts, first, vectorized, **parallel):
            cause = outcome.error
            if cause is not None and raised.is_a_failure(cause, parts[i][0], self.reasons()):
                nothing = np.full((1, 1), np.nan)
                outcome = Outcome(nothing, seconds=outcome.seconds, reason=as_reason(cause))
            try:
                if outcome.error is None:
                    self._record(outcome, parts[i], first + i)
                else:
                    errors.append(outcome.error)
            except PlanningError as error:
                errors.append(error)
            if errors and is_serial(parallel["n_jobs"]):
                break
        if errors:
            raise errors[0]

    def begin(self, given: Sequence[Run]) -> None:
        """Take up the runs in the file, add those of the user's that it lacks, and migrate it."""
        self.runs = [] if self.file is None else self.file.open()
        new = not_among(given, self.runs)
        widths = Counter(run.width for run in (*self.runs, *new) if run.width)
        widths.update([len(self.names)] if self.names else [])
        if len(widths) > 1:
            raise PlanningError(
                f"The log, y and the simulator have {' and '.join(map(str, widths))} outputs. "
                "Name another log, or leave X and y out."
            )
        logged = None if self.file is None or self.file.columns is None else self.file.columns.names
        if self.learns_names and logged and self.names not in (None, logged):
            raise PlanningError(
                f"The log has the outputs {listed(logged)}, and y has {listed(self.names or ())}. "
                "Name another log, or give y the same columns in the same order."
            )
        self._learn(logged or self.names)
        first = self._next_number()
        if new or (self.file is not None and self.file.is_outdated):
            self._keep([replace(run, number=first + i) for i, run in enumerate(new)])

    def end(self) -> None:
        if self.file is not None:
            self.file.close()


def given_runs(region: Region, X: Any, y: Any) -> list[Run]:
    """Read the runs that the user has in hand."""
    if (X is None) != (y is None):
        raise PlanningError("X and y go together. Pass both to resume, or neither.")
    if X is None or not len(X):
        return []
    points = region.read(X, "X")
    try:
        Y = np.array(y, dtype=float)
    except (TypeError, ValueError):
        Y = np.empty(0)
    if Y.ndim not in (1, 2) or len(Y) != len(points):
        raise PlanningError(f"y does not match X. Pass a number for each of its {len(X)} rows.")
    return _as_runs(Outcome(Y.reshape(len(points), -1)), points, 1)
