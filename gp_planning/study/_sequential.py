"""The loop that runs a simulator, refits, and decides when to stop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_choice, as_count, as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, Kind, PlanningWarning, as_warnings, emit, finding_of
from gp_planning._base.limits import MAX_CONDITIONED_RUNS
from gp_planning._base.parallel import check_jobs
from gp_planning._base.result import Result
from gp_planning._base.types import Array, Seed
from gp_planning._forecast.forecast import forecast
from gp_planning._gp.problem import CONSTANT_OUTPUT, Problem
from gp_planning._gp.reading import read_problems
from gp_planning._gp.registry import fitting_adapter_for
from gp_planning._measures.health import collapse
from gp_planning.designs._jackknife import jackknife_pilot
from gp_planning.designs._next import Batch, Method, choose, read_candidates, spread_out
from gp_planning.modelling._default import MODELS, fit_named
from gp_planning.sizing._target import Target, read_target
from gp_planning.space._arguments import bounds_region
from gp_planning.space._filling import unused
from gp_planning.space._guessing import contradictions
from gp_planning.space._pilot import pilot
from gp_planning.space._region import Region
from gp_planning.space._tables import as_array, has_text
from gp_planning.study._run_log import RunLog, read_log

# So many failures in a row suggest a broken simulator, on which the budget would be wasted.
_MAX_FAILURES_IN_A_ROW = 8
# The loop looks many times, so it stops for a target only when it is met with some room.
_STOP_PROBABILITY = 0.9
# A mean and a variance would use up two runs, and leave nothing for a length scale.
_LEAST_FITTED_RUNS = 3
# The pilot is half of the usual size, since the loop places the other runs better. A single input
# gets its two ends and two points between them, and no budget cuts a pilot below that.
_PILOT_RUNS_PER_INPUT, _LEAST_PILOT = 5, 4
# A pilot alone can look converged by chance, so by default no rule stops before this many more.
_RUNS_BEFORE_STOPPING = 10


@dataclass(frozen=True, eq=False, repr=False)
class Step(Result):
    """Everything so far in `sequential_design`.

    Attributes
    ----------
    X, y
        The finished runs, in the order they were made.
    failed
        The points at which the simulator gave NaN or infinity.
    stop_reason
        None until the last step: "target", "sri", "budget", "candidates" (none are left, or
        no point of a finite space),
        "failures" (too many in a row), "error" or "interrupted".
    error
        With a target: the estimated present error in its terms, for the worst output.
    sri
        For the jackknife: the last relative change in the largest jackknife variance.
    """

    X: Any
    y: Array
    failed: Array
    stop_reason: str | None
    error: float | None
    sri: float | None
    input_names: tuple[str, ...]
    warnings: tuple[PlanningWarning, ...]
    _model: Any = None

    @property
    def model(self) -> Any:
        """The model fitted to X and y. After an error it is the last that was fitted, or None."""
        return self._model


@dataclass(eq=False)
class _Loop:
    simulator: Callable[[Array], Any]
    region: Region
    method: Method
    template: Any
    log: RunLog
    candidates: Array | None
    target: Target | None
    sri_limit: float | None
    n_initial: int
    min_runs: int
    max_runs: int
    batch_size: int
    seed: int
    run_options: dict[str, Any]
    model: Any = None
    error: float | None = None
    sri: float | None = None
    variance: float | None = None

    def _rng(self, n: int) -> np.random.Generator:
        """A function of the size alone, so that a resumed loop goes on as it would have."""
        return np.random.default_rng([self.seed, n])

    def _step(self, reason: str | None, findings: tuple[Finding, ...] = ()) -> Step:
        Y, failed = self.log.Y, self.log.X(finite=False)
        if len(failed):
            findings += (kinds.SIMULATOR_GAVE_NAN(len(failed)),)
        X, y = self.region.as_user_points(self.log.X()), Y[:, 0] if Y.shape[1] == 1 else Y
        labels, failed = self.region.labels, as_array(failed, self.region.types)
        return Step(
            X, y, failed, reason, self.error, self.sri, labels, as_warnings(findings), self.model
        )

    def _pilot(self) -> Array:
        region, taken = self.region, np.reshape(self.log.points, (-1, self.region.n_inputs))
        if not region.is_box and self.candidates is None:
            design = pilot(region, self.n_initial, self._rng(0))
        elif self.method.name == "jackknife" and self.candidates is None:
            design = jackknife_pilot(region, self.n_initial, self._rng(0))
        else:
            design = spread_out(region, self.n_initial, taken[:0], self.candidates, self._rng(0))
        left, missing = unused(region, design, taken), self.n_initial - len(taken)
        if len(left) <= missing:
            return left
        return spread_out(region, missing, taken, self.candidates, self._rng(len(taken)))

    def _fit(self) -> list[Problem]:
        """Refit, and read the model. There are no problems while the outputs say nothing yet."""
        X, Y, region = self.log.X(), self.log.Y, self.region
        if len(X) < _LEAST_FITTED_RUNS:
            return []
        if (np.ptp(Y, axis=0) <= CONSTANT_OUTPUT * np.abs(Y).max(axis=0)).any():
            return []
        if isinstance(self.template, str):
            self.model = fit_named(self.template, region, X, Y)
        else:
            self.model = fitting_adapter_for(self.template).fit_copy(
                self.template, as_array(X, region.types), Y, region.names
            )
        return read_problems(self.model, bounds=region, X=region.as_user_points(X), y=Y)

    def _target_is_met(self, problems: list[Problem]) -> bool:
        self.error = None
        if self.target is None or not problems or any(map(collapse, problems)):
            return False
        errors, met = [], True
        for problem in problems:
            expected = forecast(problem, None, self._rng(0), progress=False)
            if expected is None:
                return False
            curve, sd = expected.curve, problem.emulator.y.std()
            errors.append(self.target.express(curve.present, sd))
            cautious = curve.quantile(np.array(curve.n_runs), _STOP_PROBABILITY)
            met &= bool(cautious <= self.target.as_rmse(sd))
        self.error = float(min(errors) if self.target.kind == "r2" else max(errors))
        return met

    def _choose(self, problems: list[Problem]) -> Batch:
        n = len(self.log.points)
        k, rng = int(np.clip(self.max_runs - n, 1, self.batch_size)), self._rng(n)
        if not problems:
            return Batch(
                spread_out(self.region, k, np.array(self.log.points), self.candidates, rng)
            )
        batch = choose(problems, k, self.method, self.log.X(finite=False), self.candidates, rng)
        before, self.variance = self.variance, batch.jackknife_variance
        self.sri = abs(self.variance / before - 1) if before and self.variance else None
        return batch

    def _advance(self, points: Array) -> tuple[Step, Array]:
        if len(points):
            self.log.run(self.simulator, points, **self.run_options)
        problems = self._fit()
        met, batch = self._target_is_met(problems), self._choose(problems)
        grown = len(self.log.Y) >= self.min_runs
        recent = self.log.outputs[-_MAX_FAILURES_IN_A_ROW:]
        failing = sum(not np.isfinite(y).all() for y in recent) == _MAX_FAILURES_IN_A_ROW
        reasons = {
            "target": grown and met,
            "sri": grown and self.sri is not None and self.sri < (self.sri_limit or 0),
            "budget": len(self.log.points) >= self.max_runs,
            "failures": failing and len(points) > 0,
            "candidates": not len(batch.points),
        }
        reason = next((name for name, holds in reasons.items() if holds), None)
        return self._step(reason, batch.findings), batch.points

    def __iter__(self) -> Iterator[Step]:
        short = len(self.log.points) < self.n_initial
        points = self._pilot() if short else np.empty((0, self.region.n_inputs))
        told: set[Kind] = set()
        while True:
            try:
                step, points = self._advance(points)
            except (Exception, KeyboardInterrupt) as error:
                step = self._step("error" if isinstance(error, Exception) else "interrupted")
                vars(error)["step"] = step
                yield step
                raise
            by_kind = {finding_of(warning).kind: warning for warning in step.warnings}
            emit(warning for kind, warning in by_kind.items() if kind not in told)
            told.update(by_kind)
            yield step
            if step.stop_reason is not None:
                return


def _check_takes_text(model: Any, region: Region) -> None:
    """Try the user's model on made-up outputs, before any real run is spent on it."""
    X = pilot(region, _PILOT_RUNS_PER_INPUT * region.n_inputs, as_rng(None))
    Y = region.to_unit(X).sum(axis=1, keepdims=True)
    try:
        fitting_adapter_for(model).fit_copy(model, as_array(X, region.types), Y, region.names)
    except (ValueError, TypeError) as error:
        raise PlanningError(
            f"model cannot be fitted to levels that are text ({error}). Put an encoder in front "
            "of it, give the levels as numbers, or leave model= out."
        ) from error


