"""The measures of an error, and what a holdout says of a quantile, against simulation."""

import numpy as np
import pytest
from scipy import stats

from gp_planning._diagnostics.holdout import measure_quantile
from gp_planning._diagnostics.measures import RMSE, ErrorQuantile, NormalErrors
from gp_planning._diagnostics.order_statistics import runs_to_prove, share_bound, tolerance_limit

RNG = np.random.default_rng(0)
MIXTURE = NormalErrors(RNG.normal(size=50), np.exp(RNG.normal(size=50)), RNG.uniform(1, 9, 50))


@pytest.mark.parametrize(
    "measure", [RMSE, ErrorQuantile(0.5), ErrorQuantile(0.99), ErrorQuantile(0.95, True)]
)
def test_the_measure_of_a_mixture_is_that_of_a_large_sample_from_it(measure):
    errors = np.random.default_rng(1).normal(MIXTURE.offsets, MIXTURE.sds, (8000, 50))
    sampled = measure.of(errors, np.broadcast_to(MIXTURE.outputs, errors.shape))
    assert measure.of_normal(MIXTURE) == pytest.approx(sampled, rel=0.02)


@pytest.mark.parametrize("sd", [1e-100, 1.0, 1e100])
def test_one_normal_error_has_its_textbook_quantile_in_any_units(sd):
    errors = NormalErrors(0.0, np.full(3, sd), np.ones(3))
    assert ErrorQuantile(0.95).of_normal(errors) == pytest.approx(1.959964 * sd, rel=1e-6, abs=0)


def test_a_relative_error_is_defined_only_for_outputs_of_one_sign():
    cases = [1.0, 2.0], [-1.0, -2.0], [0.0, 1.0], [-1.0, 1.0]
    defined = [ErrorQuantile(0.95, True).is_defined(np.array(case)) for case in cases]
    assert defined == [True, True, False, False]


@pytest.mark.parametrize(
    ("fraction", "confidence", "runs"),
    [(0.9, 0.9, 22), (0.95, 0.9, 45), (0.95, 0.95, 59), (0.99, 0.95, 299)],
)
def test_wilks_sizes(fraction, confidence, runs):
    assert runs_to_prove(fraction, confidence) == runs
    assert (
        share_bound(runs, runs, confidence)
        >= fraction
        > share_bound(runs - 1, runs - 1, confidence)
    )
    assert tolerance_limit(np.arange(runs), fraction, confidence) == runs - 1
    assert tolerance_limit(np.arange(runs - 1), fraction, confidence) is None


@pytest.mark.parametrize("within", [0, 1, 37, 40])
def test_the_bound_on_a_share_is_that_of_clopper_and_pearson(within):
    exact = stats.binomtest(within, 40, alternative="greater").proportion_ci(0.9).low
    assert share_bound(within, 40, 0.9) == pytest.approx(exact)


def test_a_tolerance_limit_holds_as_often_as_it_says():
    samples = np.random.default_rng(0).random((2000, 150))
    held = np.mean([tolerance_limit(sample, 0.95, 0.9) >= 0.95 for sample in samples])
    assert 0.9 <= held < 0.96


@pytest.mark.parametrize("runs", [15, 60, 400])
@pytest.mark.parametrize("errors", [stats.halfnorm(), stats.lognorm(1.2)], ids=["normal", "heavy"])
def test_a_holdouts_reading_of_a_quantile_holds_the_true_one(errors, runs):
    readings = [measure_quantile(own, 0.95) for own in errors.rvs((300, runs), random_state=0)]
    misses = np.array([(np.log(errors.ppf(0.95)) - one.centre) / one.sd for one in readings])
    assert np.mean(np.abs(misses) < 1.645) > 0.85 and abs(np.median(misses)) < 0.8
