"""Calls from several threads give the serial answer, and leave the process as they found it."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import gpytorch
import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
import torch
from sklearn.compose import ColumnTransformer
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, RationalQuadratic
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from threadpoolctl import threadpool_info, threadpool_limits

import gp_planning as gpp
from gp_planning._base.sharing import library_call, one_thread
from gp_planning.testing import unchanged
from tests.helpers import BORDERLINE, cube, sobol, wavy

pytestmark = pytest.mark.allow_warnings(
    *BORDERLINE, "stopped_short", "untrained", "below_nugget", "flexible_model"
)
X = sobol(24, 2)


class Summed(gpytorch.models.ExactGP):
    """No recipe serves it, so its library refits it. It drops inputs at random in training."""

    def __init__(self):
        likelihood = gpytorch.likelihoods.GaussianLikelihood()
        super().__init__(torch.tensor(X), torch.tensor(wavy(X)), likelihood)
        self.k = gpytorch.kernels.RBFKernel() + gpytorch.kernels.LinearKernel()
        self.double().eval()
        self.k.kernels[0].lengthscale, self.likelihood.noise = 0.3, 1e-3

    def forward(self, x):
        x = torch.nn.functional.dropout(x, 0.1, self.training)
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.k(x))


def regressor(**options):
    return GaussianProcessRegressor(ConstantKernel() * RationalQuadratic(), alpha=1e-8, **options)


MODELS = {
    "gpytorch": Summed,
    "sklearn": lambda: make_pipeline(StandardScaler(), regressor()).fit(X, wavy(X)),
}


def answer(model, **options):
    return gpp.recommend_n(model, nrmse=0.01, bounds=cube(2), quick=True, **options).error_at(50)


@cache
def serial_answer(name):
    return answer(MODELS[name]())


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_threads_give_the_serial_answer_and_change_nothing(name):
    model = MODELS[name]()
    serial, filters = serial_answer(name), list(warnings.filters)
    with threadpool_limits(2, "blas"), unchanged(model):
        with ThreadPoolExecutor(2) as pool:
            answers = list(pool.map(answer, [model] * 2))
        with joblib.parallel_config(backend="threading"):
            answers.append(answer(model, n_jobs=2))
    assert answers == pytest.approx([serial] * 3) and warnings.filters == filters


@pytest.mark.slow
def test_another_thread_keeps_its_own_draws_and_settings():
    model, draws, seen = Summed(), [], set()
    thread = threading.Thread(target=answer, args=(model,))
    expected = torch.Generator()
    expected.set_state(torch.get_rng_state())
    thread.start()
    while thread.is_alive():
        draws.append(torch.rand(1).item())
        seen.add((gpytorch.settings.max_cholesky_size.value(), gpytorch.settings.debug.on()))
        thread.join(0.005)
    assert draws == [torch.rand(1, generator=expected).item() for _ in draws] and len(seen) == 1


def test_blas_is_restored_when_the_first_thread_in_is_not_the_last_out():
    is_inside, may_leave = threading.Event(), threading.Event()

    def second():
        with one_thread():
            is_inside.set()
            may_leave.wait()

    with threadpool_limits(2, "blas"):
        before, thread = blas_threads(), threading.Thread(target=second)
        with one_thread():
            thread.start()
            is_inside.wait()
        during = blas_threads()
        may_leave.set()
        thread.join()
        assert (min(during), blas_threads()) == (1, before)


def test_only_the_calling_threads_warnings_are_dropped():
    with pytest.warns(UserWarning) as caught, library_call():
        warnings.warn("the library's", stacklevel=1)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(warnings.warn, "the user's").result()
    assert [str(record.message) for record in caught] == ["the user's"]


@pytest.mark.parametrize(
    "mode", [torch.inference_mode, torch.no_grad, gpytorch.settings.prior_mode]
)
@pytest.mark.slow
def test_the_callers_torch_mode_changes_no_answer(mode):
    model = Summed()
    with mode():
        inside = answer(model)
    assert inside == serial_answer("gpytorch")


@pytest.mark.slow
def test_restarts_draw_nothing_from_numpys_generator():
    model = MultiOutputRegressor(regressor(n_restarts_optimizer=1)).fit(
        X, np.c_[wavy(X), X[:, 0] ** 2]
    )
    with unchanged(model):
        assert answer(model, output=0) == answer(model, output=0)


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.slow
def test_scikit_learns_configuration_reaches_the_workers(backend):
    by_name = ColumnTransformer([("a", MinMaxScaler(), ["a"])], remainder="passthrough")
    with sklearn.config_context(transform_output="pandas"), joblib.parallel_config(backend=backend):
        model = make_pipeline(StandardScaler(), by_name, regressor())
        model.fit(pd.DataFrame(X, columns=["a", "b"]), wavy(X))
        assert answer(model, n_jobs=2) == pytest.approx(answer(model))
