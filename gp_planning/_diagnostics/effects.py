"""How a model's prediction changes along each input, and how sure of that the model is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gp_planning._base.checks import as_count, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_CONDITIONED_RUNS, MAX_EFFECT_POINTS
from gp_planning._base.result import Result
from gp_planning._base.types import Array, Seed
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.predictor import OutputPredictor, Predictor
from gp_planning._gp.problem import thinned
from gp_planning._gp.reading import read_problem
from gp_planning._space.region import Region
from gp_planning._space.space import InputSummary, summarise

# The prediction's variance is taken over this many points. Every point of a curve is averaged
# over the first few of them, which are evenly spread too.
_VARIANCE_POINTS, _AVERAGED_POINTS = 4096, 256
# The averaged points are cut into this many parts, whose scatter gives the average's own error.
# More parts would be less evenly spread than the whole, and so overstate it.
_PARTS = 8
# Inputs that are tied together are averaged in bins, each of which gets about a thousand points.
_TIED_POINTS = 2**15
# An input with up to this many values is averaged at each of them.
_FEW_VALUES = 64

# From some points, and their predictions if those are at hand, to the mean prediction and its
# standard deviation.
Average = Callable[..., tuple[float, float]]


@dataclass(frozen=True, eq=False, repr=False)
class MainEffects(Result):
    """The answer of `main_effects`: the prediction along each input, averaged over the others.

    Attributes
    ----------
    x, effects
        The curves, with a row for each input, in your own units. For levels that are text, `x`
        has their places in sorted order, and `inputs` names them.
    low, high
        A 95% band about each curve. It holds the model's own doubt, and the error of averaging
        over a sample of the other inputs.
    shares
        Each curve's variance over that of the prediction. If the inputs are independent, these
        are first-order Sobol indices.
    input_names, output
        The names of the inputs and of the output.
    inputs
        Each input's type and range, as an `InputSummary`.

    Notes
    -----
    Under a constraint or in a mixture, a curve is the mean over the feasible points at that value,
    so it also holds what the other inputs must do there.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> X = gpp.Space({"load": (1, 9), "span": (2, 4)}).sample(20)
    >>> effects = gpp.main_effects(gpp.AutoGP().fit(X, X["load"] * X["span"]))
    >>> effects.effects.shape
    (2, 32)
    >>> bool((effects.low <= effects.high).all())
    True
    """

    x: Array
    effects: Array
    shares: Array
    input_names: tuple[str, ...]
    output: str
    inputs: tuple[InputSummary, ...]
    low: Array
    high: Array
    # The points of `x` as the user writes them.
    _values: tuple[Array, ...]


def _average(
    predictor: Predictor, variance_model: OutputPredictor, P: Array, predicted: Array | None = None
) -> tuple[float, float]:
    """Return the mean prediction over P, and its sd from the posterior and from sampling P.

    `variance_model` is `predictor`, unless that has too many runs to condition on.
    """
    predicted = predictor.predict(P) if predicted is None else predicted
    variance = variance_model.variance_of_average(P[:_AVERAGED_POINTS])
    if len(P) > 1:
        means = [part.mean() for part in np.array_split(predicted, min(_PARTS, len(P)))]
        variance += np.var(means, ddof=1) / len(means)
    return float(predicted.mean()), float(np.sqrt(variance))


def _along(average: Average, P: Array, axis: int, x: Array) -> Array:
    """Average with one input of P set to each of x. The rows are the means and their sds."""
    values, where = np.unique(x, return_inverse=True)
    is_moved = np.arange(P.shape[1]) == axis
    return np.transpose([average(np.where(is_moved, value, P)) for value in values])[:, where]


def _independent_curve(
    average: Average, region: Region, P: Array, axis: int, x: Array
) -> tuple[Array, float]:
    """Return the main effect at x and its sd, of shape (2, len(x)), and the effect's variance."""
    curve, support = _along(average, P[:_AVERAGED_POINTS], axis, x), region.types[axis].support
    if region.sample is not None or not support or len(support[0]) > _FEW_VALUES:
        return curve, float(curve[0].var())
    # Even quantiles do not weigh a few values exactly as the region does.
    values, weights = support
    means = _along(average, P[:_AVERAGED_POINTS], axis, values)[0]
    return curve, float(weights @ (means - weights @ means) ** 2)


