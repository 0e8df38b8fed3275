"""Plans, diagnoses and points for the mean, held against its closed form."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA

import gp_planning as gpp
from gp_planning._cli.main import main
from tests.helpers import BORDERLINE, codes, cube, fit, quick_plan, sobol, wavy
from tests.means.simulators import P, error_of, fitted, mean, noise, rms, runs, skewed

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "replicated_design", "below_noise_floor")
BOX = {"bounds": cube(2)}


@cache
def plain():
    return fit(*runs(40, 5), nugget=True)


@pytest.mark.parametrize("model", [fitted, plain])
@pytest.mark.slow
def test_the_plan_and_the_diagnosis_give_the_error_in_the_mean(model):
    plan = gpp.recommend_n(model(), rmse=0.7 * error_of(model()), of="mean", **BOX)
    check = gpp.diagnose(model(), of="mean", **BOX)
    assert plan.of == check.of == "mean" and plan.noise_floor is None
    assert plan.present_rmse == pytest.approx(check.present_rmse)
    assert 0.5 < plan.present_rmse / error_of(model()) < 2 < check.cv_rmse / plan.present_rmse
    assert plan.output_sd == check.output_sd == pytest.approx(mean(P).std(), rel=0.2)
    assert "replicated_design" not in codes(plan) | codes(check)


@pytest.mark.slow
def test_the_forecast_follows_real_refits():
    errors = [error_of(gpp.AutoGP(cube(2)).fit(*runs(100, 8, seed))) for seed in range(5)]
    pilots = (gpp.AutoGP(cube(2)).fit(*runs(40, 5, seed)) for seed in range(5))
    plans = [gpp.recommend_n(model, rmse=rms(errors), of="mean") for model in pilots]
    assert sum(plan.interval[0] <= 800 <= plan.interval[1] for plan in plans) >= 4
    assert 0.5 < np.median([plan.n for plan in plans]) / 800 < 2


def test_a_target_below_the_floor_says_what_the_mean_would_take():
    plan, other = (quick_plan(fitted(), rmse=0.4, of=of) for of in ("run", "mean"))
    assert plan.n is None and plan.noise_floor == pytest.approx(rms(noise(P)), rel=0.2)
    assert f"{other.n:,} runs" in plan.reason.remedy in str(plan).split("\n\n")[0]
    assert "of='mean'" in plan.reason.remedy and str(plan).count("of='mean'") == 1


@pytest.mark.slow
def test_the_floor_is_that_of_the_region_when_only_its_quiet_part_is_replicated():
    X = np.vstack([sobol(150, 2), np.tile([0.05, 0.05], (12, 1))])
    plan = quick_plan(fit(X, skewed(X, 0), nugget=True), rmse=0.5, deterministic=True, **BOX)
    assert plan.noise_floor == pytest.approx(rms(noise(P)), rel=0.3)
    assert "deterministic" not in str(plan) and "duplicate_rows" not in codes(plan)


@pytest.mark.parametrize("replicates", [0, 1, 40])
@pytest.mark.slow
def test_a_holdouts_own_noise_is_allowed_for(replicates):
    X = np.repeat(P, replicates or 1, axis=0)
    holdout = X, skewed(X, 5) if replicates else mean(X)
    plan = gpp.recommend_n(fitted(), rmse=0.3, of="mean", holdout=holdout)
    assert plan.present_rmse == pytest.approx(
        error_of(fitted()), rel=0.9 if replicates == 1 else 0.2
    )


def test_a_holdout_that_contradicts_the_model_wins():
    X = np.repeat(P[:60], 10, axis=0)
    plan = gpp.recommend_n(fitted(), rmse=2, of="mean", holdout=(X, skewed(X, 5) + 6))
    assert plan.status != "met" and plan.present_rmse == pytest.approx(6, rel=0.25)


def test_the_diagnosis_says_and_draws_where_the_noise_is():
    check, sds = gpp.diagnose(fitted()), np.sort(noise(P))
    assert check.noise_sd == pytest.approx(rms(sds), rel=0.2)
    assert check.noise_range == pytest.approx((rms(sds[:80]), rms(sds[-80:])), rel=0.3)
    assert check.noise_profiles[0, -1] / check.noise_profiles[0, 0] == pytest.approx(12, rel=0.5)
    assert "Where the noise is" in [ax.get_title() for ax in check.plot().figure.axes]
    json.dumps(check.to_dict(), allow_nan=False)


@pytest.mark.allow_warnings("follows_noise", "predicts_median")
def test_models_that_cannot_reach_the_mean_get_no_size():
    logged = TransformedTargetRegressor(plain(), func=np.log, inverse_func=np.exp).fit(*runs(40, 5))
    plan = gpp.recommend_n(logged, rmse=0.2, of="mean", **BOX)
    # The geometric mean of this gamma distribution is 12% below its mean.
    assert plan.reason.code == "predicts_median"
    assert plan.reason.value == pytest.approx(0.12 * rms(mean(P)), rel=0.4)
    exact = gpp.recommend_n(fit(*runs(40, 5), alpha=1e-3), rmse=0.2, of="mean", **BOX)
    assert exact.n is None


def test_without_noise_the_mean_is_the_run():
    model = fit(sobol(30, 2), wavy(sobol(30, 2)))
    run, of_mean = (quick_plan(model, rmse=0.02, of=of, **BOX) for of in ("run", "mean"))
    assert run.n == of_mean.n and run.present_rmse == of_mean.present_rmse


@pytest.mark.allow_warnings(*BORDERLINE, "out_of_reach")
def test_stated_noise_that_the_runs_lack_is_not_taken_off_the_error_in_the_mean():
    model = fit(sobol(30, 2), wavy(sobol(30, 2)), alpha=1e-2)
    plan = quick_plan(model, rmse=0.5, of="mean", **BOX)
    assert 1 < plan.present_rmse / rms(model.predict(P) - wavy(P)) < 1.5


@pytest.mark.slow
def test_the_mean_of_a_curve():
    (X, y), shape = runs(40, 5), np.linspace(1, 2, 6)
    Y = np.outer(y, shape) + 0.1 * np.random.default_rng(0).standard_normal((len(y), 6))
    model = TransformedTargetRegressor(plain(), transformer=PCA(1), check_inverse=False).fit(X, Y)
    plan = gpp.recommend_n(model, rmse=0.5, of="mean", X=X, y=Y, **BOX)
    assert 0.5 < plan.present_rmse / rms(model.predict(P) - np.outer(mean(P), shape)) < 2


@pytest.mark.slow
def test_improve_offers_a_better_model_of_the_mean():
    better = gpp.improve(plain(), rmse=0.4, of="mean", **BOX)
    assert error_of(better.model) < error_of(plain()) and better.plan.n < better.plan_before.n
    assert "output_scale" not in [change.kind for change in better.changes] and str(better)


@pytest.mark.parametrize("model", [fitted, pytest.param(plain, marks=pytest.mark.slow)])
def test_points_go_where_the_noise_is_and_may_repeat(model):
    points = gpp.next_points(model(), 100, of="mean", **BOX)
    assert len(np.unique(points, axis=0)) < 90 and noise(points).mean() > 1.3 * noise(P).mean()
    assert len(np.unique(gpp.next_points(model(), 5, **BOX), axis=0)) == 5


def test_few_candidates_serve_any_number_of_runs():
    points = gpp.next_points(fitted(), 30, of="mean", candidates=P[:4])
    assert len(points) == 30 and set(map(tuple, points)) <= set(map(tuple, P[:4]))


@pytest.mark.parametrize("call", [gpp.recommend_n, gpp.diagnose, gpp.next_points, gpp.improve])
def test_an_unknown_subject_is_refused(call):
    with pytest.raises(gpp.PlanningError, match="of="):
        call(fitted(), of="median")


@pytest.mark.slow
def test_the_command(tmp_path, capsys):
    (X, y), table, out = runs(40, 5), str(tmp_path / "runs.csv"), tmp_path / "out.csv"
    pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": y}).to_csv(table, index=False)
    assert main(["recommend", table, "--rmse", "0.4", "--deterministic"]) == 0
    said = capsys.readouterr().out
    assert "--of mean" in said and "--deterministic" not in said and "duplicate" not in said
    (tmp_path / "study.toml").write_text('of = "mean"')
    assert main(["diagnose", table, "--study", str(tmp_path / "study.toml"), "--json"]) == 0
    assert 0.5 < json.loads(capsys.readouterr().out)["present_rmse"] / error_of(fitted()) < 2
    assert main(["next", table, "-k", "50", "--of", "mean", "-o", str(out)]) == 0
    assert pd.read_csv(out).duplicated().any()
    pd.DataFrame(P, columns=["a", "b"]).to_csv(out, index=False)
    assert main(["predict", table, str(out), "--of", "mean", "-o", str(tmp_path / "p.csv")]) == 0
    table = pd.read_csv(tmp_path / "p.csv")
    assert np.mean((table.y_low < mean(P)) & (mean(P) < table.y_high)) > 0.7
    assert ((table.y_high - table.y_low) < noise(P) * 2).mean() > 0.9