def sequential_design(
    simulator: Callable[[Array], Any],
    bounds: Any,
    *,
    method: str = "jackknife",
    max_runs: int = 50,
    min_runs: int | None = None,
    rmse: float | None = None,
    nrmse: float | None = None,
    r2: float | None = None,
    sri: float | None = None,
    X: Any = None,
    y: Any = None,
    model: Any = None,
    n_initial: int | None = None,
    batch_size: int = 1,
    vectorized: bool = False,
    candidates: Any = None,
    variogram: str | None = None,
    estimator: str = "bayes",
    n_terms: int | None = None,
    accuracy: float = 0.05,
    n_jobs: int | None = None,
    progress: bool | None = None,
    rng: Seed = 0,
) -> Iterator[Step]:
    """Run a simulator, refit and choose again, with a `Step` after the pilot and each batch.

    If the simulator raises or the user interrupts, one more step holds every finished run, and
    the exception then goes on with that step as its `step` attribute. A run that gives NaN is
    set aside and counts against the budget.

    Parameters
    ----------
    simulator
        Maps an array (k, d), in the order of `bounds`, to (k,) or (k, outputs). If some level of
        a categorical input is text, it gets a data frame instead.
    max_runs, min_runs
        The budget, and the size before which no other rule stops the loop: by default the pilot
        and ten more. Both count the runs in hand.
    rmse, nrmse, r2
        Stop once the model meets this target with an estimated probability of 90%.
    sri
        For the jackknife: stop once its largest variance changes by less than this share.
    X, y
        Runs in hand, to start or resume from.
    model
        By default, or with "auto", each step fits an `AutoGP`. "plain" fits a Matérn 5/2 model
        with a nugget, which is quicker. Given a Gaussian process of your own, fitted or not, each
        step fits a copy.
    n_initial
        The pilot's size: by default five runs per input, within half of the budget.
    batch_size, n_jobs
        Points chosen at a time, and joblib's workers to run them.
    vectorized
        Hand the simulator each batch whole. By default it gets one row at a time, so that a
        failure loses no other run.

    The other options are those of `next_points`.
    """
    if not callable(simulator):
        raise PlanningError("simulator is not callable. Pass a function from (k, d) to (k,).")
    chosen = Method(method, variogram, estimator, n_terms, accuracy)
    if sri is not None and method != "jackknife":
        raise PlanningError("sri= follows the jackknife variance. Use method='jackknife'.")
    model = "auto" if model is None else model
    if isinstance(model, str):
        as_choice(model, "model", MODELS)
    else:
        fitting_adapter_for(model)
    check_jobs(n_jobs)
    region = bounds_region(bounds)
    d, max_runs = region.n_inputs, as_count(max_runs, "max_runs", most=MAX_CONDITIONED_RUNS)
    if n_initial is None:
        usual = _LEAST_PILOT if d == 1 else _PILOT_RUNS_PER_INPUT * d
        n_initial = min(usual, max(max_runs // 2, d + 2, _LEAST_PILOT), max_runs)
    n_initial = as_count(n_initial, "n_initial", most=max_runs)
    loop = _Loop(
        simulator,
        region,
        chosen,
        model,
        read_log(region, X, y),
        read_candidates(candidates, region),
        read_target(rmse=rmse, nrmse=nrmse, r2=r2),
        None if sri is None else as_number(sri, "sri"),
        n_initial,
        n_initial + _RUNS_BEFORE_STOPPING
        if min_runs is None
        else as_count(min_runs, "min_runs", most=max_runs),
        max_runs,
        as_count(batch_size, "batch_size", most=chosen.most),
        int(as_rng(rng).integers(2**63)),
        {"vectorized": vectorized, "n_jobs": n_jobs, "progress": progress, "label": "Runs"},
    )
    if loop.candidates is not None and not len(loop.candidates):
        raise PlanningError("No candidate lies within bounds. Check their order and units.")
    if not isinstance(model, str) and has_text(region.types):
        _check_takes_text(model, region)
    in_hand = np.reshape(loop.log.points, (-1, d))
    emit(as_warnings([*region.findings, *contradictions(region, in_hand)]))
    return iter(loop)
