import pickle

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import gp_planning as gpp
from benchmarks.designs.papers import JACKKNIFE_CASES, eimse, latin_hypercube_eimse
from tests.helpers import BORDERLINE, allow_warnings, codes, cube, fit, rmse, sobol, wavy

# A fit to the first few runs of a study may collapse, and the loop then fills space.
pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "collapsed_lengthscale")


def last(*arguments, **options):
    return list(gpp.sequential_design(*arguments, **options))[-1]


@pytest.mark.parametrize("case", JACKKNIFE_CASES, ids=lambda case: case.name)
@pytest.mark.slow
def test_the_jackknife_beats_the_papers_tables_and_latin_hypercubes(case):
    steps = {
        len(s.y): s
        for s in gpp.sequential_design(
            case.function, [case.box], method="jackknife", max_runs=max(case.paper)
        )
    }
    assert np.ravel(steps[4].X) == pytest.approx(np.linspace(*case.box, 4))
    for n, (theirs, _) in case.paper.items():
        assert eimse(case, steps[n].model.predict) < min(theirs, latin_hypercube_eimse(case, n, 3))


def test_the_pilot_has_the_vertices_only_when_they_are_few():
    for d, vertices in [(2, 4), (3, 8), (8, 0)]:
        pilot = next(gpp.sequential_design(wavy, cube(d), method="jackknife", max_runs=40))
        assert np.isin(pilot.X, [0, 1]).all(axis=1).sum() == vertices and len(pilot.y) <= 20


@pytest.mark.allow_warnings("failed_runs", "failing_region")
@pytest.mark.slow
def test_each_stop_says_why():
    met, P = (
        last(wavy, cube(2), nrmse=0.05, batch_size=4, max_runs=80, method="imspe"),
        sobol(999, 2),
    )
    assert met.stop_reason == "target" and rmse(met.model, P, wavy(P)) < 0.05 * wavy(P).std()
    settled = last(lambda P: P[:, 0] ** 4, cube(1), sri=0.6, min_runs=9, variogram="linear")
    assert settled.stop_reason == "sri" and settled.sri < 0.6 and len(settled.y) >= 9
    budget = last(wavy, cube(2), max_runs=17, batch_size=5, method="space-filling")
    assert (budget.stop_reason, len(budget.y)) == ("budget", 17)
    assert last(wavy, cube(2), candidates=sobol(12, 2)).stop_reason == "candidates"
    assert last(lambda P: np.full(len(P), np.nan), cube(2)).stop_reason == "failures"
    assert len(last(lambda P: P[:, 0], cube(1), nrmse=0.5, min_runs=11).y) == 11


@pytest.mark.parametrize("failure", [RuntimeError("the mesh broke"), KeyboardInterrupt()])
@pytest.mark.parametrize("finished", [0, 3, 13])
@pytest.mark.slow
def test_no_finished_run_is_lost_and_the_loop_resumes(failure, finished):
    made = []

    def fragile(P):
        if len(made) == finished:
            raise failure
        made.append(P[0])
        return wavy(P)

    options = {"max_runs": 16, "batch_size": 4, "n_initial": 8}
    with pytest.raises(type(failure)) as caught:
        for step in gpp.sequential_design(fragile, cube(2), **options):  # noqa: B007
            pass
    assert caught.value.step is step and step.stop_reason in ("error", "interrupted")
    assert np.array_equal(step.X, np.reshape(made, (-1, 2)))
    resumed = last(wavy, cube(2), X=step.X, y=step.y, **options)
    assert np.array_equal(resumed.X[:finished], step.X) and len(np.unique(resumed.X, axis=0)) == 16
    assert resumed.y == pytest.approx(wavy(resumed.X))


def test_a_resumed_loop_goes_on_as_it_would_have():
    steps = list(gpp.sequential_design(wavy, cube(2), max_runs=14, n_initial=10))
    again = last(wavy, cube(2), max_runs=14, n_initial=10, X=steps[1].X, y=steps[1].y)
    assert pytest.approx(steps[-1].X) == again.X


@pytest.mark.allow_warnings("failed_runs", "failing_region")
def test_runs_that_give_nan_are_set_aside():
    step = last(lambda P: np.where(P[:, 0] > 0.8, np.nan, wavy(P)), cube(2), max_runs=18)
    assert len(step.y) + len(step.failed) == 18 and "failed_runs" in codes(step)
    assert (step.failed[:, 0] > 0.8).all() and len(np.unique(step.failed, axis=0)) == len(
        step.failed
    )


