"""Every warning code has a case that provokes it, words that can be filled in, and a manual."""

import ast
import json
import re
from string import Formatter

import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch import kernels as gk
from gpytorch import likelihoods as gl
from gpytorch import means
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel
from sklearn.gaussian_process.kernels import ConstantKernel as C

import gp_planning as gpp
from gp_planning._base import kinds
from gp_planning._base.findings import Kind
from gp_planning._cli.main import main
from gp_planning.kernels import SquaredExponential
from tests import torch_models
from tests.adapters.test_original_units import FIELD, through
from tests.helpers import ROOT, allow_warnings, cube, quick_plan, sobol, wavy
from tests.means.simulators import runs as random_runs
from tests.torch_models import Exact, Variational

KINDS = {name: kind for name, kind in vars(kinds).items() if isinstance(kind, Kind)}
X = sobol(24, 2)
y = wavy(X)
NOISE = np.random.default_rng(0).standard_normal(72)
SMOOTH = Matern(0.6, nu=2.5)


def frozen(kernel=SMOOTH, points=X, values=None, **options):
    """A model that no optimiser touched, so that its warnings are the same on every machine."""
    options = {"alpha": 1e-8, "normalize_y": True, "optimizer": None, **options}
    return GPR(kernel, **options).fit(points, wavy(points) if values is None else values)


def at_a_multiple_of_the_present_error(factor):
    return quick_plan(frozen(), rmse=factor * quick_plan(frozen()).present_rmse)


def far_ahead():
    return quick_plan(frozen(), nrmse=quick_plan(frozen()).error_at(20 * len(X)))


def noisy(**options):
    points = sobol(72, 2)
    return frozen(points=points, values=wavy(points) + 0.2 * NOISE, **options)


def for_the_mean(model):
    return quick_plan(model.fit(*random_runs(12, 5)), rmse=0.01, of="mean")


def bootstrap(n, d, function=wavy, **options):
    points = sobol(n, d)
    options = {"n_replicates": 2, "max_iter": 5, **options}
    return gpp.blhs_bootstrap(X=points, y=function(points), **options)


def first_input(P):
    return np.sin(6 * P[:, 0])


def one_corner(P):
    return np.where((P < 0.25).all(axis=1), wavy(P), 0.0)


def too_few_inducing_points():
    model, likelihood = Variational(torch_models.x[:2]).double(), gl.GaussianLikelihood()
    likelihood.noise = 1e-3
    torch_models.trained_variational(model, likelihood, torch_models.x, torch_models.t, 1)
    data = {"X": torch_models.X, "y": torch_models.t, "likelihood": likelihood}
    return quick_plan(model, rauv=0.2, **data)


def diagnosed(model):
    """Over a small sample, which spares the spectrum of a kernel that is not recognised."""
    return gpp.diagnose(model.double(), inputs=sobol(100, 3, 1))


def sparse():
    likelihood = gl.GaussianLikelihood()
    kernel = gk.InducingPointKernel(gk.RBFKernel(), torch_models.x[:10].clone(), likelihood)
    return Exact(kernel, likelihood)


def multitask():
    kernel, mean = gk.MultitaskKernel(gk.RBFKernel(), 2), means.MultitaskMean(means.ZeroMean(), 2)
    data = torch_models.x, torch_models.two
    return Exact(kernel, gl.MultitaskGaussianLikelihood(2, rank=1), mean, data=data)


def categorical():
    kernel, points = gk.HammingIMQKernel(3), np.eye(3)[np.indices((3, 3, 3)).reshape(3, -1).T[:24]]
    points = points.reshape(24, -1)
    return gpp.diagnose(Exact(kernel, data=(torch.tensor(points), torch.tensor(y))).double())


GRID = np.indices((5, 5)).reshape(2, -1).T


def on_a_grid(rows, **options):
    return quick_plan(frozen(Matern(3.0, nu=2.5), GRID[rows], wavy(GRID[rows] / 8)), **options)


def network():
    return Exact(warp=torch.nn.Sequential(torch.nn.Linear(3, 9), torch.nn.Linear(9, 3)))


