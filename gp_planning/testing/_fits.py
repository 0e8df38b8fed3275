"""Checks that an adapter's `recipe`, `refit` and `fit_copy` describe one way of fitting."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._diagnostics.health import collapse
from gp_planning._gp.fitting import Fit, fit_recipe, keeps_hyperparameters
from gp_planning._gp.likelihood import Likelihood
from gp_planning._gp.observations import inlier_rows, with_rows
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._gp.registry import adapter_for
from gp_planning._space.frames import as_array
from gp_planning.adapter import FittingAdapter, check_same_runs
from gp_planning.adapter._restating import rescaled_hyper
from gp_planning.emulator import Emulator, Hyper, Recipe

# Fits are checked on this many runs at most, so that any library takes a second or so.
_MOST_RUNS = 120
# Two fits of the same runs may differ by this much log likelihood a run: priors trade some of it
# away, and optimisers stop early. A wrong fit loses several times as much.
_SLACK_PER_RUN = 0.25
# Values that agree to this share are the same, allowing for single precision.
_SAME = 1e-4
# A value that an optimiser has handled moves by more than this share.
_UNTOUCHED = 1e-9
# A recipe that moves a value by more than this share does so for a reason.
_WANTED = 0.1
# The step in a logarithm over which a prior's gradient is checked.
_STEP = 1e-5
# From the library's optimum a right recipe gains next to nothing, and this much log likelihood is
# within the sampling error of one hyperparameter.
_GAIN_ALLOWED = 1.0
# The recipe's search stays within this factor, lest it find another of the likelihood's optima.
_NEARBY = 1.5
# A library's optimiser may stop early, so it gets this many more turns to reach its optimum.
_MORE_TURNS = 4


@dataclass(frozen=True, eq=False)
class _Part:
    """The length scales, the signal or the nugget. `unit` is the library's, in the user's units."""

    name: str
    hyper: Hyper | None
    values: Array
    unit: Array | float


def _parts(emulator: Emulator, by: str = "read") -> list[_Part]:
    assert emulator.form is not None, f"{by} gave no form, so it is not the model of the recipe."
    recipe, scales = emulator.recipe or Recipe(None, None, None), emulator.input_scale
    unit = 1.0 if scales is None else np.where(np.isfinite(scales), scales, 1)
    signal, nugget = emulator.form.variance, np.mean(emulator.noise - emulator.given_noise)
    return [
        _Part("lengthscales", recipe.lengthscales, emulator.form.lengthscales, unit),
        _Part("signal", recipe.signal, np.array([signal]), emulator.output_scale**2),
        _Part("nugget", recipe.nugget, np.array([nugget]), emulator.output_scale**2),
    ]


def _assert_within(hyper: Hyper, values: Array, what: str) -> None:
    inside = (values >= hyper.low * (1 - _SAME)) & (values <= hyper.high * (1 + _SAME))
    assert (inside | np.isinf(values)).all(), (
        f"The recipe's bounds, {hyper.low} to {hyper.high}, leave out {what}, {values}."
    )


def _check_prior(prior: Callable[[Array], tuple[float, Array]], part: _Part) -> None:
    """Assert that a prior's gradient is that of its density, by central differences."""
    steps = np.exp(_STEP * np.eye(len(part.values)))
    gradient = [
        (prior(part.values * s)[0] - prior(part.values / s)[0]) / (2 * _STEP) for s in steps
    ]
    assert np.allclose(prior(part.values)[1], gradient, rtol=_SAME, atol=_SAME), (
        f"The recipe's prior on the {part.name} gives a gradient that is not its density's."
    )


def _check_recipe(emulator: Emulator) -> None:
    """Assert that the recipe admits the model as it is."""
    assert emulator.recipe is not None
    assert emulator.recipe.mean in ("fixed", "sample", "fitted"), (
        f"The recipe's mean, {emulator.recipe.mean!r}, is not 'fixed', 'sample' or 'fitted'."
    )
    z = emulator.to_latent(emulator.y)
    if emulator.recipe.mean == "sample":
        # The model may have been given a few more runs since it took their mean.
        assert abs(emulator.mean_at(emulator.X).mean() - z.mean()) <= z.std() / np.sqrt(len(z)), (
            "The recipe takes the outputs' mean for the prior's, but the model does not."
        )
    for part in _parts(emulator):
        if part.hyper is not None:
            _assert_within(part.hyper, part.values, f"the model's own {part.name}")
            if part.hyper.log_prior is not None:
                _check_prior(part.hyper.log_prior, part)


