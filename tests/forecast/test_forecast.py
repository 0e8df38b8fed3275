"""Does the recommended n come true? The benchmark has the full answer; this guards it."""

import numpy as np
import pytest

import gp_planning as gpp
from benchmarks.forecast.models import Setup
from benchmarks.forecast.models import fit as fit_setup
from benchmarks.simulators.generated import generated
from tests.helpers import (
    BORDERLINE,
    FAILED_FIT,
    allow_warnings,
    codes,
    cube,
    fit,
    quick_plan,
    rmse,
    slow_after,
    sobol,
    wavy,
)

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
X = sobol(40, 2)
NOISE = np.random.default_rng(0).standard_normal(400)


@pytest.fixture(scope="module")
def trials():
    """For simulators that the networks never saw: the true size, and plans for its error."""
    cases = []
    for index in range(100_000, 100_080):
        simulator = generated(index)
        if 2 <= simulator.d <= 5:
            runs, n, box = simulator.runs(200, 0, "sobol"), 10 * simulator.d, cube(simulator.d)
            setup = Setup(nu=2.5, nugget=True)
            pilot, refit = (fit_setup(setup, runs.X[:m], runs.y[:m]) for m in (n, 3 * n))
            target = rmse(refit, runs.X_test[:2000], runs.y_test[:2000])
            holdouts = None, (runs.X_test[2000:], runs.y_test[2000:])
            # Among so many simulators a few pilots may fail, and those count as misses.
            with allow_warnings(
                "below_nugget", "out_of_reach", "suspect_runs", *BORDERLINE, *FAILED_FIT
            ):
                plans = [
                    gpp.recommend_n(pilot, rmse=target, bounds=box, holdout=h) for h in holdouts
                ]
            cases.append((3 * n, *plans))
    return cases


def misses(trials, which):
    return np.array(
        [max(t[which].n / t[0], t[0] / t[which].n) if t[which].n else 99 for t in trials]
    )


@pytest.mark.slow
def test_the_forecast_comes_true(trials):
    inside = [plan.interval[0] <= n <= (plan.interval[1] or np.inf) for n, plan, _ in trials]
    assert len(trials) > 25 and np.median(misses(trials, 1)) < 1.6 and np.mean(inside) >= 0.8


@pytest.mark.slow
def test_a_holdout_sharpens_it(trials):
    assert np.median(misses(trials, 2)) < min(1.3, np.median(misses(trials, 1)))


@pytest.mark.allow_warnings("out_of_reach", "unresolved_spectrum")
def test_intervals_nest_and_widen_with_distance():
    model = fit(X, wavy(X))
    now = quick_plan(model).present
    intervals = [quick_plan(model, nrmse=now / 5, confidence=c).interval for c in (0.5, 0.8, 0.9)]
    lows, highs = np.transpose(intervals)
    assert (np.diff(lows) < 0).all() and (np.diff(highs) > 0).all()
    plans = [quick_plan(model, nrmse=now / factor) for factor in (1.5, 5, 60)]
    assert (np.diff([plan.interval[1] / plan.interval[0] for plan in plans]) > 0).all()
    far = quick_plan(model, nrmse=now * 1e-7)
    assert far.n is None and far.next_pilot == 160 and "cannot tell" in str(far)
    assert "sure of" in plans[0].details


def noisy_model(kind):
    points = np.repeat(X, 3, axis=0) if kind == "replicates" else sobol(120, 2)
    y = wavy(points) + 0.2 * NOISE[:120]
    variance = 0.04 / y.var()
    alpha = {"per row": np.full(120, variance), "one variance": variance}.get(kind, 1e-8)
    return fit(points, y, nugget=kind in ("replicates", "fitted"), alpha=alpha)


@pytest.mark.allow_warnings("below_noise_floor", "duplicate_rows", "replicated_design")
@pytest.mark.parametrize("kind", ["replicates", "per row", "one variance"])
def test_known_noise_is_a_floor(kind):
    model = noisy_model(kind)
    plan = quick_plan(model, rmse=0.15)
    assert plan.n is None and plan.reason.code == "below_noise_floor"
    assert plan.noise_floor == pytest.approx(0.2, rel=0.15)
    assert f"{plan.noise_floor:.3g}" in plan.reason.message
    above = quick_plan(model, rmse=1.02 * plan.noise_floor)
    assert above.n > 120 and above.error_at(10**6) > plan.noise_floor


