"""`in_other_units` carries every field of an emulator over, whatever stands around the model."""

from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import gp_planning as gpp
from gp_planning.adapter import (
    Companions,
    Emulator,
    Field,
    Form,
    Hyper,
    Log,
    LowerRuns,
    Parameter,
    Recipe,
    Scaling,
    Search,
    Transform,
    in_other_units,
)
from tests.helpers import cube, sobol, wavy

U, P = sobol(20, 2), sobol(5, 2, 1)
SHIFT, WIDTH = np.array([5.0, -300]), np.array([2.0, 900])
INPUTS, OUTPUT = Scaling(SHIFT, WIDTH), Scaling(7.0, 3.0)
FORM, Q = Form("matern", [0.5, 2.0], 4.0, 2.5), SHIFT + WIDTH * P
BARE = Emulator(FORM, U, wavy(U), np.full(20, 0.02), np.full(20, 0.01), form=FORM)
FULL = replace(
    BARE,
    noise_is_measured=True,
    new_noise=lambda X: X[:, 0],
    mean=wavy,
    recipe=Recipe(Hyper(0.1, 10.0), Hyper(1.0, 5.0), Hyper(0.01, 1.0)),
    refit=lambda rows: replace(BARE, X=U[rows], y=wavy(U[rows])),
    posterior=lambda X: (X[:, 0], X[:, 1]),
    predict=wavy,
    parameters=(Parameter("length", "lengthscale", 0.5),),
    bounds=np.array(cube(2)),
    input_names=("a", "b"),
    output_name="c",
    input_scale=np.array([1.0, 0.5]),
    output_scale=2.0,
    warnings=(gpp.PlanningWarning("odd"),),
    is_frozen=True,
    is_approximate=True,
    may_memorise=True,
    search=Search(1.5, lambda names, y: y, lambda: BARE, lambda X, z: BARE, lambda: [BARE] * 2),
    input_types=(Log(0.1, 1), None),
    space=gpp.Space(cube(2)),
    trend=lambda X: X,
    companions=Companions(FORM, np.array([[0.5, 0.5, 0]]), np.ones(1), np.ones(1), {0: 1.0}),
    lower=LowerRuns(
        np.array([[0.5, 0.5]]), np.ones(1), np.arange(20), lambda X: np.ones((2, len(X)))
    ),
    outliers=(3,),
    limits=(-np.inf, 9.0),
    noise_skew=0.5,
    noise_tails=(0.1, 0.2),
    blend=((0.75, BARE), (0.25, BARE)),
    field=Field(np.ones((20, 3)), np.zeros(3), np.ones((1, 3))),
)
UNITLESS = (
    "noise_is_measured parameters input_names output_name warnings is_frozen is_approximate "
    "may_memorise outliers field"
).split()
# For each of the other fields: what the restated emulator gives, and what it should.
EXPECTED = {
    "covariance": lambda e: (e.covariance(Q, Q), 9 * FORM(P, P)),
    "X": lambda e: (e.X, SHIFT + WIDTH * U),
    "y": lambda e: (e.y, 7 + 3 * wavy(U)),
    "noise": lambda e: (e.noise, 0.18),
    "given_noise": lambda e: (e.given_noise, 0.09),
    "new_noise": lambda e: (e.noise_at(Q), 9 * P[:, 0]),
    "mean": lambda e: (e.mean_at(Q), 7 + 3 * wavy(P)),
    "transform": lambda e: (e.to_latent(e.y), e.y),
    "form": lambda e: (e.form(Q, Q), 9 * FORM(P, P)),
    "recipe": lambda e: ([*e.recipe.lengthscales.high, e.recipe.signal.high], [20, 9000, 45]),
    "refit": lambda e: (e.refit([1, 4]).X, e.X[[1, 4]]),
    "posterior": lambda e: (e.posterior(Q), [7 + 3 * P[:, 0], 9 * P[:, 1]]),
    "predict": lambda e: (e.predict(Q), 7 + 3 * wavy(P)),
    "bounds": lambda e: (e.bounds, [[5, 7], [-300, 600]]),
    "input_scale": lambda e: (e.input_scale, [2, 450]),
    "output_scale": lambda e: (e.output_scale, 6),
    "search": lambda e: ([other.y for other in (e.search.plain(), *e.search.rivals())], [e.y] * 3),
    "input_types": lambda e: (e.input_types.count(None), 2),
    "space": lambda e: (e.space is None, True),
    "limits": lambda e: (e.limits, [-np.inf, 34]),
    "noise_skew": lambda e: (e.noise_skew, 0.5),
    "noise_tails": lambda e: (e.noise_tails, [0.1, 0.2]),
    "blend": lambda e: (
        [weight * member.y for weight, member in e.blend],
        [0.75 * e.y, 0.25 * e.y],
    ),
    "trend": lambda e: (e.trend(Q), P),
    "companions": lambda e: ([*e.companions.points[0], *e.companions.noise], [6, 150, 0, 9]),
    "lower": lambda e: (
        [*e.lower.X[0], *e.lower.y, *e.lower.left_out(Q)[:, 0]],
        [6, 150, 10, 3, 9],
    ),
}
AS_FUNCTIONS = INPUTS.to_model, Transform("affine", OUTPUT.to_model, OUTPUT.to_user)
# What is said of the model's own columns does not pass through a function.
OF_ITS_COLUMNS = ("recipe", "bounds", "input_scale", "input_types", "companions", "lower")


