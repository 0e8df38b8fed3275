"""The answers of 0f1bd26 on a spread of models. `python -m tests.released.test_answers` records."""

import contextlib
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern, WhiteKernel
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.multioutput import MultiOutputRegressor

import gp_planning as gpp
from gp_planning.cli._main import main
from gp_planning.kernels import PowerExponential, ProductMatern, SquaredExponential
from tests.helpers import cube, fit, sobol, wavy

PATH = Path(__file__).with_name("answers.json")
pytestmark = pytest.mark.filterwarnings("ignore::gp_planning.PlanningWarning")
X, P = sobol(30, 3), sobol(400, 3, 1)
y, NOISE = wavy(X), np.random.default_rng(0).standard_normal(1200)
TWO = np.column_stack([y, X[:, 0] + X[:, 1] ** 2])


def torch_model(kind):
    import botorch  # noqa: F401  It changes how GPyTorch trains, and other tests import it.
    import torch

    from tests import torch_models as m

    torch.manual_seed(0)
    if kind == "variational":
        model = m.Variational(m.x[:8])
        model.likelihood = m.gl.GaussianLikelihood()
        model.train_inputs, model.train_targets = (m.x,), m.t
        return m.trained_variational(model, model.likelihood, m.x, m.t, 60)
    if kind == "network":
        return m.trained(m.Exact(warp=torch.nn.Sequential(torch.nn.Linear(3, 3))).double(), 20)
    kernel = m.gk.RBFKernel() + m.gk.LinearKernel() if kind == "sum" else None
    return m.trained(m.Exact(kernel).double(), 30)


def large():
    points = sobol(1100, 3)
    return GPR(fit(X, y).kernel_, alpha=1e-8, optimizer=None).fit(points, wavy(points))


THRICE, CLUSTERS = np.repeat(X, 3, axis=0), np.repeat(X[:15], 4, axis=0) + 0.02 * sobol(60, 3, 4)
MODELS = {
    "matern": lambda: fit(X, y),
    "named": lambda: fit(pd.DataFrame(X, columns=list("abc")), y, nugget=True),
    "fitted noise": lambda: fit(P[:90], wavy(P[:90]) + 0.2 * NOISE[:90], nugget=True),
    "replicates": lambda: fit(THRICE, wavy(THRICE) + 0.1 * NOISE[:90], nugget=True),
    "stated noise": lambda: fit(P[:60], wavy(P[:60]) + 0.1 * NOISE[:60], alpha=0.01),
    "overstated noise": lambda: fit(P[:90], P[:90].sum(axis=1), alpha=0.05),
    "pure noise": lambda: fit(X, NOISE[:30], nugget=True),
    "clusters": lambda: fit(CLUSTERS, wavy(CLUSTERS)),
    "tiny": lambda: fit(X[:4], y[:4]),
    "sparse": lambda: fit(X[:9], X[:9].sum(axis=1) ** 2),
    "corner": lambda: fit(X / 2, y),
    "collapsed": lambda: GPR(RBF([0.5, 1e-4, 1]), optimizer=None).fit(X, y),
    "unscaled": lambda: GPR(C() * RBF([1.0] * 3)).fit(X * [5000, 1, 1], 1e4 + y),
    "inert": lambda: fit(X, np.sin(4 * X[:, 0]), nugget=True),
    "sum": lambda: GPR(RBF() + DotProduct() + WhiteKernel(0.01)).fit(X, y),
    "log": lambda: TransformedTargetRegressor(fit(X, y), func=np.log, inverse_func=np.exp).fit(
        X, np.exp(y)
    ),
    "shared kernel": lambda: fit(X, TWO),
    "two kernels": lambda: MultiOutputRegressor(fit(X, y)).fit(X, TWO),
    "large": large,
    **{f"torch {k}": lambda k=k: torch_model(k) for k in ("plain", "sum", "variational")},
    "torch network": lambda: torch_model("network"),
}


def about_model(name):
    model, box = MODELS[name](), {} if name == "unscaled" else {"bounds": cube(3)}
    yield gpp.recommend_n(model, nrmse=0.03, **box)
    yield gpp.recommend_n(model, r2=0.8, confidence=0.7, deterministic=False)
    yield gpp.recommend_n(model, rauv=0.06, **box)
    yield gpp.diagnose(model, **box)
    yield np.asarray(gpp.next_points(model, 3, **box)).tolist()
    if "kernel" not in name:
        yield gpp.recommend_n(model, rmse=0.05, holdout=(P, wavy(P)), deterministic=True)