@pytest.mark.allow_warnings("below_noise_floor", "below_nugget", "out_of_reach")
@pytest.mark.slow
def test_noise_that_is_only_fitted_gets_no_confident_answer():
    model = noisy_model("fitted")
    plan = gpp.recommend_n(model, rmse=0.12)
    assert plan.interval[1] is plan.noise_floor is None and "below_nugget" in codes(plan)
    told = gpp.recommend_n(model, rmse=0.12, deterministic=False)
    assert told.n is None and told.noise_floor == pytest.approx(0.2, rel=0.15)


@pytest.mark.allow_warnings("below_nugget")
@pytest.mark.slow
def test_a_nugget_on_a_deterministic_simulator_is_no_floor():
    points = sobol(50, 5)
    y = 4 * points[:, 0] + np.abs(points - 0.4).sum(axis=1) + 0.3 * np.sin(14 * points[:, 1])
    model = fit(points, y, nugget=True)
    nugget = np.sqrt(gpp.diagnose(model).noise_variance)
    plan = gpp.recommend_n(model, rmse=0.9 * nugget)
    assert nugget > 0.02 and plan.noise_floor is None and plan.n > 50
    assert str(plan).splitlines()[0] == (
        f"Make about {plan.n_more:,} more runs ({plan.n:,} in all) to reach RMSE {plan.target:g}, "
        "if the simulator is deterministic."
    )
    told = gpp.recommend_n(model, rmse=0.9 * nugget, deterministic=True)
    assert "deterministic" not in str(told).splitlines()[0]
    assert told.n < plan.n and "below_nugget" not in codes(told)


@pytest.mark.allow_warnings("noise_overstated")
@pytest.mark.parametrize("alpha", [1e-6, 1e-4, 0.05])
def test_a_jitter_or_a_noise_that_the_data_contradict_is_no_floor(alpha):
    points = sobol(100, 2)
    assert quick_plan(fit(points, points @ [1, 2], alpha=alpha)).noise_floor is None


@pytest.mark.allow_warnings(*FAILED_FIT, "below_nugget")
@pytest.mark.parametrize("seed", slow_after(2, range(6)))
def test_a_pilot_of_pure_noise_cannot_tell(seed):
    y = np.random.default_rng(seed).standard_normal(40)
    plan = gpp.recommend_n(fit(sobol(40, 4, seed), y, nugget=True), nrmse=0.3)
    assert plan.n is None and "no better than its mean" in plan.reason.message
    assert plan.next_pilot >= 80 and f"{plan.next_pilot} runs" in plan.reason.message
    assert np.isnan(plan.chance_at(160)) and "sure of" not in plan.details


@pytest.mark.allow_warnings("subsampled", "untrained")
@pytest.mark.slow
def test_a_large_pilot_is_subsampled_and_says_so():
    points = sobol(1200, 3)
    model = fit(points[:60], wavy(points[:60]))
    model.set_params(kernel=model.kernel_, optimizer=None).fit(points, wavy(points))
    plan, P = quick_plan(model), sobol(4000, 3, 1)
    assert "subsampled" in codes(plan) and plan.n_runs == 1200
    assert 0.5 < plan.present_rmse / rmse(model, P, wavy(P)) < 2.5


@pytest.mark.allow_warnings("data_outside_bounds", "extrapolation", "small_pilot")
def test_a_region_far_from_the_runs_or_a_sparse_pilot_gets_no_confident_answer():
    plan = quick_plan(fit(X, wavy(X)), nrmse=0.3, bounds=[(3, 4), (0, 1)])
    assert plan.n is None and plan.reason.code == "extrapolation"
    few = sobol(9, 3)
    assert gpp.recommend_n(fit(few, few.sum(axis=1) ** 2), nrmse=0.01).interval[1] is None
