"""True holdout error after a refit, for every design method, beside Sobol and Latin hypercubes.

    python -m benchmarks.designs

Each method starts from the same 5·d Sobol points and adds d at a time up to 20·d, with the default
model. The figures are geometric means over the seeds, relative to continuing the Sobol sequence.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import qmc

import gp_planning as gpp
from benchmarks.forecast.models import holdout_rmse
from benchmarks.simulators import named
from benchmarks.simulators.base import Simulator
from benchmarks.tables import results_for
from gp_planning._autogp.plain import fit_plain
from gp_planning._base.names import METHODS
from gp_planning._space.region import Region

NAMES = """Franke1 Ackley2 GenzDiscontinuous2 Ishigami DetteExp GenzContinuous3 SobolG4 duffing
    epidemic-peak Friedman6D Piston Borehole RobotArm""".split()


def errors(simulator: Simulator, seed: int) -> list[float]:
    """For Sobol points, a Latin hypercube, and each method."""
    warnings.simplefilter("ignore")
    d, f = simulator.d, simulator.function
    runs, region = simulator.runs(20 * d, seed, "sobol"), Region.between(np.zeros(d), np.ones(d))
    designs = [runs.X, qmc.LatinHypercube(d, rng=seed).random(20 * d)]
    models = [fit_plain(region, X, f(X)[:, None]) for X in designs]
    start = {"X": runs.X[: 5 * d], "y": runs.y[: 5 * d], "rng": seed, "vectorized": True}
    for method in METHODS:
        *_, step = gpp.sequential_design(
            f, [(0, 1)] * d, method=method, max_runs=20 * d, batch_size=d, model="plain", **start
        )
        models.append(step.model)
    return [holdout_rmse(model, runs.X_test, runs.y_test) / runs.y_test.std() for model in models]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--n-jobs", type=int, default=-1)
    args = parser.parse_args()
    known = {one.name: one for one in named.evaluation()}
    simulators = [known[name] for name in NAMES]
    tasks = (delayed(errors)(one, seed) for one in simulators for seed in range(args.seeds))
    logs = np.log(Parallel(n_jobs=args.n_jobs)(tasks)).reshape(len(NAMES), args.seeds, -1).mean(1)
    relative = logs[:, 1:] - logs[:, :1]
    rows = [
        [one.name, one.d, f"{np.exp(own[0]):.2g}", *(f"{r:.2f}" for r in np.exp(ratios))]
        for one, own, ratios in zip(simulators, logs, relative, strict=True)
    ]
    rows.append(["Geometric mean", "", "", *(f"{r:.2f}" for r in np.exp(relative.mean(axis=0)))])
    header = ["Simulator", "Inputs", "NRMSE of Sobol points", "Latin hypercube", *METHODS]
    results_for(parser, args).table("designs", header, rows)


if __name__ == "__main__":
    main()