def about_the_rest():
    model, kernel = fit(X, y), SquaredExponential([0.5, 1])
    laws = [stats.norm(0.5, 0.15), stats.uniform(), stats.beta(2, 3)]
    for options in ({"bootstrap": 5}, {"inputs": laws}, {"inputs": P}, {"design": "optimal"}):
        yield gpp.recommend_n(model, **options)
        yield gpp.recommend_n(model, rauv=0.03, **options)
    yield gpp.recommend_n(model, nrmse=1e-9)
    yield gpp.diagnose(model, bootstrap=4, holdout=(P, wavy(P)))
    for bare in (kernel, ProductMatern([0.1] * 4), PowerExponential([1, 2], 1.5)):
        yield from (gpp.recommend_n(bare), gpp.spectrum(bare))
    yield gpp.spectrum(kernel, method="haar")
    yield gpp.spectrum(Matern([0.4, 0.9]), bounds=cube(2), method="haar")
    yield gpp.spectrum(SquaredExponential([1e-10]))
    yield from (gpp.fix_inputs(model), gpp.main_effects(model), gpp.sample_paths(kernel, 2))
    yield gpp.robust_n(ProductMatern, prior=[(0.3, 2)] * 3, n_draws=60)
    yield gpp.max_complexity(kernel, 20).theta.tolist()
    yield gpp.optimal_design(kernel, 5).tolist()
    yield gpp.blhs_bootstrap(model, n_replicates=4)
    yield gpp.blhs_bootstrap(X=P, y=wavy(P), n_replicates=3, prior="lagp", nugget=1e-3)
    for method in ("imspe", "space-filling", "jackknife", "entropy"):
        yield gpp.next_points(model, 3, method=method).tolist()
        options = {"method": method, "max_runs": 16, "batch_size": 4, "nrmse": 0.05}
        yield list(gpp.sequential_design(wavy, cube(2), **options))[-1]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main(["recommend", str(PATH.with_name("runs.csv")), "--json"])
    yield json.loads(printed.getvalue())


def answers(name):
    found = about_model(name) if name in MODELS else about_the_rest()
    return [
        {"report": str(one), **one.to_dict(), "error_at": one.error_at([20, 500]).tolist()}
        if hasattr(one, "error_at")
        else {"report": str(one), **one.to_dict()}
        if hasattr(one, "to_dict")
        else one
        for one in found
    ]


def brief(value):
    """Long lists are stood for by a few of their items."""
    if isinstance(value, dict):
        single = len(value.get("per_output", ())) == 1
        return {k: brief(v) for k, v in value.items() if not (single and k == "per_output")}
    if isinstance(value, list):
        numbers = value and not isinstance(value[0], dict)
        return [brief(item) for item in value[:: len(value) // 5 + 1 if numbers else 1]]
    return float(f"{value:.9g}") if isinstance(value, float) else value


def compare(today, recorded, path):
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            compare(today[key], value, f"{path}.{key}")
    elif isinstance(recorded, list):
        assert len(today) == len(recorded), path
        for i, (ours, theirs) in enumerate(zip(today, recorded, strict=True)):
            compare(ours, theirs, f"{path}[{i}]")
    elif path.endswith(".report"):
        # The one change of words: refits are named only where hyperparameters were refitted.
        ours, theirs = (" ".join(text.split()) for text in (today, recorded))
        assert ours in (theirs, theirs.replace(" and refits", "")), path
    elif isinstance(recorded, float):
        assert today == pytest.approx(recorded, rel=1e-6, nan_ok=True), path
    else:
        assert today == recorded, path


@pytest.mark.parametrize("name", [*MODELS, "the rest"])
def test_the_recorded_answers(name):
    compare(brief(answers(name)), json.loads(PATH.read_text(encoding="utf-8"))[name], name)


if __name__ == "__main__":
    recording = {name: brief(answers(name)) for name in [*MODELS, "the rest"]}
    PATH.write_text(json.dumps(recording), encoding="utf-8")
