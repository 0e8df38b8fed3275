"""A better emulator of the same runs, and what it would save."""

import copy
from dataclasses import dataclass, replace
from typing import Any

from gp_planning._autogp.choices import Changes
from gp_planning._autogp.gain import changes_from, measure_gain
from gp_planning._autogp.reading import as_emulator
from gp_planning._autogp.repeats import is_deterministic
from gp_planning._autogp.scatter import measured_noise
from gp_planning._autogp.search import Selection, search
from gp_planning._base import kinds
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import PlanningWarning, as_warnings, emit
from gp_planning._base.limits import MAX_CONDITIONED_RUNS
from gp_planning._base.parallel import run_tasks
from gp_planning._base.result import Page
from gp_planning._base.types import Seed
from gp_planning._diagnostics.holdout import read_holdout
from gp_planning._forecast.options import Options
from gp_planning._goals.target import Target
from gp_planning._gp.problem import Problem, thinned, with_emulator
from gp_planning._gp.registry import library_of
from gp_planning._gp.responses import Response, SingleOutput, is_an_output
from gp_planning._gp.training import read_finished
from gp_planning._planning.consulting import plan_each
from gp_planning._planning.outputs import combined
from gp_planning._planning.plan import Plan
from gp_planning._planning.request import read_request
from gp_planning._planning.training import with_training

# Two forecasts differ by chance. A model is offered on them alone if it needs this share of the
# runs at most, and has this share of the error now.
_FEWER_RUNS, _LESS_ERROR = 0.5, 0.6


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


def _search(options: tuple[bool | None, str, bool | None], problem: Problem) -> Selection:
    """Asking for the mean implies noise, unless the caller, the model or its repeats deny that."""
    e, (told, of, progress) = problem.emulator, options
    if (told := is_deterministic(e, told)) is None and of == "mean":
        told = False
    stated = measured_noise(e)
    return search(e.X, e.y, problem.region, stated=stated, deterministic=told, progress=progress)


def _request_after(
    problem: Problem, selection: Selection, before: Plan, options: Options
) -> tuple[Response, Target, Options]:
    emulator = replace(as_emulator(selection), output_name=problem.emulator.output_name)
    better = with_emulator(problem, emulator)
    if before.noise_floor is not None and options.deterministic is None:
        options = replace(options, deterministic=False)  # The user's model knew of real noise.
    return SingleOutput(better), before._target, options


def _saves_runs(old: Plan, new: Plan) -> bool:
    """Whether the plans show a gain, which one hard run may hide from cross-validation."""
    if old.present_rmse is None or new.present_rmse is None or new.n is None or old.n_holdout:
        return False
    is_fewer = old.n is None or new.n <= _FEWER_RUNS * old.n
    return is_fewer and new.present_rmse <= _LESS_ERROR * old.present_rmse


def improve(
    model: Any,
    *,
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
    rmse, nrmse, r2, rauv
        The target, as in `recommend_n`. One given as `rauv` is replaced by the RMSE that it means
        for your model, since RAUV cannot be compared between kernels.
    of, bounds, inputs, X, y, likelihood, holdout, output
        As in `recommend_n`.
    deterministic, confidence, bootstrap, quick, n_jobs, progress, rng
        As in `recommend_n`, for both plans.
    design
        Both plans are forecasts for "space-filling" runs, and "optimal" gets a warning of that.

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
    given = dict(locals())
    responses, target, options, generator, findings = read_request(**given)
    problems = [problem for response in responses for problem in response.parts]
    if not len(problems[0].emulator.y):
        raise PlanningError("A bare kernel has no runs to fit. Pass a fitted model.")
    if not is_an_output(problems[0]):
        raise PlanningError(
            "improve does not serve a curve or field. Put AutoGP in the place of the model inside "
            "its target transformer, refit, and compare the two plans."
        )
    if options.design == "optimal":
        options = replace(options, design="space-filling")
        findings.append(kinds.COMPARISON_NOT_OPTIMISED())
    requests = [(one, target.between_models(one), options) for one in responses]
    reported = before = plan_each(requests, generator)
    better = model
    if (finished := read_finished(problems, given)) is not None:
        # Finishing is free too, so another model must beat the finished one.
        problems, better = finished.problems, model if finished.model is None else finished.model
        pairs = zip(problems, requests, strict=True)
        before = plan_each([(SingleOutput(one), *old[1:]) for one, old in pairs], generator)
        reported = with_training(reported, before, finished)
    thinnings = [thinned(p, MAX_CONDITIONED_RUNS, copy.deepcopy(generator)) for p in problems]
    parts = [part for part, _ in thinnings]
    inner, outer = (progress, False) if len(parts) == 1 else (False, progress)
    searching = deterministic, of, inner
    selections = run_tasks(
        _search, searching, parts, n_jobs=n_jobs, progress=outer, label="Outputs"
    )
    jobs = list(zip(parts, selections, before, strict=True))
    after = plan_each([_request_after(*job, options) for job in jobs], generator)
    changes = Changes(
        change
        for (part, selection, old), new in zip(jobs, after, strict=True)
        if _saves_runs(old, new)
        or measure_gain(part, selection, read_holdout(SingleOutput(part), holdout), of).is_clear
        for change in changes_from(part, selection)
    )
    plan = plan_before = combined(reported)._worded()
    if changes:
        from gp_planning._autogp.auto import from_selections  # It loads scikit-learn.

        plan = combined(after)._worded()
        better = from_selections(selections, [part.name for part in parts])
        findings += thinnings[0][1] + ([] if finished is None else [finished.finding])
    warnings = (*plan.warnings, *as_warnings(findings))
    emit(warnings)
    return Improvement(changes, plan, plan_before, library_of(model), warnings, better)
