"""Checks an adapter's `refit` and `fit_copy`, and has its recipe compared with what they give."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._diagnostics.health import collapse
from gp_planning._gp.conditioning import with_rows
from gp_planning._gp.fitting import keeps_hyperparameters
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._gp.registry import adapter_for
from gp_planning._space.frames import as_array
from gp_planning.adapter import FittingAdapter, check_same_runs
from gp_planning.emulator import Emulator
from gp_planning.testing._recipes import check_recipe, check_recipe_against, check_recipe_at_optimum

# Fits are checked on this many runs at most, so that any library takes a second or so.
_MOST_RUNS = 120
# Two fits of the same runs may differ by this much log likelihood a run: priors trade some of it
# away, and optimisers stop early. A wrong fit loses several times as much.
_SLACK_PER_RUN = 0.25


def _log_likelihood(emulators: Sequence[Emulator]) -> float:
    """Summed over the outputs, since outputs that share hyperparameters trade it among them."""
    return sum(Posterior(e).log_likelihood for e in emulators)


def _slack(emulators: Sequence[Emulator]) -> float:
    return _SLACK_PER_RUN * sum(len(Posterior(e).observations) for e in emulators)


def _some_rows(e: Emulator) -> Array:
    return np.arange(0, len(e.y), (len(e.y) - 1) // _MOST_RUNS + 1)


def _assert_runs(fitted: Emulator, X: Array, y: Array, by: str) -> None:
    try:
        check_same_runs(fitted.X, X, "X")
        check_same_runs(fitted.y, y, "y")
    except PlanningError:
        raise AssertionError(f"{by} gave a model of other runs than it was asked for.") from None


def _refitted(e: Emulator, rows: Array) -> Emulator:
    assert e.refit is not None
    fitted = e.refit(rows)
    _assert_runs(fitted, e.X[rows], e.y[rows], "refit")
    return fitted


def _check_refit(emulators: Sequence[Emulator]) -> list[Emulator]:
    """Returns refits to half of the runs, in which every free hyperparameter will have moved."""
    halves = [_refitted(e, _some_rows(e)[1::2]) for e in emulators]
    before = [with_rows(e, _some_rows(e)) for e in emulators]
    after = [_refitted(e, _some_rows(e)) for e in emulators]
    loss = _log_likelihood(before) - _log_likelihood(after)
    assert loss <= _slack(after), (
        f"refit lowered the log likelihood by {loss:.3g}. It must start from the model's values, "
        "and train them as the library does."
    )
    return halves


def _other_outputs(problems: Sequence[Problem], X: Array) -> Array:
    """Each output's own values, dealt out to X by a wavy function.

    Scalers and transforms then stay as they are, and any trained hyperparameter has to move.
    """
    U = problems[0].region.to_unit(X)
    waves = np.sin(6 * U + np.arange(U.shape[1])) @ 2.0 ** -np.arange(U.shape[1])
    shares = (stats.rankdata(waves, "ordinal") - 1) / (len(X) - 1)
    return np.column_stack([np.quantile(problem.emulator.y, shares) for problem in problems])


def _copies(model: Any, problems: Sequence[Problem]) -> list[Emulator]:
    """The emulators of a copy fitted to other runs, or none if the adapter declines to make one."""
    first, region = problems[0].emulator, problems[0].region
    adapter = None if isinstance(model, Emulator) else adapter_for(model)
    is_whole = len(problems) == problems[0].n_outputs and first.field is None
    if not isinstance(adapter, FittingAdapter) or not is_whole:
        return []
    X = first.X[_some_rows(first)][::-1].copy()
    Y = _other_outputs(problems, X)
    try:
        copy = adapter.fit_copy(model, as_array(X, region.types), Y.copy(), region.names)
    except PlanningError:
        return []
    assert copy is not model, "fit_copy returned the model itself."
    try:
        copies = list(adapter.read(copy, X=region.as_user_points(X), y=Y))
    except PlanningError as error:
        raise AssertionError(f"fit_copy gave a model that cannot be read: {error}") from None
    assert len(copies) == len(problems), f"fit_copy gave {len(copies)} outputs of {len(problems)}."
    for one, y in zip(copies, Y.T, strict=True):
        _assert_runs(one, X, y, "fit_copy")
    return copies


def _check_copies(emulators: Sequence[Emulator], copies: Sequence[Emulator]) -> None:
    for e, copy in zip(emulators, copies, strict=True):
        if e.form is not None:
            family = None if copy.form is None else copy.form.family
            assert family == e.form.family, f"fit_copy turned a {e.form.family} into a {family}."
    if all(copy.refit is not None for copy in copies):
        again = [_refitted(copy, np.arange(len(copy.y))) for copy in copies]
        gain = _log_likelihood(again) - _log_likelihood(copies)
        assert gain <= _slack(copies), (
            f"fit_copy left the model untrained: refit then gained {gain:.3g} in log likelihood."
        )


def _has_trained(emulators: Sequence[Emulator], fits: Sequence[Emulator]) -> bool:
    return not all(map(keeps_hyperparameters, emulators, fits))


def check_fits(model: Any, problems: Sequence[Problem]) -> None:
    """Assert that the recipes, `refit` and `fit_copy` describe one and the same way of fitting."""
    emulators = [problem.emulator for problem in problems]
    can_refit = all(e.refit is not None for e in emulators)
    halves = _check_refit(emulators) if can_refit else []
    copies = _copies(model, problems)
    if copies:
        _check_copies(emulators, copies)
    # A collapsed fit has no gradient, so that no optimiser moves it.
    if halves and copies and not any(map(collapse, problems)):
        # An optimiser can be stuck on one set of runs, so refit has a second chance on the other.
        seconds = [_refitted(copy, _some_rows(copy)[1::2]) for copy in copies]
        by_refit = _has_trained(emulators, halves) or _has_trained(copies, seconds)
        by_copy = _has_trained(emulators, copies)
        assert by_refit or not by_copy, "refit keeps the hyperparameters, but fit_copy trains them."
        assert by_copy or not by_refit, "fit_copy keeps the hyperparameters, but refit trains them."
    for place, e in enumerate(emulators):
        if e.recipe is None:
            continue
        e = with_rows(e, np.setdiff1d(np.arange(len(e.y)), e.outliers)) if e.outliers else e
        check_recipe(e)
        for fits, by in ((halves, "refit"), (copies, "fit_copy")):
            if fits:
                check_recipe_against(e, fits[place], by)
        if not halves and not copies:
            check_recipe_at_optimum(e)
