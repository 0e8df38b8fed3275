"""Calls the user's simulator, and loses none of the runs that it finishes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from gp_planning._base.errors import PlanningError
from gp_planning._base.parallel import stream_tasks
from gp_planning._base.types import Array
from gp_planning.space._region import Region


def _simulate(simulator: Callable[[Array], Any], X: Any) -> Array | Exception:
    try:
        values = simulator(X)
        Y = np.asarray(values.detach() if hasattr(values, "detach") else values, dtype=float)
    except Exception as error:  # The other runs of the batch must still come back.
        return error
    Y = np.atleast_1d(Y)
    if Y.ndim > 2 or len(Y) != len(X) or not Y.size:
        return PlanningError(
            f"The simulator gave shape {Y.shape} for {len(X)} point(s). Make it map (k, d) to "
            "(k,), or to (k, outputs)."
        )
    return Y.reshape(len(X), -1)


def _simulate_numbered(simulator: Any, item: tuple[int, Any]) -> tuple[int, Array | Exception]:
    return item[0], _simulate(simulator, item[1])


@dataclass(eq=False)
class RunLog:
    """The runs, each recorded as soon as it is known."""

    region: Region
    points: list[Array] = field(default_factory=list)
    outputs: list[Array] = field(default_factory=list)

    def _rows(self, finite: bool) -> list[int]:
        return [i for i, y in enumerate(self.outputs) if np.isfinite(y).all() == finite]

    def X(self, finite: bool = True) -> Array:
        return np.reshape([self.points[i] for i in self._rows(finite)], (-1, self.region.n_inputs))

    @property
    def Y(self) -> Array:
        rows = [self.outputs[i] for i in self._rows(True)]
        return np.array(rows) if rows else np.empty((0, 1))

    def run(self, simulator: Any, X: Array, vectorized: bool, **parallel: Any) -> None:
        parts = list(enumerate([X] if vectorized else np.split(X, len(X))))
        tables = [(i, self.region.as_simulator_points(part)) for i, part in parts]
        done: dict[int, Array] = {}
        errors = []
        try:
            for i, result in stream_tasks(_simulate_numbered, simulator, tables, **parallel):
                if not isinstance(result, Exception):
                    done[i] = result
                    continue
                errors.append(result)
                if effective_n_jobs(parallel["n_jobs"]) == 1:
                    break
        finally:
            for i in sorted(done):
                self.points += list(parts[i][1])
                self.outputs += list(done[i])
        if errors:
            raise errors[0]


def read_log(region: Region, X: Any, y: Any) -> RunLog:
    log = RunLog(region)
    if (X is None) != (y is None):
        raise PlanningError("X and y go together. Pass both to resume, or neither.")
    if X is not None and len(X):
        points = region.read(X, "X")
        try:
            Y = np.array(y, dtype=float)
        except (TypeError, ValueError):
            Y = np.empty(0)
        if Y.ndim not in (1, 2) or len(Y) != len(points):
            raise PlanningError(f"y does not match X. Pass a number for each of its {len(X)} rows.")
        log.points, log.outputs = list(points), list(Y.reshape(len(points), -1))
    return log
