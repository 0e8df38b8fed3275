"""Reproduce Harari et al. (2018), and print our numbers beside the paper's.

Pass --quick for fewer repetitions.
"""

import sys
import warnings

import numpy as np
from scipy.stats import qmc
from simulators import PISTON, latin_hypercube, piston
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

import gp_planning as gpp
from gp_planning.kernels import ProductMatern, SquaredExponential

QUICK = "--quick" in sys.argv
THETA = [1, 0.4, 0.4, 1, 3, 10, 10]


def show(label: str, ours: object, paper: object) -> None:
    print(f"  {label:46} {ours!s:>16}   {paper}")


def examples_1_and_2() -> None:
    print("Examples 1 and 2")
    plan = gpp.recommend_n(SquaredExponential([9.09, 1.59, 1.79, 0.56]), design="optimal")
    show("G-protein: bound for RAUV 0.05", plan.n_bound, 21)
    show("G-protein: runs of an optimal design", plan.n, "26 or 27")
    matern = ProductMatern([1] * 4)
    show("Matérn: bound for RAUV 0.05", gpp.spectrum(matern).n_bound(0.05), 112)
    show("Matérn: least RAUV with 40 runs", f"{gpp.spectrum(matern).rauv_bound(40):.3f}", 0.128)
    show("Matérn: least phi for 40 runs", f"{gpp.max_complexity(matern, 40).phi[0]:.3f}", 1.46)
    fixed = gpp.fix_inputs(SquaredExponential(THETA))
    show("Piston: bound with 7 inputs", fixed.n_bound[0], 210)
    show("Piston: bound with 5 inputs", fixed.n_bound[2], 111)
    show("Piston: prior variance that this gives up", f"{fixed.variance_lost[2]:.1%}", "")


def table_1() -> None:
    """Five inputs are fitted, with two at their midpoints. All seven vary in the holdout."""
    print("Table 1")
    low, high = np.transpose(list(PISTON.values()))
    holdout = latin_hypercube(PISTON, 2000 if QUICK else 20_000)
    unit, y = ((holdout - low) / (high - low))[:, :5], piston(holdout)
    spectrum = gpp.spectrum(SquaredExponential(THETA[:5]))
    paper = {
        30: (0.191, 0.172, 0.025),
        50: (0.120, 0.107, 0.024),
        70: (0.086, 0.080, 0.013),
        120: (0.045, 0.050, 0.008),
    }
    for n, (bound, mean, sd) in paper.items():
        errors = []
        for seed in range(3 if QUICK else 50):
            U = qmc.LatinHypercube(5, rng=seed).random(n)
            X = low + np.pad(U, [(0, 0), (0, 2)], constant_values=0.5) * (high - low)
            kernel = ConstantKernel() * RBF(np.sqrt(np.divide(THETA[:5], 2)), (0.1, 100))
            model = GaussianProcessRegressor(kernel, alpha=1e-6, normalize_y=True).fit(U, piston(X))
            errors.append(gpp.erauv(model, unit, y, variance=0.022))
        show(f"n = {n}: RAUV bound", f"{spectrum.rauv_bound(n):.3f}", f"{bound:.3f}")
        ours = f"{np.mean(errors):.3f} ± {np.std(errors):.3f}"
        show(f"n = {n}: ERAUV", ours, f"{mean:.3f} ± {sd:.3f}")


def table_2() -> None:
    print("Table 2")
    scenarios = [
        ("Very high", [(0.001, 5)] * 5, 157),
        ("High", [(0.5, 1.5), (0.1, 0.7), (0.1, 0.7), (0.5, 1.5), (1, 5)], 214),
        ("Moderate", [(0.8, 1.2), (0.25, 0.55), (0.25, 0.55), (0.8, 1.2), (2, 4)], 140),
    ]
    for name, prior, paper in scenarios:
        result = gpp.robust_n(SquaredExponential, prior=prior, n_draws=1000 if QUICK else 10_000)
        show(f"{name} uncertainty: 95% point", f"{result.n} ± {result.standard_error:.1f}", paper)


def figure_9() -> None:
    print("Figure 9")
    phi = np.arange(2, 51, 4 if QUICK else 1) / 20
    sizes = [gpp.spectrum(ProductMatern([value] * 4)).n_bound(0.05) for value in phi]
    slope = np.polyfit(np.log(phi), np.log(sizes), 1)[0]
    show("Slope of log n on log phi, from phi = 0.1", f"{slope:.2f}", "about -3")


def unexplained(active: int, n: int, additive: bool, seed: int) -> float:
    """For a product kernel fitted to one draw with theta = 1. Inert inputs are left out."""
    U = qmc.LatinHypercube(active, rng=seed).random(n)
    K = SquaredExponential([1] * active)(U)
    if additive:
        K = np.mean([SquaredExponential([1])(column) for column in U.T], axis=0)
    y = np.linalg.cholesky(K + 1e-10 * np.eye(n)) @ np.random.default_rng(seed).standard_normal(n)
    model = GaussianProcessRegressor(ConstantKernel() * RBF(0.7, (0.3, 100)), alpha=1e-6).fit(U, y)
    return gpp.rauv(model, U, bounds=[(0, 1)] * active) ** 2


def figure_10() -> None:
    print("Figure 10, reduced: average unexplained variability, multiplicative / additive")
    for n in (50,) if QUICK else (50, 100, 200):
        for active in (2, 5, 10, 15):
            seeds = range(1 if QUICK else 5)
            both = [
                np.mean([unexplained(active, n, kind, s) for s in seeds]) for kind in (False, True)
            ]
            paper = "high / near 0 except at n = 50" if active == 15 else ""
            show(f"n = {n}, {active} active inputs", "{:.3f} / {:.3f}".format(*both), paper)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    show("", "Ours", "Paper")
    for part in (examples_1_and_2, table_1, table_2, figure_9, figure_10):
        part()
