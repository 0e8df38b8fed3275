"""A better emulator of the same runs, and what it would save."""

import copy
from dataclasses import dataclass, replace
from typing import Any

from gp_planning._autogp.choices import Changes
from gp_planning._autogp.cokriging import Fit, search_levels
from gp_planning._autogp.emulators import as_emulator
from gp_planning._autogp.gain import changes_from, measure_gain
from gp_planning._autogp.search import search
from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, PlanningWarning, as_warnings, emit
from gp_planning._base.limits import MAX_CONDITIONED_RUNS
from gp_planning._base.names import USUAL_FRACTION
from gp_planning._base.parallel import run_tasks
from gp_planning._base.result import Page
from gp_planning._base.types import Seed
from gp_planning._diagnostics.holdout import read_holdout
from gp_planning._diagnostics.noise import is_deterministic, measured_noise
from gp_planning._goals.accuracy import AccuracyStanding, Task
from gp_planning._goals.arguments import read_goal, read_options
from gp_planning._goals.goal import read_emulation
from gp_planning._goals.target import FollowUp
from gp_planning._gp.levels import all_runs, at_top_level, has_hidden_levels
from gp_planning._gp.problem import Problem, thinned, with_emulator
from gp_planning._gp.registry import library_of
from gp_planning._gp.responses import SingleOutput, is_an_output
from gp_planning._planning.assembly import combined, plans_of
from gp_planning._planning.plan import Plan
from gp_planning._space.ladder import ladder_of

# Two forecasts differ by chance. A model is offered on them alone if it needs no more than these
# shares of the runs and of the present error.
_FEWER_RUNS = 0.5
_LESS_ERROR = 0.6


@dataclass(frozen=True, eq=False, repr=False)
class Improvement(Page):
    """The answer of `improve`: what a better model would save. Printing it gives the report.

    Attributes
    ----------
    changes
        How the better model differs from yours: a tuple of `Change` that prints as words. It is
        empty if no model is clearly better.
    plan, plan_before
        The plans for the better model and for yours, which are one if there are no changes. If
        your model's training stopped short, `plan_before.training` says so, and the better model
        is one that beats the finished one.
    library
        The package that your model comes from, in whose terms the report gives the changes.
    warnings
        The doubts about `plan`, each a `PlanningWarning`.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> from sklearn.gaussian_process import GaussianProcessRegressor
    >>> from sklearn.gaussian_process.kernels import ConstantKernel, Matern
    >>> X = gpp.Space([(1, 3), (1, 3), (1, 3)]).sample(30)
    >>> y = X[:, 0] ** 3 * X[:, 1] ** 2 / X[:, 2]
    >>> kernel = ConstantKernel() * Matern([1.0] * 3, nu=2.5)
    >>> model = GaussianProcessRegressor(kernel, normalize_y=True).fit(X, y)
    >>> better = gpp.improve(model, nrmse=0.01)
    >>> better.plan.n < better.plan_before.n
    True
    """

    changes: Changes
    plan: Plan
    plan_before: Plan
    library: str
    warnings: tuple[PlanningWarning, ...]
    _model: Any = None
    # How to get the better model, for a reader who has no library to change.
    _remedy: str = ""

    @property
    def model(self) -> Any:
        """A fitted `AutoGP` in your own units, or your own model if none is clearly better.

        If yours stopped short, and has 1,000 runs at most, it is as `finish_training` gives it.
        """
        return self._model


def _check_improvable(problem: Problem) -> None:
    if not len(problem.emulator.y):
        raise PlanningError("A bare kernel has no runs to fit. Pass a fitted model.")
    if has_hidden_levels(problem):
        raise PlanningError(
            "This model keeps its fidelity out of its inputs. Put its runs in one table with a "
            "column for the level, fit AutoGP with a Fidelity there, and compare the two plans."
        )
    if not is_an_output(problem):
        raise PlanningError(
            "improve does not serve a curve or field. Put AutoGP in the place of the model inside "
            "its target transformer, refit, and compare the two plans."
        )


def _search(settings: tuple[bool | None, str, bool | None], problem: Problem) -> Fit:
    """Run the search. Asking for the mean implies noise, unless something else denies that."""
    emulator, (told, of, progress) = problem.emulator, settings
    deterministic = is_deterministic(emulator, told)
    if deterministic is None and of == "mean":
        deterministic = False
    (X, y), ladder = all_runs(emulator), ladder_of(problem.region)
    if ladder and (fit := search_levels(X, y, problem.region, ladder, deterministic, progress)):
        return fit
    stated = measured_noise((problem.whole or problem).emulator)
    return search(
        X, y, problem.region, stated=stated, deterministic=deterministic, progress=progress
    )


def _task_after(task: Task, before: FollowUp, problem: Problem, fit: Fit) -> Task:
    """Set the model that the search found the same task as the user's."""
    emulator = replace(as_emulator(fit), output_name=problem.emulator.output_name)
    if before.errors.noise_floor is not None and task.options.deterministic is None:
        task = task.with_options(deterministic=False)  # The user's model knew of real noise.
    return task._replace(response=SingleOutput(at_top_level(with_emulator(problem, emulator))))


