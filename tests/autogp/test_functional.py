"""The default model of a whole curve, against its own refits."""

from functools import cache

import numpy as np
import pytest

import gp_planning as gpp
from benchmarks.simulators.solvers.curves import tuning
from gp_planning._autogp.default import fit_named
from gp_planning._space.bounds import bounds_region
from tests.helpers import BORDERLINE, codes, cube, rmse, sobol

pytestmark = [
    pytest.mark.slow,
    pytest.mark.allow_warnings(
        *BORDERLINE, "below_nugget", "extrapolation", "no_skill", "out_of_reach", "small_pilot"
    ),
]
TIMES = np.linspace(0, 1, 40)


@cache
def fitted(simulator, d, n, seed=0):
    X, P = sobol(n, d, seed), sobol(512, d, 9)
    model = fit_named("curve", bounds_region(cube(d)), X, simulator(X))
    return model, rmse(model, P, simulator(P))


def pulse(X):
    return np.exp(-((TIMES - 0.2 - 0.6 * X[:, :1]) ** 2) / (0.01 + 0.02 * X[:, 1:]))


@pytest.mark.parametrize("pilot", [10, 20])
def test_a_small_pilots_floor_is_under_the_error_that_more_runs_reach(pilot):
    (model, _), (_, later) = fitted(pulse, 2, pilot), fitted(pulse, 2, 60)
    plan = gpp.recommend_n(model, rmse=later, quick=True)
    assert plan.noise_floor < later and "below_noise_floor" not in codes(plan)


def test_return_std_means_what_it_does_for_each_component():
    model, P = fitted(pulse, 2, 20)[0], sobol(5, 2, 3)
    variances = model.components.predict(P, return_std=True)[1] ** 2 @ model.basis.shapes**2
    truncation = model.predict(P, return_std=True)[1] ** 2 - variances
    assert truncation.min() > 0 and truncation == pytest.approx(truncation.mean(), rel=1e-3)


def test_the_short_report_names_the_floor_only_near_the_target():
    model, _ = fitted(pulse, 2, 20)
    far = gpp.recommend_n(model, rmse=0.01, quick=True)
    near = gpp.recommend_n(model, rmse=2 * far.noise_floor, quick=True)
    assert "Noise floor" not in str(far)
    assert "Noise floor" in far.details and "Noise floor" in str(near)


def test_a_fine_shape_that_the_runs_have_not_resolved_is_no_failed_fit():
    (stress,) = (case for case in tuning() if case.name == "stress")
    (model, now), (_, later) = (fitted(stress.function, 5, n, seed=1) for n in (50, 100))
    plan, diagnosis = gpp.recommend_n(model, rmse=later, quick=True), gpp.diagnose(model)
    assert plan.interval[0] <= 100 <= (plan.interval[1] or np.inf) and 50 < plan.n < 400
    assert plan.present_rmse == pytest.approx(now, rel=0.5)
    assert "collapsed_lengthscale" not in codes(diagnosis)
    assert not np.array_equal(
        gpp.next_points(model, 2), gpp.next_points(model, 2, method="space-filling")
    )
