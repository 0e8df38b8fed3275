"""AutoGP as a regressor: what it finds, and what it copes with."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.gaussian_process.kernels import Matern
from sklearn.utils.estimator_checks import parametrize_with_checks

import gp_planning as gpp
from gp_planning._autogp.plain import fit_plain
from gp_planning._space.region import Region
from gp_planning.adapter import exact_posterior
from gp_planning.testing import unchanged
from tests.helpers import BORDERLINE, cube, python, rmse, sobol, wavy

BOX = {"load": (1, 50), "thickness": (0.002, 0.05), "depth": (0, 3)}
LOW, HIGH = np.transpose(list(BOX.values()))
U, P = sobol(40, 3), sobol(1000, 3, seed=1)
NOISE = np.random.default_rng(0).standard_normal(1000)


def frame(U):
    return pd.DataFrame(LOW + U * (HIGH - LOW), columns=list(BOX))


def stress(X):
    return (X.load / X.thickness**2 * np.sqrt(1 + X.load / 20)).rename("stress")


def plain(X, y):
    X = np.asarray(X)
    return fit_plain(Region.between(X.min(axis=0), X.max(axis=0)), X, np.asarray(y)[:, None])


@pytest.fixture(scope="module")
def model():
    return gpp.AutoGP(BOX).fit(frame(U), stress(frame(U)))


@parametrize_with_checks([gpp.AutoGP()])
@pytest.mark.slow
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_it_finds_and_explains_a_power_law(model):
    words = str(model.choices_)
    assert words.startswith("log of stress; log of ") and words.endswith("depth has no effect")
    logged = [
        n for c in model.choices_ if c.kind == "input_scale" and not c.origin for n in c.inputs
    ]
    assert "thickness" in logged
    theirs = rmse(plain(frame(U), stress(frame(U))), frame(P).to_numpy(), stress(frame(P)))
    assert rmse(model, frame(P), stress(frame(P))) < theirs / 20


@pytest.mark.slow
def test_the_plain_model_leads_for_that_models_own_draws_and_the_ensemble_loses_little():
    leads, ratios, points = [], [], np.vstack([U, P[:300]])
    root = np.linalg.cholesky(Matern([0.4, 0.7, 1.2], nu=2.5)(points) + 1e-10 * np.eye(340))
    for seed in range(10):
        y, truth = np.split(root @ np.random.default_rng(seed).standard_normal(340), [40])
        model = gpp.AutoGP().fit(U, y)
        leads.append(str(model.choices_) == "Matérn 5/2 kernel")
        ratios.append(rmse(model, P[:300], truth) / rmse(plain(U, y), P[:300], truth))
    assert sum(leads) >= 8 and np.median(ratios) < 1.1


OUTPUTS = {
    "negative": lambda U: -np.exp(wavy(U)),
    "both signs": lambda U: np.exp(wavy(U)) - 6,
    "zeros": lambda U: np.maximum(wavy(U) - 1, 0) ** 2,
    "a large offset": lambda U: 1e6 + wavy(U),
    "tiny": lambda U: 1e-40 * np.exp(wavy(U)),
    "huge": lambda U: 1e40 * np.exp(wavy(U)),
    "many decades": lambda U: 10 ** (3 * wavy(U)),
    "two values": lambda U: 1.0 * (U[:, 0] > 0.4),
    "noisy": lambda U: wavy(U) + 0.3 * NOISE[: len(U)],
    "linear": lambda U: U @ [1, 2, 3],
}


@pytest.mark.parametrize("name", OUTPUTS)
def test_any_output_is_fitted_no_worse_than_plainly_and_never_explodes(name):
    y, truth = OUTPUTS[name](U), OUTPUTS[name](P)
    model = gpp.AutoGP().fit(U, y)
    assert rmse(model, P, truth) < max(1.25 * rmse(plain(U, y), P, truth), 1e-4 * y.std())
    far = 200 * P[:50] - 100
    mean, sd = model.predict(far, return_std=True)
    assert np.isfinite([mean, sd]).all() and (sd > 0).all()
    if any(change.kind == "output_scale" for change in model.choices_):
        everything = np.column_stack([mean, model.sample_y(far, 5)])
        # Only an output that truly goes farther within the region may be followed farther.
        reach = max(4 * np.ptp(y), np.abs(truth - np.median(y)).max())
        assert np.abs(everything - np.median(y)).max() <= reach


def test_constant_columns_copies_and_constant_outputs():
    y = np.exp(wavy(U))
    expected = gpp.AutoGP().fit(U, y).predict(P)
    padded = gpp.AutoGP().fit(np.insert(np.vstack([U, U]), 1, 7.0, axis=1), np.tile(y, 2))
    assert rmse(padded, np.insert(P, 1, 9.0, axis=1), expected) < 1e-3 * y.std()
    flat = gpp.AutoGP().fit(U, np.column_stack([y, np.full(40, 2.5)]))
    assert flat.predict(P)[:, 1] == pytest.approx(2.5)
    with pytest.raises(gpp.PlanningError, match="constant"):
        gpp.recommend_n(flat)


@pytest.mark.parametrize("n", [2, 3, 5, 8, 9])
def test_a_handful_of_runs(n):
    mean, sd = gpp.AutoGP().fit(U[:n], wavy(U[:n])).predict(P, return_std=True)
    assert np.abs(mean).max() < 20 and (sd > 0).all()


def test_units_and_column_order_change_no_prediction():
    y, order, units = np.exp(wavy(U)) + 0.05 * NOISE[:40], [2, 0, 1], np.array([1e-4, 7, 3e5])
    expected = gpp.AutoGP().fit(U, y).predict(P)
    moved = gpp.AutoGP().fit((U * units)[:, order], 1e3 * y)
    assert rmse(moved, (P * units)[:, order], 1e3 * expected) < 10 * y.std()


def test_deviations_covariances_and_draws_agree(model):
    points = frame(np.vstack([P[:4], P[3] + 0.01]))
    with unchanged(model):
        mean, sd = model.predict(points, return_std=True)
        covariance = model.predict(points, return_cov=True)[1]
        # A light member can hold most of the variance, and must be drawn from often enough.
        draws = model.sample_y(points, 400_000, random_state=1)
    assert np.sqrt(covariance.diagonal()) == pytest.approx(sd, rel=1e-2)
    assert (draws.mean(axis=1) - mean) / sd == pytest.approx(0, abs=0.05)
    assert np.cov(draws) / np.outer(sd, sd) == pytest.approx(
        covariance / np.outer(sd, sd), abs=0.05
    )
    with pytest.raises(gpp.PlanningError, match="Ask for one"):
        model.predict(points, return_std=True, return_cov=True)


@pytest.mark.slow
def test_its_intervals_hold_about_as_often_as_they_say():
    shares = []
    for seed in range(9):
        points, functions = sobol(50, 3, seed), [wavy, OUTPUTS["negative"], OUTPUTS["noisy"]]
        f = functions[seed % 3]
        mean, sd = gpp.AutoGP(cube(3)).fit(points, f(points)).predict(P[::-1], return_std=True)
        shares.append(np.mean(np.abs(mean - f(P[::-1])) < 1.645 * sd))
    assert 0.8 <= np.median(shares) <= 0.97


@pytest.mark.allow_warnings(*BORDERLINE, "no_skill", "unresolved_spectrum")
@pytest.mark.slow
def test_cross_validation_allows_for_the_search():
    """On sparse noisy pilots, leave-one-out at the chosen hyperparameters is far too small."""
    honest, naive = [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = rng.random((1040, 10))
        y = np.sin(3 * X) @ np.linspace(2, 0, 10) + X[:, 0] + 0.3 * rng.standard_normal(1040)
        model = gpp.AutoGP().fit(X[:40], y[:40])
        honest.append(gpp.diagnose(model).cv_rmse / rmse(model, X[40:], y[40:]))
        naive.append(honest[-1] / model.to_emulators()[0].search.optimism)
    assert np.median(naive) < 0.75 < np.median(honest) < 1.35


@pytest.mark.slow
def test_several_outputs_frames_clones_and_pickles():
    X, Y = frame(U), pd.DataFrame({"stress": stress(frame(U)), "sag": wavy(U)})
    model = gpp.AutoGP(n_jobs=2).fit(X, Y)
    mean, sd = model.predict(X[:5], return_std=True)
    # One value is nearly 0, so the errors are measured against each output's spread.
    assert (np.abs(mean - Y[:5]) < 1e-3 * Y.std()).all(axis=None) and sd.shape == (5, 2)
    assert model.predict(X[:5], return_cov=True)[1].shape == (5, 5, 2)
    assert model.sample_y(X[:5], 3).shape == (5, 2, 3)
    assert str(model.choices_).startswith("stress: log of stress") and "| sag: " in str(
        model.choices_
    )
    alone = gpp.AutoGP().fit(X, Y.sag).predict(frame(P))
    assert np.array_equal(model.estimators_[1].predict(frame(P)), alone)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict(frame(P))[:, 1], alone)
    assert not hasattr(clone(model), "estimators_") and not hasattr(
        model.fit(X, Y.sag), "estimators_"
    )


def test_the_kernel_gives_the_leading_members_predictions():
    y = np.sin(5 * U).sum(axis=1)
    model = gpp.AutoGP().fit(U, y)
    (emulator,), kernel = model.to_emulators(), model.kernel_
    z = emulator.to_latent(y)
    latent = z.mean() + kernel(P, U) @ np.linalg.solve(kernel(U), z - z.mean())
    assert latent == pytest.approx(exact_posterior(emulator.blend[0][1], P)[0], abs=1e-3)
    assert kernel.k1.k2.length_scale.shape == (3,) and kernel.k2.noise_level > 0
    assert np.isfinite(kernel.theta).all() and clone(kernel)(U) == pytest.approx(kernel(U))


def test_more_runs_than_the_search_takes_are_all_used(monkeypatch, capsys):
    monkeypatch.setattr("gp_planning._autogp.search.MAX_COMMITTEE_RUNS", 30)
    points = sobol(120, 3)
    model = gpp.AutoGP(progress=True).fit(points, np.exp(wavy(points)))
    assert "Models" in capsys.readouterr().err
    assert rmse(model, P, np.exp(wavy(P))) < 0.01 * np.exp(wavy(P)).std()


@pytest.mark.parametrize(
    "options, cause", [({"bounds": cube(2)}, r"shape \(3, 2\)"), ({"n_jobs": 0}, "-1")]
)
def test_bad_options(options, cause):
    with pytest.raises(gpp.PlanningError, match=cause):
        gpp.AutoGP(**options).fit(U, wavy(U))


def test_bad_input_leaves_an_earlier_fit_alone(model):
    with unchanged(model), pytest.raises(ValueError, match="NaN"):
        model.fit(U[:, :2], np.full(40, np.nan))


@pytest.mark.slow
def test_it_needs_no_torch():
    fit = "g.AutoGP().fit([[0], [1], [2]], [0, 1, 4])"
    assert (
        python("-c", f"import sys, gp_planning as g; {fit}; print('torch' in sys.modules)")
        == "False\n"
    )
