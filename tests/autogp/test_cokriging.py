"""AutoGP on runs at several levels of fidelity."""

import pickle

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._autogp.cokriging import allowing_for_luck
from gp_planning._gp.posterior import Posterior
from tests.levels import SPACE, P, design, exact, fitted, meshed, true_error, useless


def alone(n):
    X = design(n, n)[n:]
    return gpp.AutoGP([(0, 1), (0, 1), (40, 40)]).fit(X, exact(X))


def ragged(X):
    return meshed(X) + 0.3 * (X[:, 2] == 5) * np.sin(997 * X[:, 0] + 431 * X[:, 1])


def squared(X):
    return np.where(X[:, 2] == 5, np.sqrt(exact(X) - 1.5) - 7, exact(X))


@pytest.mark.parametrize("is_nested", [True, False])
def test_coarse_runs_lower_the_error_and_the_fine_ones_are_kept(is_nested):
    model, fine = fitted(is_nested=is_nested), design(50, 12)[50:]
    assert true_error(model) < 0.25 * true_error(alone(12))
    assert np.abs(model.predict(fine) - exact(fine)).max() < 0.3 * true_error(model)


@pytest.mark.slow
@pytest.mark.parametrize(("simulator", "most"), [(useless, 1.2), (ragged, 1.0), (squared, 0.3)])
def test_an_awkward_coarse_level_does_no_harm(simulator, most):
    assert true_error(fitted(80, 24, simulator)) < most * true_error(alone(24))


def test_a_prediction_is_for_the_top_whatever_the_level_says():
    model, coarse = fitted(), np.column_stack([P[:, :2], np.full(len(P), 5)])
    for X in (coarse, P[:, :2]):
        assert np.array_equal(model.predict(X), model.predict(P))
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict(P), model.predict(P))


def test_a_linked_member_is_the_joint_gaussian_process():
    """The two-level model, conditioned on all runs at once, has the same variance."""
    top = fitted(is_nested=False).to_emulators()[0]
    prior, X = top.covariance, P[:9]
    low, n = prior.below.predictor.lead.emulator, len(top.y)
    both = np.vstack([top.X, X])
    gains, delta = prior.gains(both), prior._kernel(prior.inputs(both), prior.inputs(both))
    cross = gains[:, None] * low.covariance(both, low.X)
    K = np.block(
        [
            [low.covariance(low.X, low.X) + np.diag(low.noise), cross.T],
            [cross, np.outer(gains, gains) * low.covariance(both, both) + delta],
        ]
    )
    seen = len(low.y) + n
    K[len(low.y) : seen, len(low.y) : seen] += np.diag(top.noise)
    left = K[seen:, seen:] - K[seen:, :seen] @ np.linalg.solve(K[:seen, :seen], K[:seen, seen:])
    assert prior.linked.gain and Posterior(top).variance(X) == pytest.approx(left.diagonal(), 0.02)


@pytest.mark.slow
def test_three_levels_in_text_and_two_outputs():
    cells = {"rough": 3, "middle": 10, "exact": 40}
    space = gpp.Space({"a": (0, 1), "b": (0, 1), "mesh": gpp.Fidelity(costs=cells)})
    X = space.sample(90)
    y = meshed(X.assign(mesh=X.mesh.map(cells)))
    model = gpp.AutoGP(space).fit(X, pd.DataFrame({"y": y, "twice": 2 * y}))
    errors = model.predict(pd.DataFrame(P[:, :2], columns=["a", "b"])) - np.outer(exact(P), [1, 2])
    assert (errors.std(axis=0) < 0.1 * true_error(alone((X.mesh == "exact").sum()))).all()


@pytest.mark.parametrize("coarse", ["absent", "too few", "constant"])
def test_a_level_that_says_nothing_leaves_the_model_of_the_fine_runs(coarse):
    X = design(20, 14)[{"absent": 20, "too few": 17, "constant": 0}[coarse] :]
    model = gpp.AutoGP(SPACE).fit(X, np.where(X[:, 2] == 40, exact(X), 1.0))
    assert model.predict(P) == pytest.approx(alone(14).predict(P), abs=1e-6)
    assert "no use is made" in str(model.choices_)


def test_runs_that_cannot_be_used_are_refused():
    X = design(12, 6)
    with pytest.raises(gpp.PlanningError, match="No run has cells = 40"):
        gpp.AutoGP(SPACE).fit(X[:12], meshed(X[:12]))
    with pytest.raises(gpp.PlanningError, match="unknown level 20"):
        gpp.AutoGP(SPACE).fit(np.vstack([X, [0.5, 0.5, 20]]), np.arange(19))
    with pytest.raises(gpp.PlanningError, match="noise_sd cannot"):
        gpp.AutoGP(SPACE).fit(X, meshed(X), noise_sd=0.1)


@pytest.mark.parametrize(
    ("expected", "is_linked", "factors"),
    [
        ([1.0, 1.2, 25, 30, 40], [1, 1, 1, 1, 1], [1, 1, 1, 1, 1]),
        ([24.0, 1.0, 28, 30], [0, 0, 0, 0], [1, 8, 1, 1]),
        ([24.0, 1.0, 20, 25], [0, 1, 0, 0], [1, 1, 1, 1]),
    ],
)
def test_only_a_lone_lead_within_a_kind_is_put_down_to_luck(expected, is_linked, factors):
    assert allowing_for_luck(np.array(expected), np.array(is_linked)) == pytest.approx(factors)