@pytest.mark.slow
def test_names_several_outputs_workers_and_the_users_model():
    def simulator(P):
        return np.column_stack([wavy(P), P[:, 0] ** 2])

    box, options = {"a": (0, 1), "b": (1, 2)}, {"max_runs": 12, "batch_size": 3}
    step = last(simulator, box, **options)
    assert list(step.X.columns) == ["a", "b"] and step.y.shape == (12, 2)
    assert len(gpp.diagnose(step.model).per_output) == 2
    assert last(simulator, box, n_jobs=2, **options).X.equals(step.X)
    assert last(simulator, box, vectorized=True, **options).X.equals(step.X)
    own = GaussianProcessRegressor(RBF(0.4, "fixed"), alpha=1e-6)
    assert last(wavy, box, model=own, **options).model.kernel_ == own.kernel
    assert not hasattr(own, "kernel_")


def test_a_study_resumes_with_the_plain_model_of_an_earlier_one():
    first = last(wavy, cube(2), max_runs=8, n_initial=8, model="plain")
    options = {"X": first.X, "y": first.y, "max_runs": 9}
    resumed = last(wavy, cube(2), model=first.model, **options)
    np.testing.assert_array_equal(resumed.X, last(wavy, cube(2), model="plain", **options).X)


def test_a_constant_output_is_fitted_beside_a_run_that_lacks_another():
    def simulator(X):
        return np.column_stack([np.where(X[:, 0] > 0.85, np.nan, wavy(X)), np.ones(len(X))])

    with pytest.warns(gpp.PlanningWarning):
        step = last(simulator, cube(2), max_runs=8, n_initial=8)
    assert step.stop_reason == "budget" and len(step.failed)
    assert step.model.predict(step.X)[:, 1] == pytest.approx(1)


def test_the_default_method_is_imspe_unless_an_option_belongs_to_the_jackknife():
    options = {"max_runs": 12, "batch_size": 6, "model": "plain"}
    for method, more in (
        ("imspe", {}),
        ("jackknife", {"sri": 1e-9}),
        ("jackknife", {"variogram": "linear"}),
    ):
        named = last(wavy, cube(2), method=method, **options, **more)
        assert np.array_equal(last(wavy, cube(2), **options, **more).X, named.X)


@pytest.mark.slow
def test_each_step_has_its_plan_and_plots_the_errors_so_far():
    steps = list(gpp.sequential_design(wavy, cube(2), nrmse=1e-3, max_runs=22, batch_size=6))
    assert steps[-1].sizes.tolist() == [10, 16, 22] and steps[-1].errors.tolist() == [
        s.error for s in steps
    ]
    plan = pickle.loads(pickle.dumps(steps[-1])).plan
    with allow_warnings(*BORDERLINE, "below_nugget"):
        assert plan.n == gpp.recommend_n(steps[-1].model, nrmse=1e-3, design="optimal").n
    assert plan.present == steps[-1].error and steps[-1].to_dict()["plan"]["n"] == plan.n
    (line,) = (one for one in steps[-1].plot().lines if "each step" in one.get_label())
    assert line.get_xydata().T.tolist() == [[10, 16, 22], [s.error for s in steps]]


@pytest.mark.slow
def test_a_study_of_a_power_law_needs_far_fewer_runs_than_sobol_points_and_a_plain_model():
    def bending(P):
        return P[:, 0] ** 3 / (P[:, 1] * P[:, 2] ** 2) + P[:, 0] / P[:, 1]

    points, test = 1 + 7 * sobol(120, 3), 1 + 7 * sobol(2048, 3, 1)
    target = rmse(fit((points - 1) / 7, bending(points)), (test - 1) / 7, bending(test))
    step = last(bending, [(1, 8)] * 3, rmse=target, batch_size=15, max_runs=120)
    assert len(step.y) <= 45 and rmse(step.model, test, bending(test)) < target


def test_a_flat_start_does_not_stop_the_loop():
    step = last(lambda P: np.maximum(0.1 - np.abs(P[:, 0] - 0.5), 0), cube(1), max_runs=12)
    assert step.y.max() > 0 and step.model is not None


@pytest.mark.parametrize(
    "options",
    [
        {"max_runs": 0},
        {"min_runs": 99},
        {"sri": 0.1, "method": "imspe"},
        {"X": [[0, 0]]},
        {"model": "gp"},
    ],
)
def test_bad_arguments_are_refused_before_any_run(options):
    with pytest.raises(gpp.PlanningError):
        gpp.sequential_design(pytest.fail, cube(2), **options)
