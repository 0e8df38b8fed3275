"""The runs of a study. None that the simulator finishes is lost, however its batch ends."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.parallel import is_serial, stream_tasks
from gp_planning._base.types import Array
from gp_planning.space._region import Region
from gp_planning.study._calling import Outcome, simulate
from gp_planning.study._log_file import LogFile
from gp_planning.study._run import Run

# Runs that were read back from a log by another program may differ from it by this share.
_READING_SLACK = 1e-12
_KEPT = "What it gave is in this error's step.unread."


def _as_runs(outcome: Outcome, points: Array, first: int) -> list[Run]:
    rows = [None] * len(points) if outcome.Y is None else list(outcome.Y)
    return [
        Run(first + i, x, y, outcome.returned)
        for i, (x, y) in enumerate(zip(points, rows, strict=True))
    ]


@dataclass(eq=False)
class RunLog:
    """The runs in memory, and in `file` too if there is one."""

    region: Region
    file: LogFile | None = None
    runs: list[Run] = field(default_factory=list)

    @property
    def width(self) -> int | None:
        """The number of outputs, once a run has shown it."""
        return next((run.width for run in self.runs if run.width), None)

    def _ordered(self, is_ok: bool) -> list[Run]:
        return sorted((run for run in self.runs if run.is_ok == is_ok), key=lambda run: run.number)

    def points(self, is_ok: bool | None = None) -> Array:
        """The points of the runs that succeeded, of those that did not, or of all."""
        runs = self.runs if is_ok is None else self._ordered(is_ok)
        return np.reshape([run.x for run in runs], (-1, self.region.n_inputs))

    def outputs(self, is_ok: bool = True) -> Array:
        width = self.width or 1
        return np.reshape([run.outputs(width) for run in self._ordered(is_ok)], (-1, width))

    def unread(self) -> list[Run]:
        return [run for run in self._ordered(False) if run.y is None]

    def failures_in_a_row(self) -> int:
        last_ok = max((run.number for run in self.runs if run.is_ok), default=0)
        return sum(run.number > last_ok for run in self.runs)

    def _next_number(self) -> int:
        return 1 + max((run.number for run in self.runs), default=0)

    def _keep(self, runs: Sequence[Run]) -> None:
        """Memory comes first, so that a disk that fails loses nothing."""
        self.runs += runs
        if self.file is not None:
            saved = set(self.file.saved)
            self.file.save([run for run in self.runs if run not in saved], self.width or 1)

    def _record(self, outcome: Outcome, points: Array, first: int) -> None:
        """Keep what a call gave, and raise if it was not a row of outputs for each point."""
        runs, width = _as_runs(outcome, points, first), self.width
        odd = next((run.width for run in runs if width and run.width not in (None, width)), None)
        self._keep([replace(run, y=None, returned=run.y) for run in runs] if odd else runs)
        if odd:
            raise PlanningError(
                f"The simulator gave {odd} output(s) in run {first}, and {width} before. Make it "
                f"give as many each time, with NaN for a run that fails. {_KEPT} If the earlier "
                "run was the odd one, remove it from any log before you resume."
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

    def run(self, simulator: Any, X: Array, vectorized: bool, **parallel: Any) -> None:
        """Run the points. After an error, runs that are with the workers are still waited for."""
        parts, first = [X] if vectorized else np.split(X, len(X)), self._next_number()
        items = [(i, self.region.as_simulator_points(part)) for i, part in enumerate(parts)]
        errors: list[BaseException] = []
        for i, outcome in stream_tasks(simulate, simulator, items, **parallel):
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
        """Take up the runs in the file, and add those of the user's that it lacks."""
        self.runs = [] if self.file is None else self.file.open()
        new = _not_among(given, self.runs)
        widths = Counter(run.width for run in (*self.runs, *new) if run.width)
        if len(widths) > 1:
            raise PlanningError(
                f"The log and y have {' and '.join(map(str, widths))} outputs. "
                "Name another log, or leave X and y out."
            )
        first = self._next_number()
        if new:
            self._keep([replace(run, number=first + i) for i, run in enumerate(new)])

    def end(self) -> None:
        if self.file is not None:
            self.file.close()


def _not_among(given: Sequence[Run], logged: Sequence[Run]) -> list[Run]:
    """Each logged run accounts for one given run at most, so that replicates are kept."""
    if not given or not logged:
        return list(given)
    points, is_free, new = np.array([run.x for run in logged]), np.ones(len(logged), bool), []
    for run in given:
        at_point = np.isclose(points, run.x, rtol=_READING_SLACK, atol=0).all(axis=1)
        twins = (
            j for j in np.flatnonzero(at_point & is_free).tolist() if _same_outputs(run, logged[j])
        )
        if (twin := next(twins, None)) is None:
            new.append(run)
        else:
            is_free[twin] = False
    return new


def _same_outputs(one: Run, other: Run) -> bool:
    if one.y is None or other.y is None or not (one.is_ok and other.is_ok):
        return one.is_ok == other.is_ok
    return len(one.y) == len(other.y) and np.allclose(one.y, other.y, rtol=_READING_SLACK, atol=0)


def given_runs(region: Region, X: Any, y: Any) -> list[Run]:
    """The runs that the user has in hand."""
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
