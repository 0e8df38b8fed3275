"""Every shape of scikit-learn model goes through the conformance suite."""

import numpy as np
import pandas as pd
import pytest
from sklearn import preprocessing as pre
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor as GPR
from sklearn.gaussian_process import kernels as sk
from sklearn.gaussian_process.kernels import RBF, Matern, WhiteKernel
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline, make_pipeline

import gp_planning as gpp
from gp_planning.testing import check_adapter, unchanged
from tests.helpers import BORDERLINE, FAILED_FIT, quick_plan, slow_after, sobol, wavy

# Some of these shapes fit badly, which is no matter for reading a model.
pytestmark = pytest.mark.allow_warnings(*BORDERLINE, *FAILED_FIT, "below_nugget")
U = sobol(30, 3)
X = [1, 20, 300] + U * [2, 50, 900]
Y = 40 + 7 * wavy(U)
TWO = np.column_stack([Y, 1e3 * U[:, 2] ** 2 + 90 * U[:, 0]])
NAMES = ["a", "b", "c"]


def gp(kernel=None, **options):
    kernel = C() * Matern([1.0] * 3, (0.1, 100), nu=2.5) if kernel is None else kernel
    return GPR(kernel, **{"alpha": 1e-5, "normalize_y": True, **options})


def latent(regressor, Z):
    """The library's posterior, without the white noise that its std includes."""
    mean, sd = regressor.predict(Z, return_std=True)
    Z = np.asarray(Z, dtype=float)
    white = regressor.kernel_.diag(Z) - np.diag(regressor.kernel_(Z, Z))
    return mean, sd**2 - np.multiply.outer(white, regressor._y_train_std**2).reshape(sd.shape)


def through(pipeline, P):
    P = pd.DataFrame(P, columns=NAMES) if hasattr(pipeline, "feature_names_in_") else P
    return latent(pipeline[-1], pipeline[:-1].transform(P))


def conforms(model, reference, quick=True, **options):
    check_adapter(model, reference, **options)
    with unchanged(model):
        plan = quick_plan(model, nrmse=0.3, quick=quick, **options)
    assert plan.n_runs == len(Y)


class Renamed(GPR):
    def describe(self):
        return "a subclass"


class Laplace(sk.StationaryKernelMixin, sk.NormalizedKernelMixin, sk.Kernel):
    def __init__(self):
        pass

    def __call__(self, X, Y=None, eval_gradient=False):
        K = np.exp(-np.abs(X[:, None] - (X if Y is None else Y)).sum(axis=2) / 3)
        return (K, np.empty((*K.shape, 0))) if eval_gradient else K


REGRESSORS = {
    "default kernel": GPR(alpha=1e-3),
    "no amplitude": gp(RBF([1.0] * 3)),
    "not normalised": gp(C(1e3) * RBF([1.0] * 3), normalize_y=False),
    "matern 1/2": gp(C() * Matern(nu=0.5)),
    "matern 0.8": gp(C() * Matern(nu=0.8), optimizer=None),
    "matern inf": gp(C() * Matern(nu=np.inf)),
    "rational quadratic": gp(C() * sk.RationalQuadratic()),
    "white first": gp(WhiteKernel(0.1) + Matern() * 2),
    "nested white": gp(C(4) * (RBF() + WhiteKernel(0.5))),
    "varying white": gp(C() * RBF() + sk.DotProduct() * WhiteKernel(0.01), optimizer=None),
    "sum with a trend": gp(C() * RBF([1.0] * 3) + sk.DotProduct() + C()),
    "power": gp(C() * RBF([1.0] * 3) ** 2),
    "polynomial": gp(sk.DotProduct() ** 3 + WhiteKernel(0.1)),
    "pairwise": gp(C() * sk.PairwiseKernel(metric="rbf"), optimizer=None),
    "own kernel": gp(C() * Laplace()),
    "fixed parts": gp(C(2.0, "fixed") * RBF(0.6, "fixed") + WhiteKernel(0.01)),
    "alpha per row": gp(alpha=np.linspace(1e-4, 1e-2, 30)),
    "alpha of one element": gp(alpha=np.array([1e-3])),
    "subclass": Renamed(C() * RBF(), alpha=1e-4, normalize_y=True),
}


@pytest.mark.allow_warnings("unscaled_outputs")
@pytest.mark.parametrize("name", slow_after(8, REGRESSORS))
def test_regressor(name):
    model = REGRESSORS[name].fit(U, Y)
    conforms(model, lambda P: latent(model, P))


@pytest.mark.parametrize(
    "inputs, outputs",
    [(U, Y[:, None]), (U, TWO), (U.astype(np.float32), Y), ((9 * U).astype(int), Y.astype(int))],
    ids=["column y", "two outputs", "float32", "integers"],
)
@pytest.mark.slow
def test_data_layouts(inputs, outputs):
    model = gp(C() * Matern([1.0] * 3, (0.5, 50)) + WhiteKernel(0.01)).fit(inputs, outputs)
    conforms(model, lambda P: latent(model, P))


def columns(*parts, **options):
    return ColumnTransformer([(f"t{i}", *part) for i, part in enumerate(parts)], **options)


