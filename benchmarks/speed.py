"""Each job beside its peer, in one run, with accuracy and peak memory.

    python -m benchmarks.speed [WORD]

A word runs only the rows whose name has it. Nothing is cached between repeats.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean, qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel
from sklearn.model_selection import learning_curve

import gp_planning as gpp
from benchmarks.emulators.fitters import auto, scikit_learn
from benchmarks.measure import measure, measure_in_turns
from benchmarks.simulators.base import box_of
from benchmarks.simulators.solvers.reporting import reporting
from benchmarks.tables import Results, machine
from examples.simulators import BOREHOLE, PISTON, borehole, latin_hypercube, piston
from gp_planning._base.types import Array
from gp_planning._theory.blhs import resample
from gp_planning._theory.bootstrap import BootstrapOptions, problem_from_data
from gp_planning.kernels import SquaredExponential

TABLE_2 = np.array([(0.5, 1.5), (0.1, 0.7), (0.1, 0.7), (0.5, 1.5), (1, 5)])
LENGTHS = [0.3, 0.5, 1]


def unit_runs(bounds: Any, simulator: Any, n: int) -> tuple[Array, Array]:
    X, (low, high) = latin_hypercube(bounds, n), np.transpose(list(bounds.values()))
    return (X - low) / (high - low), simulator(X)


def _waves(U: Array) -> Array:
    return np.sin(7 * U[:, :4].sum(axis=1) / 2) + np.abs(U - 0.4).sum(axis=1)


_PILOTS = {
    "piston": (PISTON, piston, 0.02),
    "borehole": (BOREHOLE, borehole, 0.002),
    "waves": (dict.fromkeys("abcdefgh", (0, 1)), _waves, 0.05),
}


def recommend(ours: bool, name: str, quick: bool) -> Any:
    bounds, simulator, target = _PILOTS[name]
    U, y = unit_runs(bounds, simulator, 100)
    lengths = np.ones(U.shape[1])
    shape = RBF(lengths) if name == "borehole" else Matern(lengths, nu=2.5)
    kernel = ConstantKernel() * shape + WhiteKernel(1e-3, (1e-10, 1))
    model = GaussianProcessRegressor(kernel, normalize_y=True).fit(U, y)
    if ours:
        return lambda: gpp.recommend_n(
            model, nrmse=target, quick=quick
        ), lambda plan: f"n = {plan.n}"
    return lambda: learning_curve(model, U, y), lambda _: "no n"


def fitting(ours: bool) -> Any:
    (U, y), (P, truth) = (unit_runs(BOREHOLE, borehole, n) for n in (100, 2000))
    fitter, box = auto if ours else scikit_learn, np.tile([0.0, 1.0], (8, 1))

    def describe(predict: Any) -> str:
        return f"RMSE {np.sqrt(np.mean((predict(P)[0] - truth) ** 2)):.2g}"

    return lambda: fitter(U, y, box), describe


def fitting_solvers(ours: bool) -> Any:
    """Every reporting solver in turn, at ten runs for each input."""
    fitter, cases = auto if ours else scikit_learn, []
    for solver in reporting():
        runs, box = solver.runs(10 * solver.d, 0, "sobol"), box_of(solver)
        X, P = (box[:, 0] + U * np.ptp(box, axis=1) for U in (runs.X, runs.X_test))
        cases.append((X, runs.y, box, P, runs.y_test))

    def describe(predictors: Any) -> str:
        errors = [
            np.sqrt(np.mean((predict(P)[0] - truth) ** 2)) / truth.std()
            for predict, (*_, P, truth) in zip(predictors, cases, strict=True)
        ]
        return f"typical NRMSE {gmean(errors):.2g}"

    return lambda: [fitter(X, y, box) for X, y, box, *_ in cases], describe


def predicting(ours: bool) -> Any:
    """The whole command, in a process of its own, beside the means alone of a loaded model."""
    folder, names = tempfile.TemporaryDirectory(), list("abcdefgh")
    saved, table = Path(folder.name, "waves.json"), Path(folder.name, "points.csv")
    U = latin_hypercube(dict.fromkeys(names, (0, 1)), 500)
    model = gpp.AutoGP(dict.fromkeys(names, (0, 1))).fit(pd.DataFrame(U, columns=names), _waves(U))
    P = pd.DataFrame(np.random.default_rng(0).random((50_000, len(names))), columns=names)
    model.save(saved)
    P.to_csv(table, index=False)

    def command() -> Path:
        out = Path(folder.name, "predictions.csv")
        program = Path(sys.executable).with_name("gp-planning")
        words = [program, "predict", saved, table, "-o", out, "--force"]
        subprocess.run(list(map(str, words)), check=True, capture_output=True)
        return out

    def describe(result: Any) -> str:
        predicted = pd.read_csv(result)["y_predicted"] if ours else result
        return f"RMSE {np.sqrt(np.mean((predicted - _waves(P.to_numpy())) ** 2)):.2g}"

    return command if ours else lambda: model.predict(P), describe


def robust(ours: bool) -> Any:
    draws = np.random.default_rng(0).uniform(*TABLE_2.T, (10_000, 5))

    def one_by_one() -> Array:
        x, w = np.polynomial.legendre.leggauss(50)
        squares, weights = ((x[:, None] - x) / 2) ** 2, np.sqrt(np.outer(w, w)) / 2
        sizes = []
        for theta in draws:
            values = np.ones(1)
            for width in theta:
                factors = np.linalg.eigvalsh(weights * np.exp(-squares / width))
                values = np.outer(values, factors[factors > 1e-6]).ravel()
                values = values[values > 1e-6]
            sizes.append(np.searchsorted(np.cumsum(np.sort(values)[::-1]), 1 - 0.05**2) + 1)
        return np.array(sizes)

    def describe(sizes: Array) -> str:
        return f"95% point {np.quantile(sizes, 0.95):.0f}, mean {sizes.mean():.2f}"

    return (
        lambda: gpp.robust_n(SquaredExponential, draws=draws).sizes
    ) if ours else one_by_one, describe


def radial(solver: bool | str) -> Any:
    kernel = Matern(LENGTHS, nu=2.5)

    def bound(values: Array) -> int:
        return int(np.searchsorted(np.cumsum(np.sort(values)[::-1]), 1 - 0.05**2) + 1)

    def openturns() -> int:
        import openturns as ot

        model, box = ot.MaternModel(LENGTHS, [1.0], 2.5), ot.Interval([0] * 3, [1] * 3)
        if solver == "P1":
            algorithm = ot.KarhunenLoeveP1Algorithm(
                ot.IntervalMesher([16, 10, 6]).build(box), model, 0.0
            )
        else:
            rule = ot.GaussProductExperiment(
                ot.JointDistribution([ot.Uniform(0, 1)] * 3), [16, 10, 6]
            )
            basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * 3)
            stretch = ot.SymbolicFunction(list("abc"), ["2*a-1", "2*b-1", "2*c-1"])
            functions = [
                ot.ComposedFunction(basis.build(list(map(int, degrees))), stretch)
                for degrees in np.ndindex(14, 9, 5)
            ]
            algorithm = ot.KarhunenLoeveQuadratureAlgorithm(
                box, box, model, rule, functions, False, 0.0
            )
        algorithm.run()
        return bound(np.array(algorithm.getResult().getEigenvalues()))

    works = {
        True: lambda: gpp.spectrum(kernel, bounds=[(0, 1)] * 3).n_bound(0.05),
        False: lambda: bound(np.linalg.eigvalsh(kernel(qmc.Sobol(3, rng=0).random(4096))) / 4096),
    }
    return works.get(solver, openturns), lambda n: f"{n} (true 113)"


def points(ours: bool) -> Any:
    import torch
    from botorch.acquisition import qNegIntegratedPosteriorVariance
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    U, y = unit_runs(PISTON, piston, 70)
    model, box = SingleTaskGP(torch.tensor(U), torch.tensor(y[:, None])), [(0.0, 1.0)] * 7
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    def peer() -> Array:
        torch.manual_seed(0)
        nodes = torch.tensor(qmc.Sobol(7, rng=0).random(512))
        criterion = qNegIntegratedPosteriorVariance(model, nodes)
        return optimize_acqf(criterion, torch.tensor(box).double().T, 20, 4, raw_samples=32)[
            0
        ].numpy()

    def describe(X: Array) -> str:
        return f"RAUV {gpp.rauv(model, np.vstack([U, X]), bounds=box):.5f}"

    return (lambda: gpp.next_points(model, 20, bounds=box)) if ours else peer, describe


def bootstrap(ours: bool) -> Any:
    U, y = unit_runs(BOREHOLE, borehole, 100_000)
    box = np.tile([0.0, 1.0], (8, 1))
    options: dict[str, Any] = {
        "m": 2,
        "n_replicates": 10,
        "nugget": 1e-3,
        "theta_bounds": (1e-3, 100),
    }

    def own() -> Any:
        return gpp.blhs_bootstrap(X=U, y=y, bounds=box, **options).log_likelihoods

    # Both sides fit the same ten subsamples, which depend on the inputs' ranking.
    region = problem_from_data(U, y, box, BootstrapOptions(**options)).region
    rows = resample(U, region, "blhs", 2, 10, np.random.default_rng(0)).subsamples

    def peer() -> Any:
        shape = RBF(np.ones(8), tuple(np.sqrt(np.divide(options["theta_bounds"], 2))))
        kernel = ConstantKernel(y.var(), (1, 1e9)) * (shape + WhiteKernel(1e-3, "fixed"))
        fits = [GaussianProcessRegressor(kernel).fit(U[r], y[r] - y[r].mean()) for r in rows]
        return [fit.log_marginal_likelihood_value_ for fit in fits]

    return own if ours else peer, lambda values: f"log likelihood {np.mean(values):.2f}"


ROWS = [
    *(
        (
            f"`recommend_n`, {name}, quick" if quick else f"`recommend_n`, {name}",
            "`learning_curve`",
            recommend,
            False,
            [name, quick],
        )
        for quick in (False, True)
        for name in _PILOTS
    ),
    ("`AutoGP().fit`, borehole", "scikit-learn, 5 restarts", fitting, False, []),
    ("`AutoGP().fit`, all solvers", "scikit-learn, 5 restarts", fitting_solvers, False, []),
    ("`gp-planning predict`, 50,000 points", "`AutoGP.predict`", predicting, False, []),
    ("`robust_n`, 10,000 draws", "50 nodes per input per draw", robust, False, []),
    ("Radial Matérn bound", "Nyström, 4,096 points", radial, False, []),
    ("Radial Matérn bound", "OpenTURNS P1", radial, "P1", []),
    ("Radial Matérn bound", "OpenTURNS quadrature", radial, "quadrature", []),
    ("`next_points`, 20 points", "BoTorch", points, False, []),
    ("`blhs_bootstrap`, borehole", "scikit-learn", bootstrap, False, []),
]
# These jobs' sides take turns in one process. scikit-learn's fit is slower in one of its own.
_IN_TURNS = (fitting, fitting_solvers, predicting)


def main() -> None:
    rows = []
    for name, peer_name, job, peer_argument, rest in ROWS:
        if all(word in name + peer_name for word in sys.argv[1:]):
            sides = (True, *rest), (peer_argument, *rest)
            if job in _IN_TURNS:
                ours, peer = measure_in_turns(job, *sides)
                memory = f"{ours.megabytes:.0f} for both"
            else:
                ours, peer = (measure(job, *side) for side in sides)
                memory = f"{ours.megabytes:.0f} / {peer.megabytes:.0f}"
            times = f"{ours.seconds:.3g} / {peer.seconds:.3g}"
            ratio = f"{peer.seconds / ours.seconds:.1f}×"
            rows.append([name, peer_name, ratio, times, memory, f"{ours.result} / {peer.result}"])
    results = Results(is_full_run=not sys.argv[1:])
    results.text("speed-machine", machine())
    header = ["Job", "Peer", "Speed-up", "Seconds, ours / peer", "Peak MB", "Result"]
    results.table("speed", header, rows)


if __name__ == "__main__":
    main()
