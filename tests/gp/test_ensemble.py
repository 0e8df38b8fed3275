"""An emulator is read into its kind, and an ensemble is the mixture of its members."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import gp_planning as gpp
from gp_planning._gp.ensemble import Ensemble, StochasticEnsemble, predictor_of
from gp_planning._gp.process import CensoredPredictor, ProcessPredictor
from gp_planning._gp.sampling import PosteriorSampler
from gp_planning.adapter import exact_posterior
from gp_planning.emulator import Emulator, Form
from tests.helpers import sobol, wavy

X, P = sobol(16, 2), sobol(8, 2, 1)
Y, NOISE, WEIGHTS = wavy(X) - wavy(X).mean(), 0.01, np.array([0.7, 0.3])
MEMBERS = [
    Emulator(Form("matern", [length] * 2, shape=2.5), X, Y, np.full(16, NOISE), np.zeros(16))
    for length in (0.3, 1.5)
]
MEMBERS = [replace(member, new_noise=NOISE) for member in MEMBERS]
MIXED = replace(MEMBERS[0], blend=tuple(zip(WEIGHTS, MEMBERS, strict=True)))
KINDS = {
    ProcessPredictor: MEMBERS[0],
    CensoredPredictor: replace(MEMBERS[0], y=Y.clip(0), limits=(0.0, np.inf)),
    Ensemble: MIXED,
    StochasticEnsemble: replace(MIXED, noise_skew=0.0),
}


@dataclass
class Counting:
    """A covariance that counts its evaluations."""

    form: Form
    calls: int = 0

    def __call__(self, A, B):
        self.calls += 1
        return self.form(A, B)

    def diag(self, A):
        return self.form.diag(A)


def counted(emulator):
    kernel = Counting(emulator.covariance)
    members = tuple((w, replace(member, covariance=kernel)) for w, member in emulator.blend)
    return kernel, replace(emulator, covariance=kernel, blend=members)


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_conditions_lazily_and_gives_an_interval_in_one_pass(kind):
    kernel, emulator = counted(KINDS[kind])
    predictor = predictor_of(emulator)
    assert type(predictor) is kind and kernel.calls == 0
    expected, kernel.calls = predictor.predict(P), 0
    predicted, (low, high) = predictor.predict_with_quantiles(P, [0.05, 0.95])
    assert kernel.calls == len(predictor.members)
    assert predicted == pytest.approx(expected)
    assert (low <= predicted).all() and (predicted <= high).all()


@pytest.mark.parametrize("kind", [Ensemble, StochasticEnsemble])
def test_the_moments_are_those_of_the_mixture(kind):
    means, variances = np.stack([exact_posterior(member, P) for member in MEMBERS], axis=1)
    mean = WEIGHTS @ means
    sd = np.sqrt(WEIGHTS @ (variances + means**2) - mean**2 + NOISE)
    predictor = predictor_of(KINDS[kind])
    assert np.array(predictor.predict_with_std(P)) == pytest.approx(np.array([mean, sd]))
    assert predictor.quantiles(P, [0.9])[0] == pytest.approx(stats.norm.ppf(0.9, mean, sd))
    noisy = predictor.draws(P, 20_000, np.random.default_rng(0))[1]
    assert noisy.std(axis=1) == pytest.approx(sd, rel=0.03)
    assert np.corrcoef(noisy) == pytest.approx(predictor.correlation(P), abs=0.04)
    guess, latent_sd = PosteriorSampler.between(predictor, predictor, 1.0).mean_and_sd(P)
    assert guess == pytest.approx(mean) and latent_sd**2 + NOISE == pytest.approx(sd**2)


def test_one_pass_of_a_nearly_exact_member_gives_its_mean_and_variance_exactly():
    X = sobol(30, 2)
    (emulator,) = gpp.AutoGP().fit(X, np.sin(3 * X[:, 0]) + X[:, 1] ** 2).to_emulators()
    posterior = predictor_of(emulator).lead.posterior
    mean, variance = posterior.moments(P)
    assert np.array_equal(mean, posterior.mean(P))
    assert np.array_equal(variance, posterior.variance(P))
