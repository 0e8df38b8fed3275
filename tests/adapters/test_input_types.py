"""Models that declare the types of their inputs."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from botorch import models
from botorch.fit import fit_gpytorch_mll
from botorch.models.transforms import input as steps
from gpytorch.mlls import ExactMarginalLogLikelihood
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, OneHotEncoder, OrdinalEncoder

import gp_planning as gpp
from gp_planning.testing import check_adapter
from tests.helpers import BORDERLINE, rmse, slow_after, sobol, wavy

pytestmark = [
    pytest.mark.filterwarnings("ignore::botorch.exceptions.BotorchWarning"),
    pytest.mark.allow_warnings(*BORDERLINE, "below_nugget", "stopped_short", "untrained"),
]
STIFFNESS = {"steel": 1.0, "oak": 0.3, "alu": 0.6}
SPACE = gpp.Space({"span": (1, 3), "material": gpp.Categorical(STIFFNESS), "load": (0, 1)})
X, TEST = SPACE.sample(36), SPACE.sample(300, rng=1)


def sag(P):
    return (np.sin(P.span) + P.load**2 / P.material.map(STIFFNESS).astype(float)).to_numpy()


def pipeline(encoder, width, columns=("material",), table=X):
    front = make_column_transformer(
        (encoder, columns if callable(columns) else list(columns)), remainder=MinMaxScaler()
    )
    kernel = ConstantKernel() * Matern(np.ones(width), (0.1, 100), nu=2.5)
    return make_pipeline(front, GPR(kernel, alpha=1e-8, normalize_y=True)).fit(table, sag(X))


MODELS = {
    "one-hot": lambda: pipeline(OneHotEncoder(), 5),
    "dropped level": lambda: pipeline(OneHotEncoder(drop="first"), 4),
    "ordinal": lambda: pipeline(OrdinalEncoder(), 3),
    "imputed": lambda: pipeline(
        make_pipeline(SimpleImputer(strategy="most_frequent"), OneHotEncoder()), 5
    ),
    "by dtype": lambda: pipeline(
        OneHotEncoder(),
        5,
        make_column_selector(dtype_include="category"),
        X.astype({"material": "category"}),
    ),
    "AutoGP": lambda: gpp.AutoGP().fit(X, sag(X)),
    "AutoGP in a pipeline": lambda: make_pipeline(gpp.AutoGP()).fit(X, sag(X)),
    "AutoGP behind an encoder": lambda: make_pipeline(
        make_column_transformer((OneHotEncoder(), ["material"]), remainder="passthrough"),
        gpp.AutoGP(),
    ).fit(X, sag(X)),
}
MODELS = {name: cache(make) for name, make in MODELS.items()}


@pytest.mark.parametrize("name", slow_after(1, MODELS))
@pytest.mark.slow
def test_text_levels_are_read_from_the_model(name):
    model = MODELS[name]()
    plan = gpp.recommend_n(model, nrmse=0.005, holdout=(TEST[:40], sag(TEST[:40])), quick=True)
    assert "material alu | oak | steel (categorical)" in " ".join(plan.details.split())
    assert 0.4 < plan.present_rmse / rmse(model, TEST, sag(TEST)) < 2.5
    assert gpp.erauv(model, TEST, sag(TEST), variance=1) == pytest.approx(
        rmse(model, TEST, sag(TEST)), rel=1e-3
    )
    points = gpp.next_points(model, 9, method="space-filling", X=X, y=sag(X))
    assert points.material.value_counts().to_dict() == dict.fromkeys(STIFFNESS, 3)


@pytest.mark.parametrize("name", ["one-hot", "AutoGP"])
@pytest.mark.slow
def test_a_space_may_hold_some_of_the_models_levels_but_no_others(name):
    model = MODELS[name]()

    def asked(material, **options):
        return gpp.next_points(
            model, 3, bounds={"span": (1, 3), "load": (0, 1), "material": material}, **options
        )

    assert set(asked(gpp.Categorical(["steel"])).material) == {"steel"}
    with pytest.raises(gpp.PlanningError, match="'oka', but the model knows only 'alu', 'oak'"):
        asked(gpp.Categorical(["steel", "oka"]))
    with pytest.raises(gpp.PlanningError, match="Pass a Categorical"):
        asked((0, 2))
    with pytest.raises(gpp.PlanningError, match="unknown level 'tin' in row 0"):
        asked(gpp.Categorical(STIFFNESS), pending=X[:1].assign(material="tin"))


@pytest.mark.slow
def test_the_loop_fits_a_users_pipeline_to_text():
    *_, step = gpp.sequential_design(
        sag, SPACE, model=MODELS["one-hot"](), max_runs=24, batch_size=6
    )
    assert rmse(step.model, TEST, sag(TEST)) < 0.2 * sag(TEST).std()


def test_a_model_that_cannot_take_text_is_refused_before_any_run():
    with pytest.raises(gpp.PlanningError, match="encoder"):
        gpp.sequential_design(pytest.fail, SPACE, model=GPR())


def test_a_pipeline_of_text_passes_the_adapter_checks():
    model = MODELS["one-hot"]()

    def moments(P):
        mean, sd = model.predict(P, return_std=True)
        return mean, sd**2

    check_adapter(model, moments)


def test_text_that_spells_numbers_and_truth_values_are_levels():
    table = X.assign(
        material=X.material.map({"steel": "304", "oak": "316", "alu": "410"}), on=X.load > 0.5
    )
    points = gpp.next_points(gpp.AutoGP().fit(table, sag(X)), 6, method="space-filling")
    assert set(points.material) == {"304", "316", "410"} and points.on.dtype == bool


def test_autogp_shares_what_the_levels_have_in_common():
    apart = {
        level: gpp.AutoGP().fit(runs[["span", "load"]], sag(runs))
        for level, runs in X.groupby("material")
    }
    errors = [
        apart[level].predict(runs[["span", "load"]]) - sag(runs)
        for level, runs in TEST.groupby("material")
    ]
    assert rmse(MODELS["AutoGP"](), TEST, sag(TEST)) < 0.3 * np.sqrt(
        np.mean(np.concatenate(errors) ** 2)
    )


def test_autogp_takes_levels_in_any_table_and_refuses_unknown_ones():
    model, expected = MODELS["AutoGP"](), MODELS["AutoGP"]().predict(TEST)
    assert gpp.AutoGP().fit(X.to_numpy(), sag(X)).predict(
        TEST.to_numpy().tolist()
    ) == pytest.approx(expected)
    assert gpp.AutoGP().fit(X.astype({"material": "category"}), sag(X)).predict(
        TEST
    ) == pytest.approx(expected)
    with pytest.raises(gpp.PlanningError, match="unknown level 'tin'"):
        model.predict(X.assign(material="tin"))
    with pytest.raises(gpp.PlanningError, match="unknown level"):
        gpp.AutoGP().fit(X.assign(material=X.material.where(X.load < 0.9)), sag(X))
    with pytest.raises(gpp.PlanningError, match="also the text 'n/a'"):
        gpp.AutoGP().fit(X.assign(load=X.load.astype(object).where(X.load < 0.9, "n/a")), sag(X))


@pytest.mark.allow_warnings("extrapolation")
def test_a_level_that_was_never_run_is_uncertain_and_run_next():
    some = X[X.material != "oak"]
    model = gpp.AutoGP(SPACE).fit(some, sag(some))
    sd = pd.Series(model.predict(TEST, return_std=True)[1]).groupby(TEST.material).mean()
    assert sd["oak"] > 5 * sd["steel"] and gpp.next_points(model).material[0] == "oak"
    assert [w.inputs for w in gpp.diagnose(model).warnings if w.code == "extrapolation"][0] == (
        "material",
    )


@pytest.mark.slow
def test_improve_gives_a_model_of_the_same_table():
    better = gpp.improve(MODELS["one-hot"](), nrmse=0.005, bounds=SPACE, quick=True)
    assert better.changes and rmse(better.model, TEST, sag(TEST)) < 0.02


def trained(model):
    torch.manual_seed(0)
    return fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model)).model


def tensors(points, values):
    return torch.tensor(points), torch.tensor(values)[:, None]


@pytest.mark.slow
def test_a_mixed_model_declares_its_levels_and_its_other_ranges():
    points = np.column_stack([10 * sobol(30, 1), np.arange(30) % 3 * 2])
    scale = steps.Normalize(2, indices=[0], bounds=torch.tensor([[0.0], [10]]).double())
    data = tensors(points, np.sin(points[:, 0] / 2) + points[:, 1])
    model = trained(models.MixedSingleTaskGP(*data, cat_dims=[-1], input_transform=scale))
    span, level = gpp.diagnose(model).inputs
    assert (span.low, span.high, level.levels) == (0, 10, (0, 2, 4))
    assert set(gpp.next_points(model, 5, bounds=[(0, 10), (0, 4)])[:, 1]) <= {0, 2, 4}


def test_log10_declares_a_log_input_and_its_box():
    U = sobol(24, 2)
    scale = steps.Normalize(2, bounds=torch.tensor([[-6.0, 0], [0, 1]]).double())
    chain = steps.ChainedInputTransform(log=steps.Log10([0]), scale=scale)
    points = np.column_stack([10 ** (6 * U[:, 0] - 6), U[:, 1]])
    logged = trained(models.SingleTaskGP(*tensors(points, wavy(U)), input_transform=chain))
    plain = trained(models.SingleTaskGP(*tensors(U, wavy(U))))
    ours, theirs = (
        gpp.recommend_n(logged, nrmse=0.02),
        gpp.recommend_n(plain, nrmse=0.02, bounds=[(0, 1)] * 2),
    )
    assert ours.inputs[0].kind == "log" and ours.bounds[0] == pytest.approx([1e-6, 1])
    assert ours.n == pytest.approx(theirs.n, rel=0.03) and ours.n_bound == theirs.n_bound


@pytest.mark.slow
def test_a_multi_fidelity_model_is_planned_for_its_highest_fidelity():
    def simulator(P):
        return wavy(P[:, :2]) + (1 - P[:, 2]) * np.cos(3 * P[:, 1])

    points = np.column_stack([sobol(40, 2), np.arange(40) >= 30])
    model = trained(
        models.SingleTaskMultiFidelityGP(*tensors(points, simulator(points)), data_fidelities=[2])
    )
    top = np.column_stack([sobol(256, 2, 1), np.ones(256)])
    actual = (model.posterior(torch.tensor(top)).mean[:, 0].detach().numpy() - simulator(top)).std()
    plan = gpp.recommend_n(model)
    assert plan.present == gpp.recommend_n(model, quick=True).present  # It asks no committee.
    assert (
        "highest fidelity" in " ".join(plan.details.split())
        and 0.4 < plan.present_rmse / actual < 2.5
    )
    for bounds in (None, [(0, 1)] * 3):
        assert (gpp.next_points(model, 3, bounds=bounds)[:, 2] == 1).all()


def test_two_rows_of_botorch_bounds_are_settled_by_the_models_own_box():
    box = torch.tensor([[-5.0, 0], [10, 15]]).double()
    data = tensors([-5, 0] + 3 * sobol(16, 2), wavy(sobol(16, 2)))
    model = models.SingleTaskGP(*data, input_transform=steps.Normalize(2, bounds=box)).eval()
    assert gpp.next_points(model, 8, method="space-filling", bounds=box)[:, 0].max() > 5