def _saves_runs(old: FollowUp, new: FollowUp) -> bool:
    """Say whether the sizes show a gain, which one hard run may hide from cross-validation."""
    if old.present is None or new.present is None or new.size.n is None or old.brief.n_holdout:
        return False
    is_fewer = old.size.n is None or new.size.n <= _FEWER_RUNS * old.size.n
    ratio = old.brief.target.ratio
    return is_fewer and ratio(new.present) <= _LESS_ERROR * ratio(old.present)


def improve(
    model: Any,
    *,
    tolerance: float | str | None = None,
    fraction: float | str = USUAL_FRACTION,
    rmse: float | None = None,
    nrmse: float | None = None,
    r2: float | None = None,
    rauv: float | None = None,
    of: str = "run",
    bounds: Any = None,
    inputs: Any = None,
    X: Any = None,
    y: Any = None,
    likelihood: Any = None,
    holdout: tuple[Any, Any] | None = None,
    deterministic: bool | None = None,
    design: str = "space-filling",
    confidence: float = 0.9,
    bootstrap: bool | int = False,
    output: int | str | None = None,
    quick: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    rng: Seed = 0,
) -> Improvement:
    """Look for a better model of the same runs, and say how many runs it would save.

    The search is that of `AutoGP`. Its model is offered only if it is clearly better than yours,
    in cross-validation or, given 30 runs or more, on the `holdout`, or if it should need half
    of the runs at most.

    Parameters
    ----------
    model
        A fitted model. It is not changed.
    tolerance, fraction, rmse, nrmse, r2, rauv
        The target, as in `recommend_n`. One given as `rauv` is replaced by the RMSE that it means
        for your model, since RAUV cannot be compared between kernels.
    of, bounds, inputs, X, y, likelihood, holdout, output
        As in `recommend_n`.
    deterministic, design, confidence, bootstrap, quick, n_jobs, progress, rng
        As in `recommend_n`, for both plans.

    Returns
    -------
    Improvement
        The better model, how it differs from yours, and a plan for each.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> from sklearn.gaussian_process import GaussianProcessRegressor
    >>> from sklearn.gaussian_process.kernels import ConstantKernel, Matern
    >>> X = gpp.Space([(1, 3), (1, 3), (1, 3)]).sample(30)
    >>> y = X[:, 0] ** 3 * X[:, 1] ** 2 / X[:, 2]
    >>> kernel = ConstantKernel() * Matern([1.0] * 3, nu=2.5)
    >>> model = GaussianProcessRegressor(kernel, normalize_y=True).fit(X, y)
    >>> better = gpp.improve(model, nrmse=0.01)
    >>> print(better.changes)
    log of y; log of x0, x1, x2; ...
    >>> better.model.predict([[2, 2, 2]]).round(1)
    array([16.])
    """
    options = read_options(
        of=of,
        design=design,
        confidence=confidence,
        holdout=holdout,
        deterministic=deterministic,
        bootstrap=bootstrap,
        quick=quick,
        n_jobs=n_jobs,
        progress=progress,
    )
    generator = as_rng(rng)
    goal = read_goal(
        options,
        generator,
        tolerance=tolerance,
        fraction=fraction,
        rmse=rmse,
        nrmse=nrmse,
        r2=r2,
        rauv=rauv,
    )
    emulation = read_emulation(
        model, bounds=bounds, inputs=inputs, X=X, y=y, likelihood=likelihood, output=output
    )
    _check_improvable(emulation.problems[0])
    asked = goal.assess(emulation, generator)
    assert isinstance(asked, AccuracyStanding)
    tasks = [
        task._replace(target=task.target.between_models(task.response)) for task in asked.tasks
    ]
    given = replace(asked, tasks=tasks)
    plan = plan_before = combined(plans_of(given))._worded()

    # Finishing is free too, so another model must beat the finished one.
    before, finished = given.once_finished, emulation.finished
    subsets = [thinned(p, MAX_CONDITIONED_RUNS, copy.deepcopy(generator)) for p in before.problems]
    parts = [part for part, _ in subsets]
    inner, outer = (progress, False) if len(parts) == 1 else (False, progress)
    fits = run_tasks(
        _search, (deterministic, of, inner), parts, n_jobs=n_jobs, progress=outer, label="Outputs"
    )
    tasks = list(map(_task_after, tasks, before.follow_ups, parts, fits))
    problems = [task.response.parts[0] for task in tasks]
    after = before.of_another(problems, tasks)

    outputs = zip(parts, fits, before.follow_ups, after.follow_ups, strict=True)
    changes = Changes(
        change
        for part, fit, old, new in outputs
        if _saves_runs(old, new)
        or measure_gain(part, fit, read_holdout(SingleOutput(part), holdout), of).is_clear
        for change in changes_from(part, fit)
    )
    better = model if finished is None or finished.model is None else finished.model
    findings: list[Finding] = []
    if changes:
        from gp_planning._autogp.auto import from_ensembles

        plan = combined(plans_of(after))._worded()
        better = from_ensembles(fits, [part.name for part in parts])
        findings += subsets[0][1] + ([] if finished is None else [finished.finding])
    warnings = (*plan.warnings, *as_warnings(findings))
    emit(warnings)
    return Improvement(changes, plan, plan_before, library_of(model), warnings, better)