STEPS = {
    "standard": [pre.StandardScaler()],
    "no centring": [pre.StandardScaler(with_mean=False)],
    "min-max": [pre.MinMaxScaler((-1, 1))],
    "clipped": [pre.MinMaxScaler(clip=True)],
    "robust": [pre.RobustScaler()],
    "max-abs": [pre.MaxAbsScaler()],
    "switched off": ["passthrough", pre.MinMaxScaler(), None],
    "power": [pre.PowerTransformer()],
    "quantile": [pre.QuantileTransformer(n_quantiles=10)],
    "log": [pre.FunctionTransformer(np.log, np.exp), pre.StandardScaler()],
    "rotation": [pre.StandardScaler(), PCA()],
    "nested": [make_pipeline(pre.StandardScaler(), pre.MinMaxScaler())],
    "reordered": [
        columns((pre.MinMaxScaler(), [2]), (pre.StandardScaler(), [1]), remainder="passthrough")
    ],
}


@pytest.mark.parametrize("name", slow_after(2, STEPS))
@pytest.mark.parametrize("frame", [False, True], ids=["array", "frame"])
def test_pipeline(name, frame):
    model = Pipeline([(f"s{i}", step) for i, step in enumerate([*STEPS[name], gp()])])
    model.fit(pd.DataFrame(X, columns=NAMES) if frame else X, Y)
    conforms(model, lambda P: through(model, P))


def test_polynomial_features():
    model = make_pipeline(pre.MinMaxScaler(), pre.PolynomialFeatures(), gp(C() * RBF())).fit(X, Y)
    conforms(model, lambda P: through(model, P))


@pytest.mark.parametrize(
    "step",
    [
        columns((pre.MinMaxScaler(), ["c", "a"])),
        pre.FunctionTransformer(np.log1p),
        PCA(2, whiten=True),
    ],
    ids=["dropped column", "no inverse", "fewer components"],
)
@pytest.mark.slow
def test_a_step_that_loses_information_needs_the_data(step):
    frame = pd.DataFrame(X, columns=NAMES)
    model = make_pipeline(step, gp(C() * Matern())).fit(frame, Y)
    with pytest.raises(gpp.PlanningError, match="X= and y="):
        gpp.diagnose(model)
    conforms(model, lambda P: through(model, P), X=frame, y=Y)


def test_pandas_output():
    model = make_pipeline(pre.StandardScaler(), gp()).set_output(transform="pandas")
    model.fit(pd.DataFrame(X, columns=NAMES), Y)
    conforms(model, lambda P: through(model, P))


@pytest.mark.parametrize(
    "transformer", slow_after(2, [None, pre.StandardScaler(), pre.MinMaxScaler()]), ids=str
)
@pytest.mark.slow
def test_affine_target(transformer):
    model = TransformedTargetRegressor(gp(), transformer=transformer).fit(U, TWO)
    ends = model.transformer_.inverse_transform(np.array([[0.0, 0.0], [1.0, 1.0]]))
    factor = (ends[1] - ends[0]) ** 2
    conforms(model, lambda P: (model.predict(P), factor * latent(model.regressor_, P)[1]))
    assert gpp.diagnose(model).transform is None


@pytest.mark.parametrize(
    "options", [{"func": np.log, "inverse_func": np.exp}, {"transformer": pre.PowerTransformer()}]
)
@pytest.mark.slow
def test_nonlinear_target(options):
    model = TransformedTargetRegressor(make_pipeline(pre.StandardScaler(), gp()), **options)
    model.fit(X, np.exp(wavy(U)))
    conforms(model, lambda P: through(model.regressor_, P), quick=False)


@pytest.mark.parametrize("search", [GridSearchCV, RandomizedSearchCV])
@pytest.mark.filterwarnings("ignore:The total space of parameters")
def test_search(search):
    grid = {"gaussianprocessregressor__alpha": [1e-5, 1e-2]}
    model = search(make_pipeline(pre.StandardScaler(), gp()), grid, cv=2).fit(X, Y)
    conforms(model, lambda P: through(model.best_estimator_, P))


def test_one_regressor_per_output():
    model = MultiOutputRegressor(make_pipeline(pre.MinMaxScaler(), gp())).fit(X, TWO)
    conforms(
        model, lambda P: np.stack([through(member, P) for member in model.estimators_], axis=-1)
    )


def random_kernel(rng, depth):
    if depth and rng.random() < 0.8:
        first, second = random_kernel(rng, depth - 1), random_kernel(rng, depth - 1)
        return [first + second, first * second, first**2 + second][rng.integers(3)]
    lengths = rng.uniform(0.4, 2, 3)
    return [
        RBF(lengths),
        Matern(lengths, nu=rng.choice([0.5, 1.5, 2.5, 3.7])),
        sk.RationalQuadratic(lengths[0], lengths[1]),
        sk.DotProduct(lengths[0]),
        C(lengths[0]),
        RBF(lengths[0]) + WhiteKernel(0.05),
    ][rng.integers(6)]


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.slow
def test_random_kernel_trees(seed):
    model = gp(random_kernel(np.random.default_rng(seed), 3), optimizer=None, alpha=1e-3).fit(U, Y)
    check_adapter(model, lambda P: latent(model, P))
