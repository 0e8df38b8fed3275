"""Checks that a recipe describes the fit that the model's own library makes."""

from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.fitting import Fit, fit_recipe
from gp_planning._gp.likelihood import Likelihood
from gp_planning.adapter._restating import rescaled_hyper
from gp_planning.emulator import Emulator, Hyper

# Values that agree to this share are the same, allowing for single precision.
_SAME = 1e-4
# A value that an optimiser has handled moves by more than the first share, and a recipe that moves
# one by more than the second does so for a reason.
_UNTOUCHED, _WANTED = 1e-9, 0.1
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


def _parts(e: Emulator, by: str = "read") -> list[_Part]:
    assert e.form is not None, f"{by} gave no form, so it is not the model of the recipe."
    hypers = (
        [None] * 3
        if e.recipe is None
        else [e.recipe.lengthscales, e.recipe.signal, e.recipe.nugget]
    )
    scales = (
        1.0 if e.input_scale is None else np.where(np.isfinite(e.input_scale), e.input_scale, 1)
    )
    nugget = np.mean(e.noise - e.given_noise)
    return [
        _Part("lengthscales", hypers[0], e.form.lengthscales, scales),
        _Part("signal", hypers[1], np.array([e.form.variance]), e.output_scale**2),
        _Part("nugget", hypers[2], np.array([nugget]), e.output_scale**2),
    ]


def _assert_within(hyper: Hyper, values: Array, what: str) -> None:
    inside = (values >= hyper.low * (1 - _SAME)) & (values <= hyper.high * (1 + _SAME))
    assert (inside | np.isinf(values)).all(), (
        f"The recipe's bounds, {hyper.low} to {hyper.high}, leave out {what}, {values}."
    )


def _check_prior(part: _Part) -> None:
    assert part.hyper is not None and part.hyper.log_prior is not None
    prior = part.hyper.log_prior
    steps = np.exp(_STEP * np.eye(len(part.values)))
    slopes = [(prior(part.values * s)[0] - prior(part.values / s)[0]) / (2 * _STEP) for s in steps]
    assert np.allclose(prior(part.values)[1], slopes, rtol=_SAME, atol=_SAME), (
        f"The recipe's prior on the {part.name} gives a gradient that is not its density's."
    )


def check_recipe(e: Emulator) -> None:
    """Assert that the recipe admits the model as it is."""
    assert e.recipe is not None
    assert e.recipe.mean in ("fixed", "sample", "fitted"), (
        f"The recipe's mean, {e.recipe.mean!r}, is not 'fixed', 'sample' or 'fitted'."
    )
    z = e.to_latent(e.y)
    if e.recipe.mean == "sample":
        # The model may have been given a few more runs since it took their mean.
        assert abs(e.mean_at(e.X).mean() - z.mean()) <= z.std() / np.sqrt(len(z)), (
            "The recipe takes the outputs' mean for the prior's, but the model does not."
        )
    for part in _parts(e):
        if part.hyper is not None:
            _assert_within(part.hyper, part.values, f"the model's own {part.name}")
            if part.hyper.log_prior is not None:
                _check_prior(part)


def _nearby(part: _Part) -> Hyper | None:
    if part.hyper is None:
        return None
    low = np.maximum(part.hyper.low, part.values / _NEARBY).squeeze()
    high = np.minimum(part.hyper.high, part.values * _NEARBY).squeeze()
    return replace(part.hyper, low=low, high=high)


def _local_fit(e: Emulator) -> Fit:
    assert e.recipe is not None
    lengths, signal, nugget = map(_nearby, _parts(e))
    recipe = replace(e.recipe, lengthscales=lengths, signal=signal, nugget=nugget)
    return fit_recipe(replace(e, recipe=recipe))


def _gain(e: Emulator) -> float:
    likelihood = Likelihood(e)
    return _local_fit(e).log_likelihood + likelihood.loss(likelihood.start)[0]


def check_recipe_at_optimum(e: Emulator) -> None:
    """Assert that the recipe would leave the model, taken to be fitted, where it is."""
    gain = _gain(e)
    assert gain <= _GAIN_ALLOWED, (
        f"The recipe gains {gain:.3g} in log likelihood on the model's own runs, so it is not the "
        "model's fit. If the model is only partly trained, give it a refit to compare with."
    )


def _under_recipe(e: Emulator, fitted: Emulator) -> Emulator:
    """A library's fit with e's recipe, in the units of any scalers that it fitted anew."""
    assert e.recipe is not None
    pairs = zip(_parts(e), _parts(fitted), strict=True)
    lengths, signal, nugget = (rescaled_hyper(old.hyper, new.unit / old.unit) for old, new in pairs)
    recipe = replace(e.recipe, lengthscales=lengths, signal=signal, nugget=nugget)
    return replace(fitted, recipe=recipe)


def _check_moves(e: Emulator, fitted: Emulator, by: str) -> None:
    """What the library moved must be what the recipe lets move, and no further."""
    assert e.recipe is not None
    ratios = {}
    theirs = _parts(fitted, by)
    ours = _parts(_local_fit(_under_recipe(e, fitted)).emulator)
    for old, new, wanted in zip(_parts(e), theirs, ours, strict=True):
        used = np.isfinite(old.values) & (old.values > 0)
        values = new.values * old.unit / new.unit
        ratios[old.name] = values[used] / old.values[used]
        if old.hyper is not None:
            _assert_within(old.hyper, values, f"the {old.name} that {by} found")
            held = np.allclose(ratios[old.name], 1, rtol=_UNTOUCHED, atol=0)
            assert not held or np.allclose(wanted.values, new.values, rtol=_WANTED, atol=0), (
                f"The recipe frees the {old.name}, but {by} holds that."
            )
        elif not (old.name == "nugget" and e.recipe.relative_nugget):
            assert np.allclose(ratios[old.name], 1, rtol=_SAME), (
                f"The recipe holds the {old.name}, but {by} moves that."
            )
    if e.recipe.shared_lengthscale:
        assert np.allclose(ratios["lengthscales"], ratios["lengthscales"][0], rtol=_SAME), (
            f"The recipe moves the length scales together, but {by} moves them apart."
        )
    if e.recipe.relative_nugget:
        assert np.allclose(ratios["nugget"], ratios["signal"], rtol=_SAME), (
            f"The recipe ties the nugget to the signal, but {by} does not."
        )
    shift = abs(fitted.mean_at(fitted.X).mean() - e.mean_at(fitted.X).mean())
    assert e.recipe.mean != "fixed" or shift <= _SAME * e.to_latent(e.y).std(), (
        f"The recipe holds the mean, but {by} moves it."
    )


def check_recipe_against(e: Emulator, fitted: Emulator, by: str) -> None:
    """Assert that the library's fit to other runs, made `by` a named route, is the recipe's too."""
    _check_moves(e, fitted, by)
    gain = _gain(_under_recipe(e, fitted))
    for _ in range(_MORE_TURNS):
        if gain <= _GAIN_ALLOWED or fitted.refit is None:
            break
        fitted = fitted.refit(np.arange(len(fitted.y)))
        gain = _gain(_under_recipe(e, fitted))
    assert gain <= _GAIN_ALLOWED, (
        f"The recipe gains {gain:.3g} in log likelihood on the result of {by}. Either its priors "
        f"are not the library's, or {by} does not train the model."
    )