def half_failing(P):
    return np.where(P[:, 0] > 0.8, np.nan, wavy(P))


LIBRARY_CASES = {
    "blind_design": lambda: quick_plan(
        frozen(points=np.column_stack([X[:, 0], X[:, 1] // 0.4 / 7]))
    ),
    "jump": lambda: quick_plan(frozen(values=y + 30 * (X[:, 0] > 0.5)), rmse=0.5),
    "follows_noise": lambda: for_the_mean(frozen(alpha=1e-3)),
    "predicts_median": lambda: for_the_mean(
        TransformedTargetRegressor(frozen(alpha=0.3), func=np.log, inverse_func=np.exp)
    ),
    "ambiguous_bounds": lambda: quick_plan(
        SquaredExponential([1, 1]), bounds=np.array([[0, 1], [2, 3]])
    ),
    "contradicted_bounds": lambda: on_a_grid(slice(None), bounds=[(0, 4)] * 2, quick=True),
    "finite_space": lambda: on_a_grid(
        [0, 2, 4, 6, 8, 12, 16, 18, 20, 22, 24], nrmse=1e-4, quick=True
    ),
    "full_grid": lambda: on_a_grid(slice(None), quick=True),
    "uneven_runs": lambda: quick_plan(frozen(points=sobol(60, 2) ** 4)),
    "suspect_runs": lambda: gpp.diagnose(frozen(values=np.append(y[:-1], 99.0))),
    "approximate_model": lambda: diagnosed(sparse()),
    "approximate_spectrum": lambda: quick_plan(Matern(0.6), rauv=0.05, inputs=sobol(400, 2, 1)),
    "approximation_limits": too_few_inducing_points,
    "at_bound": lambda: gpp.diagnose(GPR(RBF(0.05, (0.04, 0.1)), alpha=1e-6).fit(X, X[:, 0])),
    "below_noise_floor": lambda: quick_plan(noisy(alpha=0.04), rmse=0.05),
    "below_nugget": lambda: quick_plan(noisy(kernel=SMOOTH + WhiteKernel(0.04)), rmse=0.1),
    "categorical_inputs": categorical,
    "clustered_design": lambda: gpp.diagnose(
        frozen(points=np.repeat(X[:12], 4, axis=0) + 0.005 * sobol(48, 2, 4))
    ),
    "collapsed_lengthscale": lambda: quick_plan(frozen(RBF(1e-5))),
    "constant_input": lambda: gpp.diagnose(frozen(points=np.column_stack([X, np.ones(24)]))),
    "data_outside_bounds": lambda: gpp.diagnose(frozen(), bounds=[(0, 1), (0, 0.5)]),
    "duplicate_rows": lambda: gpp.diagnose(frozen(points=np.vstack([X, X[:1]]))),
    "extrapolated": lambda: quick_plan(frozen(RBF(0.5) + WhiteKernel(1.0)), rauv=0.03),
    "extrapolation": lambda: gpp.diagnose(frozen(), bounds=[(0, 3), (0, 1)]),
    "extreme_draws": lambda: gpp.robust_n(SquaredExponential, draws=[[1, 1], [1e-12, 1e-12]]),
    "failed_fits": lambda: bootstrap(400, 2, one_corner, m=4, n_replicates=12),
    "failed_runs": lambda: next(gpp.sequential_design(half_failing, cube(2), model="plain")),
    "far_extrapolation": far_ahead,
    "few_draws": lambda: gpp.robust_n(SquaredExponential, prior=[(1, 2)], n_draws=5),
    "fits_at_bound": lambda: bootstrap(30, 2, theta_bounds=(0.005, 0.01), max_iter=50),
    "flexible_model": lambda: diagnosed(network()),
    "holdout_overlap": lambda: gpp.diagnose(frozen(), holdout=(sobol(40, 2), wavy(sobol(40, 2)))),
    "inflated_variance": lambda: quick_plan(frozen(C(1e4) * SMOOTH), rauv=0.1),
    "linked_outputs": lambda: diagnosed(multitask()),
    "narrowly_met": lambda: at_a_multiple_of_the_present_error(1.01),
    "no_skill": lambda: quick_plan(frozen(values=NOISE[:24])),
    "noise_at_bound": lambda: gpp.diagnose(
        GPR(RBF(0.5) + WhiteKernel(0.1, (0.01, 1))).fit(X, X[:, 0])
    ),
    "noise_overstated": lambda: quick_plan(frozen(RBF(2), values=X[:, 0], alpha=0.05)),
    "not_optimised": lambda: quick_plan(frozen(Matern(0.1, nu=0.5)), rauv=0.36, design="optimal"),
    "relative_to_zero": lambda: quick_plan(frozen(values=y - 1), tolerance="2%"),
    "out_of_reach": lambda: quick_plan(frozen(), nrmse=1e-9),
    "overconfident": lambda: gpp.diagnose(frozen(C(1e-4) * SMOOTH)),
    "bootstrap_skipped": lambda: gpp.diagnose(through(PCA(2)), bootstrap=2, **FIELD),
    "parametric_bootstrap": lambda: bootstrap(20, 2),
    "partial_blocks": lambda: bootstrap(600, 6, n_replicates=1, max_iter=1),
    "plain_lengthscales": lambda: gpp.blhs_bootstrap(
        gpp.AutoGP().fit(X, np.exp(y)), n_replicates=2
    ),
    "pilot_too_small": lambda: quick_plan(frozen(points=X[:4])),
    "random_subsamples": lambda: bootstrap(801, 1, first_input, max_iter=1),
    "replicated_design": lambda: gpp.diagnose(frozen(points=np.repeat(X, 2, axis=0))),
    "small_pilot": lambda: quick_plan(frozen(RBF(3), X[:9], X[:9].sum(axis=1))),
    "standardised_output": lambda: quick_plan(frozen(values=(y - y.mean()) / y.std()), rmse=1),
    "stopped_short": lambda: diagnosed(torch_models.trained(Exact().double())),
    "subsampled": lambda: quick_plan(frozen(points=sobol(1001, 2))),
    "unconverged_fits": lambda: bootstrap(30, 2, max_iter=1),
    "underconfident": lambda: gpp.diagnose(frozen(C(1e4) * SMOOTH)),
    "unresolved_spectrum": lambda: quick_plan(SquaredExponential([1e-10])),
    "unscaled_inputs": lambda: gpp.diagnose(GPR(RBF([1.0, 1.0])).fit(X * [5000, 1], y)),
    "unscaled_outputs": lambda: gpp.diagnose(GPR(RBF(), alpha=1e-4).fit(X, 1e4 + y)),
    "untrained": lambda: gpp.diagnose(Exact().double()),
}
RUNS = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "stress": y})
COMMAND_CASES = {
    "default_output": RUNS,
    "failure_marker": RUNS.assign(stress=np.where(X[:, 0] < 0.1, -999, y)),
    "no_header": RUNS.set_axis(["0.5", "0.5", "2"], axis=1),
    "durations": RUNS.assign(a=pd.to_timedelta((1e4 * RUNS.a).round(), unit="s")),
    "skipped_rows": pd.concat([RUNS, RUNS.sum().to_frame().T]),
    "unread_numbers": RUNS.assign(a=RUNS.a.map("{:.1%}".format)),
    "ignored_columns": RUNS.set_axis(range(900, 924)).reset_index(names="Run ID"),
}


# These need files, libraries or simulators of their own, and are provoked in the tests of those.
ELSEWHERE = (
    "assumed_encoding",
    "torn_log",
    "too_few_top_runs",
    "log_changed",
    "constant_output",
    "unfinished_region",
    "conflict",
    "not_converged",
    "far_limit",
    "unseen_limit",
    "limit_on_plateau",
    "mostly_on_plateau",
    "dependent_inputs",
    "failures_left_out",
    "other_noise",
    "guessed_inputs",
    "failing_region",
    "unused_input",
    "condition_not_saved",
    "outside_region",
    "discounted_runs",
    "inexact_model",
    "unseen_extremes",
)


def adapters_codes():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.glob("adapters/*/*.py"))
    calls = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return {call.args[0].value for call in calls if ast.unparse(call.func) == "model_warning"}


