"""A warning is data as well as words."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process.kernels import RBF, Matern
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.multioutput import MultiOutputRegressor

import gp_planning as gpp
from gp_planning import PlanningWarning
from tests.helpers import BORDERLINE, allow_warnings, message, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
X = sobol(24, 2)
FRAME, STRESS = pd.DataFrame(X, columns=["a", "b"]), pd.Series(wavy(X), name="stress")
NARROW = [(0, 1), (0, 0.75)]
FIELDS = ("code", "message", "remedy", "inputs", "output", "runs", "value")


def frozen(kernel=None):
    return GPR(kernel or Matern(0.6, "fixed", nu=2.5), alpha=1e-8, normalize_y=True)


def only(result, code):
    (warning,) = [warning for warning in result.warnings if warning.code == code]
    return warning


def facts(warning):
    return {name: getattr(warning, name) for name in FIELDS}


@pytest.fixture(scope="module", params=[gpp.diagnose, gpp.recommend_n], ids=lambda f: f.__name__)
def strays(request):
    """A result for runs that lie partly outside bounds, and the warnings that came with it."""
    with allow_warnings("data_outside_bounds", *BORDERLINE) as emitted:
        result = request.param(frozen().fit(FRAME, STRESS), X=FRAME, y=STRESS, bounds=NARROW)
    return result, emitted


def test_a_warning_carries_its_facts(strays):
    result, emitted = strays
    warning, outside = only(result, "data_outside_bounds"), np.flatnonzero(X[:, 1] > 0.75)
    assert (warning.inputs, warning.output) == (("b",), "stress")
    assert warning.runs == tuple(outside) and warning.value == len(outside) > 0
    assert "bounds" in warning.remedy and warning.message.endswith(f". {warning.remedy}")
    assert facts(warning) in map(facts, emitted)


def test_the_facts_are_in_the_json(strays):
    warning = only(strays[0], "data_outside_bounds")
    stored = json.loads(json.dumps(strays[0].to_dict(), allow_nan=False))
    expected = facts(warning) | {"inputs": ["b"], "runs": list(warning.runs)}
    assert expected in stored["warnings"] and expected in stored["per_output"][0]["warnings"]


def test_the_facts_survive_pickling(strays):
    warning = only(strays[0], "data_outside_bounds")
    again = pickle.loads(pickle.dumps(warning))
    assert again == warning and facts(again) == facts(warning)


@pytest.mark.parametrize("text", ["Plain words.", "A set {a, b}, {value}, {0} and {."])
def test_a_warning_can_be_made_from_a_code_and_a_message(text):
    warning = PlanningWarning("mine", text)
    assert list(facts(warning).values()) == ["mine", text, None, (), None, (), None]
    assert str(warning) == text and facts(pickle.loads(pickle.dumps(warning))) == facts(warning)


@pytest.mark.allow_warnings("collapsed_lengthscale")
@pytest.mark.parametrize("name", ["{value}", "{", "x_{1}"])
def test_braces_in_a_name_are_only_braces(name):
    frame = FRAME.rename(columns={"b": name})
    plan = gpp.recommend_n(frozen(RBF([0.5, 1e-4], "fixed")).fit(frame, STRESS))
    assert plan.reason.inputs == (name,)
    assert f"of {name} has collapsed" in message(plan, "collapsed_lengthscale")


@pytest.mark.parametrize("function", [gpp.diagnose, gpp.recommend_n])
def test_a_warning_names_its_output_unless_all_share_it(function):
    Y = pd.DataFrame({"calm": STRESS, "wild": np.random.default_rng(0).standard_normal(24)})
    model = MultiOutputRegressor(frozen()).fit(FRAME, Y)
    with allow_warnings("data_outside_bounds", "no_skill", *BORDERLINE) as emitted:
        result = function(model, X=FRAME, y=Y, bounds=NARROW)
    specific, shared = only(result, "no_skill"), only(result, "data_outside_bounds")
    assert specific.output == "wild" and specific.message.startswith("wild: ")
    assert shared.output is None and not shared.message.startswith(("calm", "wild"))
    assert facts(specific) in map(facts, emitted) and facts(shared) in map(facts, emitted)
    for part in result.per_output:
        assert only(part, "data_outside_bounds").output == part.output
    assert not only(result.per_output[1], "no_skill").message.startswith("wild")


def test_a_warning_points_at_the_users_line():
    with pytest.warns(PlanningWarning) as caught:
        gpp.diagnose(frozen(C(1e4, "fixed") * Matern(0.6, "fixed")).fit(X, STRESS))
    assert {record.filename for record in caught} == {__file__}
