"""UQpy's adaptive kriging on the public problems, with its U function and its own rule to stop.

    pip install --no-deps UQpy beartype==0.18.5 fire "setuptools<80"
    python -m benchmarks.questions.peer

UQpy pins old releases of NumPy and torch, and so is installed without its requirements.
"""

import argparse
import warnings
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from UQpy.distributions import Normal
from UQpy.run_model.RunModel import RunModel
from UQpy.sampling import AdaptiveKriging, UFunction

from benchmarks.questions.public import PROBLEMS, Reliability
from benchmarks.tables import results_for
from gp_planning._base.types import Array

# Its pilot reaches this many standard deviations. From one that follows the inputs, it sees no
# failure of the four branches, and stops after a single run.
_REACH = 4
# The pilot has as many runs as in Echard et al. (2011), and each run has this many candidates.
_PILOT, _CANDIDATES, _BUDGET, _SEEDS = 12, 20_000, 200, 3
# Without a lower limit, the length scales collapse on the four branches.
_LENGTHS = (1.0, 1e3)
# Its final model is sampled at so many points, which are this many times as spread as the inputs.
_POINTS, _SPREAD = 2**19, 1.5


class _Runner(RunModel):
    def __init__(self, problem: Reliability) -> None:
        self.problem, self.qoi_list = problem, list[float]()

    def run(self, samples: Array, append_samples: bool = True) -> None:
        self.qoi_list += self.problem.margin(np.atleast_2d(samples)).tolist()


class _Kriging:
    def __init__(self, d: int) -> None:
        self.kernel = ConstantKernel() * RBF([2.0] * d, _LENGTHS)

    def fit(self, X: Array, y: Any, optimizations_number: int = 1) -> None:
        self.model = GaussianProcessRegressor(self.kernel, alpha=1e-8, normalize_y=True).fit(X, y)

    def predict(self, X: Array, return_std: bool = False) -> Any:
        return self.model.predict(X, return_std)


def theirs(problem: Reliability, seed: int) -> tuple[int, float]:
    """The runs, and the error as a share of the chance."""
    d, model = problem.d, _Kriging(problem.d)
    pilot = _REACH * (2 * qmc.LatinHypercube(d, rng=seed).random(_PILOT) - 1)
    sizes = {"nsamples": _BUDGET, "learning_nsamples": _CANDIDATES}
    parts = [Normal()] * d, _Runner(problem), model, UFunction(2)
    found = AdaptiveKriging(*parts, samples=pilot, random_state=seed, **sizes)
    Z = _SPREAD * stats.norm.ppf(qmc.Sobol(d, rng=0).random(_POINTS))
    weights = np.exp(np.sum(stats.norm.logpdf(Z) - stats.norm.logpdf(Z, scale=_SPREAD), axis=1))
    fails = np.concatenate([model.predict(part) < 0 for part in np.array_split(Z, 16)])
    return len(found.samples), abs(float(np.mean(weights * fails)) / problem.chance - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    results, rows = results_for(parser, parser.parse_args()), []
    warnings.simplefilter("ignore")
    for one in PROBLEMS:
        runs, errors = zip(*(theirs(one, seed) for seed in range(_SEEDS)), strict=True)
        rows.append([one.name, ", ".join(map(str, runs)), ", ".join(f"{e:.1%}" for e in errors)])
    results.table("questions-peer", ["Problem", "UQpy's runs", "Its errors"], rows)


if __name__ == "__main__":
    main()