def _tied_curve(
    predicted: Array, average: Average, region: Region, P: Array, axis: int, x: Array
) -> tuple[Array, float]:
    """Do as `_independent_curve`, by binning the feasible points P at each of x."""
    values = np.unique(P[:, axis])
    if len(values) > _FEW_VALUES and not region.is_nominal[axis]:
        values = np.unique(x)
    bins = np.searchsorted((values[1:] + values[:-1]) / 2, P[:, axis])
    filled, counts = np.unique(bins, return_counts=True)
    averages = np.transpose(
        [average(P[bins == label], predicted[bins == label]) for label in filled]
    )
    curve = np.array([np.interp(x, values[filled], row) for row in averages])
    return curve, float(counts @ (averages[0] - counts @ averages[0] / len(P)) ** 2 / len(P))


def main_effects(
    model: Any,
    *,
    n_points: int = 32,
    bounds: Any = None,
    inputs: Any = None,
    X: Any = None,
    y: Any = None,
    likelihood: Any = None,
    output: int | str | None = None,
    rng: Seed = 0,
) -> MainEffects:
    """Show how the output changes with each input, on average over the other inputs.

    Parameters
    ----------
    model
        A fitted model. It is not changed.
    n_points
        The number of points on each curve. They lie at even quantiles of the input.
    output
        Which of several outputs to show, by number or name.
    bounds, inputs, X, y, likelihood, rng
        As in `recommend_n`.

    Returns
    -------
    MainEffects
        The curves and their bands. Its `plot()` has a panel for each input.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> X = gpp.Space({"load": (1, 9), "span": (2, 4)}).sample(20)
    >>> model = gpp.AutoGP().fit(X, 3 * X["load"] + X["span"])
    >>> gpp.main_effects(model).shares.round(1)
    array([1., 0.])
    """
    count = as_count(n_points, "n_points", least=2, most=MAX_EFFECT_POINTS)
    problem = read_problem(
        model, bounds=bounds, inputs=inputs, X=X, y=y, likelihood=likelihood, output=output
    )
    region, predictor = problem.region, problem.predictor()
    if not len(problem.emulator.y):
        raise PlanningError("A bare kernel predicts nothing. Use sample_paths, or fit a model.")
    part = thinned(problem, MAX_CONDITIONED_RUNS, as_rng(None))[0]
    average = partial(_average, predictor, predictor if part is problem else part.predictor())
    is_tied = region.sample is None and not region.is_independent
    P = region.points(_TIED_POINTS if is_tied else _VARIANCE_POINTS, as_rng(rng))
    predicted = predictor.predict(P)
    curve_of = partial(_tied_curve, predicted) if is_tied else _independent_curve
    u = (np.arange(count) + 0.5) / count
    x = np.array([region.quantile(axis, u) for axis in range(region.n_inputs)])
    curves, variances = zip(
        *(curve_of(average, region, P, axis, places) for axis, places in enumerate(x)), strict=True
    )
    effects, sds = np.swapaxes(curves, 0, 1)
    band = LatentScale(problem.emulator).band(effects.ravel(), sds.ravel())
    low, high = (end.reshape(effects.shape) for end in band)
    return MainEffects(
        x=x,
        effects=effects,
        shares=np.divide(variances, predicted.var() or 1.0),
        input_names=region.labels,
        output=problem.name,
        inputs=summarise(region),
        low=low,
        high=high,
        _values=tuple(kind.decode(places) for kind, places in zip(region.types, x, strict=True)),
    )