CODES = adapters_codes() | {kind.code for kind in KINDS.values()}


@pytest.fixture
def no_search(monkeypatch):
    """The search for a better model takes most of a diagnosis's time, and raises no warning."""
    monkeypatch.setattr("gp_planning._planning.diagnose.suggestion", lambda *_: None)


@pytest.mark.usefixtures("no_search")
@pytest.mark.parametrize("code", LIBRARY_CASES)
@pytest.mark.slow
def test_a_code_is_emitted_and_kept_on_the_result(code):
    torch.manual_seed(0)
    # A case that is bad enough for one finding may well raise others.
    with allow_warnings(*CODES) as emitted:
        result = LIBRARY_CASES[code]()
    kept = [warning for warning in result.warnings if warning.code == code]
    assert kept and set(kept) <= set(emitted)
    for warning in kept:
        assert warning.message.endswith(".") and "None" not in warning.message
        assert warning.message.endswith(warning.remedy or "")


@pytest.mark.usefixtures("no_search")
@pytest.mark.parametrize("code", COMMAND_CASES)
@pytest.mark.slow
def test_a_code_is_in_the_commands_json(code, tmp_path, capsys):
    COMMAND_CASES[code].to_csv(tmp_path / "runs.csv", index=False)
    assert main(["diagnose", str(tmp_path / "runs.csv"), "--json", "--model", "plain"]) == 0
    found = json.loads(capsys.readouterr().out)["warnings"]
    assert [
        warning for warning in found if warning["code"] == code and warning["message"].endswith(".")
    ]


