"""Every entry point reads the present error from one assessment, whatever the model."""

import numpy as np
import pytest
from sklearn.decomposition import PCA

import gp_planning as gpp
from gp_planning._gp.posterior import Posterior
from tests.adapters.test_original_units import FIELD, P, U, curves, through
from tests.helpers import BORDERLINE, codes, cube, rmse, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)


@pytest.fixture(scope="module")
def field():
    return through(PCA(6))


@pytest.mark.allow_warnings("holdout_overlap")
@pytest.mark.parametrize("rounded_inputs", [False, True])
@pytest.mark.slow
def test_a_fields_own_runs_are_no_holdout_in_single_precision(field, rounded_inputs):
    X, Y = U.astype(np.float32) if rounded_inputs else U, curves(U).astype(np.float32)
    for ask in (gpp.diagnose, gpp.recommend_n):
        with pytest.raises(gpp.PlanningError, match="own training data"):
            ask(field, holdout=(X, Y), **FIELD)
    check = gpp.diagnose(field, holdout=(np.vstack([X, P]), np.vstack([Y, curves(P)])), **FIELD)
    assert "holdout_overlap" in codes(check)
    assert check.holdout_rmse == pytest.approx(rmse(field, P, curves(P)))


@pytest.mark.allow_warnings("bootstrap_skipped")
@pytest.mark.slow
def test_a_field_is_cross_validated_once_and_says_that_it_has_no_bootstrap(field, monkeypatch):
    calls, original = [], Posterior.cross_validate

    def counted(posterior, groups=None):
        # The search for wild runs has models of its own, and no groups for the user's.
        calls.extend([groups] * (groups is not None and posterior.emulator.field is not None))
        return original(posterior, groups)

    monkeypatch.setattr(Posterior, "cross_validate", counted)
    check = gpp.diagnose(field, bootstrap=3, **FIELD)
    assert len(calls) == 6 and check.rauv_interval is None and "bootstrap_skipped" in codes(check)
    assert "bootstrap_skipped" in codes(gpp.recommend_n(field, bootstrap=3, quick=True, **FIELD))


@pytest.mark.allow_warnings("duplicate_rows", "replicated_design")
def test_the_loop_leaves_replicates_out_together_as_the_diagnosis_does():
    X = np.repeat(sobol(10, 2), 2, axis=0)
    *_, step = gpp.sequential_design(wavy, cube(2), X=X, y=wavy(X), max_runs=20, model="plain")
    check = gpp.diagnose(step.model, bounds=cube(2))
    assert step.errors.tolist() == pytest.approx([check.cv_rmse / check.output_sd])
    assert 1 / 3 < step.errors[0] * check.output_sd / rmse(step.model, P, wavy(P)) < 3