def _nearby(part: _Part) -> Hyper | None:
    """Narrow a part's bounds to a neighbourhood of its present values."""
    if part.hyper is None:
        return None
    low = np.maximum(part.hyper.low, part.values / _NEARBY).squeeze()
    high = np.minimum(part.hyper.high, part.values * _NEARBY).squeeze()
    return replace(part.hyper, low=low, high=high)


def _recipe_with(emulator: Emulator, hypers: Iterable[Hyper | None]) -> Recipe:
    """Copy the emulator's recipe with another `Hyper` for each of its `_parts`."""
    assert emulator.recipe is not None
    lengths, signal, nugget = hypers
    return replace(emulator.recipe, lengthscales=lengths, signal=signal, nugget=nugget)


def _local_fit(emulator: Emulator) -> Fit:
    recipe = _recipe_with(emulator, map(_nearby, _parts(emulator)))
    return fit_recipe(replace(emulator, recipe=recipe))


def _gain(emulator: Emulator) -> float:
    """Return the log likelihood that the recipe gains near the emulator's own values."""
    likelihood = Likelihood(emulator)
    return _local_fit(emulator).log_likelihood + likelihood.loss(likelihood.start)[0]


def _check_recipe_at_optimum(emulator: Emulator) -> None:
    """Assert that the recipe would leave the model, taken to be fitted, where it is."""
    gain = _gain(emulator)
    assert gain <= _GAIN_ALLOWED, (
        f"The recipe gains {gain:.3g} in log likelihood on the model's own runs, so it is not the "
        "model's fit. If the model is only partly trained, give it a refit to compare with."
    )


def _under_recipe(emulator: Emulator, fitted: Emulator) -> Emulator:
    """Give a library's fit the emulator's recipe, in the units of any scalers fitted anew."""
    pairs = zip(_parts(emulator), _parts(fitted), strict=True)
    hypers = (rescaled_hyper(old.hyper, new.unit / old.unit) for old, new in pairs)
    return replace(fitted, recipe=_recipe_with(emulator, hypers))


def _check_moves(emulator: Emulator, fitted: Emulator, by: str) -> None:
    """Assert that what the library moved is what the recipe lets move, and no further."""
    assert emulator.recipe is not None
    ratios = {}
    theirs = _parts(fitted, by)
    ours = _parts(_local_fit(_under_recipe(emulator, fitted)).emulator)
    for old, new, wanted in zip(_parts(emulator), theirs, ours, strict=True):
        used = np.isfinite(old.values) & (old.values > 0)
        values = new.values * old.unit / new.unit
        ratios[old.name] = values[used] / old.values[used]
        if old.hyper is not None:
            _assert_within(old.hyper, values, f"the {old.name} that {by} found")
            held = np.allclose(ratios[old.name], 1, rtol=_UNTOUCHED, atol=0)
            assert not held or np.allclose(wanted.values, new.values, rtol=_WANTED, atol=0), (
                f"The recipe frees the {old.name}, but {by} holds that."
            )
        elif not (old.name == "nugget" and emulator.recipe.relative_nugget):
            assert np.allclose(ratios[old.name], 1, rtol=_SAME), (
                f"The recipe holds the {old.name}, but {by} moves that."
            )
    if emulator.recipe.shared_lengthscale:
        assert np.allclose(ratios["lengthscales"], ratios["lengthscales"][0], rtol=_SAME), (
            f"The recipe moves the length scales together, but {by} moves them apart."
        )
    if emulator.recipe.relative_nugget:
        assert np.allclose(ratios["nugget"], ratios["signal"], rtol=_SAME), (
            f"The recipe ties the nugget to the signal, but {by} does not."
        )
    shift = abs(fitted.mean_at(fitted.X).mean() - emulator.mean_at(fitted.X).mean())
    assert (
        emulator.recipe.mean != "fixed" or shift <= _SAME * emulator.to_latent(emulator.y).std()
    ), f"The recipe holds the mean, but {by} moves it."


