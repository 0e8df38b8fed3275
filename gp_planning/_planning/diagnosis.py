"""The answer of `diagnose`, and the records within it."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.findings import Finding, PlanningWarning
from gp_planning._base.result import PerOutput
from gp_planning._base.types import Array
from gp_planning._space.space import InputSummary

# The places of `Diagnosis.noise_profiles` along an input, as shares of the region below them.
PLACES = np.linspace(0, 1, 11)


@dataclass(frozen=True)
class WorstRun:
    """A run that the other runs predict badly.

    Attributes
    ----------
    run
        Its row among the model's runs, from 0.
    observed, predicted
        Its output, and the prediction of it in cross-validation.
    standardised
        Their difference, in the standard deviations that the model expects there.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] * X["span"] ** 2)
    >>> worst = gpp.diagnose(model).worst_runs[0]
    >>> bool(worst.observed == (X["load"] * X["span"] ** 2)[worst.run])
    True
    """

    __module__ = "gp_planning"
    run: int
    observed: float
    predicted: float
    standardised: float


@dataclass(frozen=True)
class Training:
    """How to finish a model whose training stopped short, and the error that it then has.

    Attributes
    ----------
    code
        A line of Python that finishes the training. It costs no run.
    finished_rmse
        The RMSE of the finished model on the same runs, as its own report would give it. It is
        None for an RAUV target, for a question, and where the runs cannot tell.
    finished_n
        In a plan: the runs in all that the finished model needs, or None if no size can be given.
    is_assumed
        Whether a plan's sizes, odds and curve are those of the finished model. They are not for a
        target that is surely met already, nor for an RAUV, which takes the kernel as it is given.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> from sklearn.gaussian_process import GaussianProcessRegressor
    >>> from sklearn.gaussian_process.kernels import Matern
    >>> X = gpp.Space([(0, 1), (0, 1)]).sample(20)
    >>> def hasty(objective, start, bounds):  # An optimiser that takes no step.
    ...     return start, objective(start)[0]
    >>> model = GaussianProcessRegressor(Matern(0.2), optimizer=hasty).fit(X, X[:, 0] * X[:, 1])
    >>> check = gpp.diagnose(model)
    >>> check.training.finished_rmse < check.present_rmse
    True
    """

    code: str
    finished_rmse: float | None = None
    finished_n: int | None = None
    is_assumed: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(PerOutput):
    """The answer of `diagnose`: how good a model is. Printing it gives the report.

    With several outputs, the fields are those of the least accurate one, and `per_output` has each.

    Attributes
    ----------
    cv_rmse
        The root mean square error of predicting each run from the others, at the fitted
        hyperparameters. For an `AutoGP` it is enlarged to allow for the search.
    holdout_rmse, erauv
        The error on the holdout, and that over the kernel's sigma. They are None without a holdout.
    present_rmse, present_interval
        The error over the region, from all of the evidence, as `recommend_n` gives it. Its 90%
        interval has None for a high end that the runs cannot bound, and is None if the fit failed.
    present_tolerance, tolerance_interval, fraction
        That share of the predictions over the region are within `present_tolerance` of the truth.
        Its 90% interval is like `present_interval`.
    relative_tolerance
        The same as a share of the output's own size. It is None if the output reaches zero.
    proven_tolerance
        The least tolerance that the holdout proves for `fraction` with 90% confidence, and with no
        model assumed (Wilks, 1941). It is None if the holdout is too small, and for a mean.
    of
        "run" or "mean". For the mean of a random simulator, `present_rmse`, the tolerances,
        `holdout_rmse` and `output_sd` are without the noise. The other errors are of single runs.
    noise_sd
        The standard deviation between repeats of a run, in the output's units, as a root mean
        square over the region.
    noise_range, noise_profiles
        Where the noise varies: its size in the quietest and in the noisiest fifth of the region,
        and for each input a row with its size at eleven places from that input's low end to its
        high end.
    error_ratio, coverage
        The errors over those that the model expects, and the share within its 95% error bars.
        An `AutoGP` sizes its bars by cross-validation, so only a holdout can check them.
    observed, predicted
        Up to 2,000 of the pairs behind those two: the holdout's, or else cross-validation's.
    predicted_low, predicted_high
        The 95% error bar of each pair. An end is NaN if an output transform cannot reach it.
    standardised
        Each pair's error, in the standard deviations that the model expects there.
    worst_runs
        The five runs with the largest errors in cross-validation, each a `WorstRun`.
    influence
        For each input, the share of the prediction's variance in which it takes part: its total
        Sobol index. Where inputs act together, the shares sum to more than 1.
    n_runs, n_distinct, n_groups
        The number of runs, of distinct ones, and of the groups that cross-validation left out.
    output, output_sd, transform
        The output's name, its standard deviation, and the name of any nonlinear transform of it.
    input_names, inputs, region
        The inputs' names, each one's type and range as an `InputSummary`, and where those came
        from.
    family, theta, lengthscales
        The kernel's family, its parameter on the unit cube in the form of Harari et al. (2018), and
        its length scales in your units. They are None for a kernel that has no single set of them,
        except that an `AutoGP` then gives those of a plain Matérn model of its runs. Where the
        kernel sees an input's logarithm, the length scale is in its natural logarithm.
    signal_variance, noise_variance
        In the output's units, or on the scale of `transform` if there is one.
    rauv, rauv_bound
        The RAUV of the runs in hand, and the least that any design of their size could have.
    explained
        1 minus `rauv` squared: the share of the kernel's variance that the runs explain.
    rauv_interval, rauv_bound_interval
        The central 90% of each over the bootstrap's length scales, if it was run.
    model_choices
        For an `AutoGP`, what its search chose.
    training
        If the model's training stopped short: a `Training`, which says how to finish it and the
        error that it then has. The other fields describe the model as it stands.
    suggestion
        A pointer to `improve`, if another model of the same runs is clearly better.
    warnings
        Every doubt about the model, each a `PlanningWarning`.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] * X["span"] ** 2)
    >>> check = gpp.diagnose(model)
    >>> check.n_runs, check.input_names[check.influence.argmax()]
    (20, 'load')
    """

    rauv: float
    rauv_bound: float
    explained: float
    rauv_interval: tuple[float, float] | None
    rauv_bound_interval: tuple[float, float] | None
    family: str | None
    theta: Array | None
    lengthscales: Array | None
    signal_variance: float
    noise_variance: float
    cv_rmse: float
    holdout_rmse: float | None
    erauv: float | None
    error_ratio: float
    coverage: float
    observed: Array
    predicted: Array
    n_runs: int
    n_distinct: int
    n_groups: int
    output: str
    output_sd: float
    transform: str | None
    input_names: tuple[str, ...]
    region: str
    warnings: tuple[PlanningWarning, ...]
    model_choices: str | None
    present_rmse: float
    inputs: tuple[InputSummary, ...]
    influence: Array
    worst_runs: tuple[WorstRun, ...]
    predicted_low: Array
    predicted_high: Array
    standardised: Array
    fraction: float
    present_tolerance: float
    tolerance_interval: tuple[float, float | None] | None
    relative_tolerance: float | None
    proven_tolerance: float | None
    suggestion: PlanningWarning | None = None
    of: str = "run"
    present_interval: tuple[float, float | None] | None = None
    noise_sd: float = 0.0
    noise_range: tuple[float, float] | None = None
    noise_profiles: Array | None = None
    training: Training | None = None
    _findings: tuple[Finding, ...] = ()
    _suggestion: Finding | None = None
    # The RMSE of the runs that `observed` is drawn from, noise included.
    _plotted_rmse: float = 0.0
    _bars_are_checked: bool = True
    _is_functional: bool = False
    _worst_share: float = 0.0
    _has_plain_lengths: bool = False
    _top_level: str | None = None
    _has_constraint: bool = False
    # What the report calls each run, if not its row from 0.
    _run_names: tuple[str, ...] = ()
    _more: str = "print(diagnosis.details)"
    _outputs: tuple["Diagnosis", ...] = ()