def test_a_better_model_is_a_suggestion_and_no_warning():
    with allow_warnings(*CODES) as emitted:
        check = gpp.diagnose(frozen(values=np.exp(3 * y)))
    assert check.suggestion.code == "better_model" and check.suggestion not in emitted


def test_the_cases_cover_exactly_the_codes():
    assert {*LIBRARY_CASES, *COMMAND_CASES, "better_model", *ELSEWHERE} == CODES


def test_the_manual_has_a_meaning_and_a_remedy_for_exactly_the_codes():
    manual = (ROOT / "docs/reference/warnings.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)`(?: †)? \| .+\. \| .+\. \|$", manual, re.MULTILINE)
    assert rows == sorted(CODES)


def test_every_reason_for_no_size_has_a_headline():
    manual = (ROOT / "docs/reference/warnings.md").read_text(encoding="utf-8")
    # The plan for a question takes its headline from the question's answer.
    of_questions = {"dependent_inputs", "far_limit", "limit_on_plateau", "mostly_on_plateau"}
    of_questions |= {"conflict", "not_converged"}
    reasons = set(re.findall(r"`(\w+)` †", manual)) - of_questions
    assert reasons == {kind.code for kind in KINDS.values() if kind.headline}


def placeholders(*templates):
    parts = [part for template in templates for part in Formatter().parse(template)]
    return {name for _, name, _, _ in parts if name is not None}


@pytest.mark.parametrize("name", KINDS)
def test_a_kinds_words_are_sentences_that_can_be_filled_in(name):
    kind = KINDS[name]
    needed = placeholders(kind.statement, kind.remedy)
    assert all(placeholder.isidentifier() for placeholder in needed)
    details = dict.fromkeys(needed - {"value", "inputs", "of_inputs"}, 2)
    assert placeholders(kind.headline) <= {"target", "next_pilot"}
    finding = kind(2, inputs=["a"], **details)
    for remedy in (kind.remedy, kind.command_remedy or ""):
        assert placeholders(remedy) <= needed
        assert not remedy or remedy.endswith(".")
        text = finding.as_warning(remedy).message
        assert text.endswith(".") and not any(flaw in text for flaw in ("{", "}", "  ", ".."))