def _check_recipe_against(emulator: Emulator, fitted: Emulator, by: str) -> None:
    """Assert that the library's fit to other runs, made `by` a named route, is the recipe's too."""
    _check_moves(emulator, fitted, by)
    gain = _gain(_under_recipe(emulator, fitted))
    for _ in range(_MORE_TURNS):
        if gain <= _GAIN_ALLOWED or fitted.refit is None:
            break
        fitted = fitted.refit(np.arange(len(fitted.y)))
        gain = _gain(_under_recipe(emulator, fitted))
    assert gain <= _GAIN_ALLOWED, (
        f"The recipe gains {gain:.3g} in log likelihood on the result of {by}. Either its priors "
        f"are not the library's, or {by} does not train the model."
    )


def _log_likelihood(emulators: Sequence[Emulator]) -> float:
    """Sum the outputs' log likelihoods, since shared hyperparameters trade it among them."""
    return sum(Posterior(emulator).log_likelihood for emulator in emulators)


def _slack(emulators: Sequence[Emulator]) -> float:
    return _SLACK_PER_RUN * sum(len(Posterior(emulator).observations) for emulator in emulators)


def _some_rows(emulator: Emulator) -> Array:
    return np.arange(0, len(emulator.y), (len(emulator.y) - 1) // _MOST_RUNS + 1)


def _assert_runs(fitted: Emulator, X: Array, y: Array, by: str) -> None:
    try:
        check_same_runs(fitted.X, X, "X")
        check_same_runs(fitted.y, y, "y")
    except PlanningError:
        raise AssertionError(f"{by} gave a model of other runs than it was asked for.") from None


def _refitted(emulator: Emulator, rows: Array) -> Emulator:
    assert emulator.refit is not None
    fitted = emulator.refit(rows)
    _assert_runs(fitted, emulator.X[rows], emulator.y[rows], "refit")
    return fitted


def _check_refit(emulators: Sequence[Emulator]) -> list[Emulator]:
    """Check `refit`, and return refits to half of the runs, in which all that is free has moved."""
    halves = [_refitted(emulator, _some_rows(emulator)[1::2]) for emulator in emulators]
    before = [with_rows(emulator, _some_rows(emulator)) for emulator in emulators]
    after = [_refitted(emulator, _some_rows(emulator)) for emulator in emulators]
    loss = _log_likelihood(before) - _log_likelihood(after)
    assert loss <= _slack(after), (
        f"refit lowered the log likelihood by {loss:.3g}. It must start from the model's values, "
        "and train them as the library does."
    )
    return halves


def _other_outputs(problems: Sequence[Problem], X: Array) -> Array:
    """Deal each output's own values out to X by a wavy function.

    Scalers and transforms then stay as they are, and any trained hyperparameter has to move.
    """
    U = problems[0].region.to_unit(X)
    waves = np.sin(6 * U + np.arange(U.shape[1])) @ 2.0 ** -np.arange(U.shape[1])
    shares = (stats.rankdata(waves, "ordinal") - 1) / (len(X) - 1)
    return np.column_stack([np.quantile(problem.emulator.y, shares) for problem in problems])


def _copies(model: Any, problems: Sequence[Problem]) -> list[Emulator]:
    """Read a copy fitted to other runs, or return none if the adapter declines to make one."""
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
    for fitted, y in zip(copies, Y.T, strict=True):
        _assert_runs(fitted, X, y, "fit_copy")
    return copies


def _check_copies(emulators: Sequence[Emulator], copies: Sequence[Emulator]) -> None:
    for emulator, copy in zip(emulators, copies, strict=True):
        if emulator.form is not None:
            family = None if copy.form is None else copy.form.family
            assert family == emulator.form.family, (
                f"fit_copy turned a {emulator.form.family} into a {family}."
            )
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
    can_refit = all(emulator.refit is not None for emulator in emulators)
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
    for place, emulator in enumerate(emulators):
        if emulator.recipe is None:
            continue
        emulator = with_rows(emulator, inlier_rows(emulator)) if emulator.outliers else emulator
        _check_recipe(emulator)
        for fits, by in ((halves, "refit"), (copies, "fit_copy")):
            if fits:
                _check_recipe_against(emulator, fits[place], by)
        if not halves and not copies:
            _check_recipe_at_optimum(emulator)