@pytest.mark.parametrize("name", [field.name for field in fields(Emulator)])
def test_every_field_is_restated(name):
    restated = in_other_units(FULL, INPUTS, OUTPUT)
    if name in UNITLESS:
        assert getattr(restated, name) == getattr(FULL, name)
        return
    assert np.allclose(*EXPECTED[name](restated))
    if name not in OF_ITS_COLUMNS:
        mapped = in_other_units(
            replace(FULL, companions=None, lower=None), *AS_FUNCTIONS, X=restated.X
        )
        assert np.allclose(*EXPECTED[name](mapped))


def test_a_falling_output_turns_its_limits_round():
    assert in_other_units(FULL, INPUTS, Scaling(7.0, -3.0)).limits == (-20, np.inf)
    assert in_other_units(FULL, INPUTS, Scaling(7.0, -3.0)).noise_skew == -0.5
    assert in_other_units(FULL, INPUTS, Scaling(7.0, -3.0)).noise_tails == (0.2, 0.1)


def test_a_function_of_the_inputs_needs_the_runs():
    with pytest.raises(gpp.PlanningError, match="X="):
        in_other_units(BARE, *AS_FUNCTIONS)


@cache
def bare_points():
    return gpp.next_points(gpp.AutoGP().fit(U, wavy(U)), 4, bounds=cube(2))


def test_an_auto_gp_keeps_its_rivals_inside_other_estimators():
    front = FunctionTransformer(INPUTS.to_model, INPUTS.to_user)
    scaler = StandardScaler(with_mean=False, with_std=False)
    model = make_pipeline(front, TransformedTargetRegressor(gpp.AutoGP(), transformer=scaler))
    model.fit(SHIFT + WIDTH * U, wavy(U))
    points = gpp.next_points(model, 4, bounds=np.column_stack([SHIFT, SHIFT + WIDTH]).tolist())
    assert (points - SHIFT) / WIDTH == pytest.approx(bare_points(), abs=0.01)


def test_an_auto_gp_keeps_its_rivals_in_the_original_units():
    model, box = gpp.AutoGP().fit(U, wavy(U)), np.column_stack([SHIFT, SHIFT + WIDTH]).tolist()
    points = gpp.next_points(model, 4, X=SHIFT + WIDTH * U, y=7 + 3 * wavy(U), bounds=box)
    assert (points - SHIFT) / WIDTH == pytest.approx(bare_points(), abs=0.01)
