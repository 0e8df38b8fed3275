"""A response is what one plan or one diagnosis is about: a single or a functional output.

A functional output is a curve or field: a sum of principal components, each with a Gaussian process
for its coefficient. Its errors are root mean squares over all of its values, in their own units.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from gp_planning._base.checks import as_floats, column_names
from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.types import Array
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.latent import NORMAL_95, LatentScale
from gp_planning._gp.predictor import ERROR_BAR_RUNS, OutputPredictor, Predictions, Predictor
from gp_planning._gp.problem import Problem
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator, Field

# The principal components are cross-validated in this many folds.
_FOLDS = 20
# So many runs fix the truncation error to a few percent.
_MOST_RUNS = 300
# A part with a smaller share of the squared error gets no committee, and no warnings.
TELLING_SHARE = 0.1


class FunctionalPredictor(Predictor):
    """The components err independently, and the truncation error counts as noise."""

    def __init__(self, components: Sequence[Emulator], field: Field) -> None:
        self.components, self.field = components, field

    def _predictors(self) -> Iterator[Predictor]:
        """Make the components' predictors in turn, since each holds a matrix over the runs."""
        return map(predictor_of, self.components)

    def _summed(self, values: Iterable[Array]) -> Array:
        return self.field.centre + np.column_stack(list(values)) @ self.field.shapes

    def _summed_sds(self, sds: Iterable[Array], truncation: float) -> Array:
        variance = np.column_stack(list(sds)) ** 2 @ self.field.shapes**2
        return np.sqrt(variance + truncation**2 + TINY)

    @cached_property
    def seen_truncation(self) -> float:
        """The RMSE that the components leave out of the runs that they were found from."""
        return rms(self.field.Y - self._summed(emulator.y for emulator in self.components))

    @cached_property
    def truncation_by_value(self) -> Array:
        """The cross-validated RMSE that the components leave out of each value of a new run."""
        Y = self.field.Y[:: (len(self.field.Y) - 1) // _MOST_RUNS + 1]
        left, lengths, right = np.linalg.svd(Y - Y.mean(axis=0), full_matrices=False)
        Z, folds, total = left * lengths, np.arange(len(Y)) % _FOLDS, np.zeros(Y.shape[1])
        for fold in np.unique(folds):
            centred = Z - Z[folds != fold].mean(axis=0)
            rest, held = centred[folds != fold], centred[folds == fold]
            axes = np.linalg.svd(rest, full_matrices=False)[2][: len(self.components)]
            total += np.sum(((held - held @ axes.T @ axes) @ right) ** 2, axis=0)
        return np.sqrt(total / len(Y))

    @cached_property
    def truncation(self) -> float:
        """That over all values, which is no less than in the runs themselves."""
        return max(rms(self.truncation_by_value), self.seen_truncation)

    def predict(self, X: Array) -> Array:
        return self._summed(part.predict(X) for part in self._predictors())

    def sd(self, X: Array) -> Array:
        return self._summed_sds((part.sd(X) for part in self._predictors()), self.truncation)

    def predict_with_std(self, X: Array) -> tuple[Array, Array]:
        return self.predict(X), self.sd(X)

    def predict_with_quantiles(
        self, X: Array, probabilities: Sequence[float]
    ) -> tuple[Array, Array]:
        mean, sd = self.predict_with_std(X)
        return mean, mean + np.multiply.outer(special.ndtri(probabilities), sd)

    def noise_sd(self, X: Array) -> Array:
        return self._summed_sds((part.noise_sd(X) for part in self._predictors()), 0.0)

    def draws(self, X: Array, count: int, rng: Any) -> tuple[Array, Array]:
        by_component = np.array([part.draws(X, count, rng) for part in self._predictors()])
        summed = np.einsum("kspc,kv->spvc", by_component, self.field.shapes)
        clean, noisy = self.field.centre[:, None] + summed
        return clean, noisy + self.truncation * rng.standard_normal(noisy.shape)

    @staticmethod
    def _predictions(Y: Array, predicted: Array, sds: Array, **more: Any) -> Predictions:
        first = predicted[: len(sds)]
        scores, reach = (Y[: len(sds)] - first) / sds, NORMAL_95 * sds
        return Predictions(Y, predicted, scores, sds**2, sds, first - reach, first + reach, **more)

    def cross_validate(self, groups: Array | None = None) -> Predictions:
        parts = tuple(part.cross_validate(groups) for part in self._predictors())
        predicted = self._summed(part.predicted for part in parts)
        sds = self._summed_sds((part.sd for part in parts), self.truncation)
        unseen = self.truncation**2 - self.seen_truncation**2
        return self._predictions(self.field.Y, predicted, sds, unseen_mse=unseen, parts=parts)

    def score_runs(self, X: Array, y: Array) -> Predictions:
        return self._predictions(y, self.predict(X), self.sd(X[:ERROR_BAR_RUNS]))


def telling(shares: Array) -> list[int]:
    """List the parts with a telling share of the error, and the largest in any case."""
    return list(np.flatnonzero(shares >= min(TELLING_SHARE, shares.max())).tolist())


def _sd_of(Y: Array) -> float:
    return rms(Y - Y.mean(axis=0))


class Response(ABC):
    """A weighted sum of parts, each of which has a Gaussian process.

    Attributes
    ----------
    parts, weights
        The parts, and the response's error for each unit of error in each.
    single_problem
        The part that is the whole response, if one is. Whatever is about one kernel needs it: a
        theoretical bound, length scales, their bootstrap, and the search for a better model.
    Y
        The runs' outputs, with a row for each.
    n_peers
        How many responses the model has, this one included.
    transform
        The name of a nonlinear scale on which the response is modelled.
    """

    parts: Sequence[Problem]
    weights: Array
    single_problem: Problem | None
    Y: Array
    name: str
    n_peers: int
    transform: str | None

    @property
    def region(self) -> Region:
        return self.parts[0].region

    @property
    def X(self) -> Array:
        return self.parts[0].emulator.X

    @property
    def sd(self) -> float:
        """The standard deviation of the runs."""
        return _sd_of(self.Y)

    @property
    def truncation(self) -> float:
        """The RMSE that the parts leave out of a new run."""
        return 0.0

    @property
    def least_truncation(self) -> float:
        """The RMSE that they would leave out after very many runs."""
        return 0.0

    def combined(self, errors: Sequence[float]) -> float:
        """Combine the parts' errors: sqrt(sum((weight * error)**2) + truncation**2)."""
        return float(np.hypot(np.linalg.norm(self.weights * errors), self.truncation))

    def shares(self, errors: Sequence[float]) -> Array:
        """Return each part's share of the squared error that these errors in them make."""
        squares = (self.weights * errors) ** 2 + TINY
        return np.asarray(squares / squares.sum())

    def sd_with(self, held: Array) -> float:
        """Return the sd that relative targets refer to, given a holdout's outputs."""
        return self.sd

    @property
    @abstractmethod
    def signal_sd(self) -> float:
        """The sigma of the kernels."""

    @abstractmethod
    def describe(self) -> str | None:
        """Say what there is to say of the model, beyond what its user knows."""

    @abstractmethod
    def predictor(self) -> Predictor:
        """Return its predictor, whose matrices are large: hold it only while it is needed."""

    @abstractmethod
    def of_rows(self, rows: Array) -> "Response":
        """Keep only some of the runs, at the same hyperparameters."""

    @abstractmethod
    def read_runs(self, X: Any, y: Any, what: str) -> tuple[Array, Array]:
        """Read further runs that a user passes, such as a holdout. Errors call them `what`."""

    @abstractmethod
    def empirical_rauv(self, predictor: Predictor, X: Array, y: Array) -> float:
        """Return the predictor's RMSE on other runs over `signal_sd`, on the latter's scale."""


class SingleOutput(Response):
    """One output, or one component of a field that is asked about on its own."""

    single_problem: Problem

    def __init__(self, problem: Problem) -> None:
        self.parts, self.weights, self.single_problem = (problem,), np.ones(1), problem
        self.Y, self.name, self.n_peers = problem.emulator.y, problem.name, problem.n_outputs
        self.transform = LatentScale(problem.emulator).name

    def sd_with(self, held: Array) -> float:
        return float(np.append(self.Y, held).std())

    @property
    def signal_sd(self) -> float:
        return float(np.sqrt(self.single_problem.prior_variance))

    def describe(self) -> str | None:
        search = self.single_problem.emulator.search
        return None if search is None else search.describe(self.region.labels, self.name)

    def predictor(self) -> OutputPredictor:
        return self.single_problem.predictor()

    def of_rows(self, rows: Array) -> "SingleOutput":
        return SingleOutput(self.single_problem.of_rows(rows))

    def read_runs(self, X: Any, y: Any, what: str) -> tuple[Array, Array]:
        problem, points = self.single_problem, self.region.read(X, f"{what} X")
        if problem.emulator.output_name in (column_names(y) or ()):
            y = y[problem.emulator.output_name]
        if not is_an_output(problem):
            raise PlanningError(
                f"{what} holds whole fields, and so cannot judge one component. Leave output= and "
                "rauv= out of recommend_n or diagnose."
            )
        values = as_floats(y, f"{what} y")
        if values.ndim == 2 and values.shape[1] in (1, problem.n_outputs):
            values = values[:, min(problem.index, values.shape[1] - 1)]
        if values.shape != (len(points),) or not len(points):
            raise PlanningError(
                f"{what} has {len(points)} rows of X, and y has shape {values.shape}. Pass at "
                f"least one run, with a row of y for each and {problem.n_outputs} column(s)."
            )
        return points, values

    def empirical_rauv(self, predictor: Predictor, X: Array, y: Array) -> float:
        assert isinstance(predictor, OutputPredictor)
        errors = predictor.latent_errors(X, y)
        if not np.isfinite(errors).all():
            raise PlanningError(
                "Some holdout outputs are outside the domain of the model's output transform. Pass "
                "them in the same units as the training outputs."
            )
        return rms(errors) / self.signal_sd


class FunctionalOutput(Response):
    """A curve or field, with the problems of all of its components."""

    def __init__(self, problems: Sequence[Problem], field: Field) -> None:
        self.parts, self.weights = problems, np.sqrt(np.mean(field.shapes**2, axis=1))
        self.Y, self.name, self.n_peers = field.Y, "the field", 1
        self.single_problem = self.transform = None
        self._predictor = FunctionalPredictor([problem.emulator for problem in problems], field)

    @property
    def truncation(self) -> float:
        return self._predictor.truncation

    @property
    def least_truncation(self) -> float:
        """The geometric mean of what they leave out of their own runs and of a new one."""
        return float(np.sqrt(self._predictor.seen_truncation * self.truncation))

    @property
    def signal_sd(self) -> float:
        """In the field's units, since the components may each have a scale of their own."""
        sigmas = [
            np.sqrt(part.prior_variance)
            * part.emulator.y.std()
            / LatentScale(part.emulator).outputs.std()
            for part in self.parts
        ]
        return float(np.linalg.norm(self.weights * sigmas))

    def describe(self) -> str:
        k = len(self.parts)
        noun = "components" if k > 1 else "component"
        return (
            f"{self.Y.shape[1]:,} values through {k:,} {noun}, which leave out "
            f"an RMSE of {self.truncation:.2g}. Errors are root mean squares over all the values"
        )

    def predictor(self) -> FunctionalPredictor:
        return self._predictor

    def of_rows(self, rows: Array) -> "FunctionalOutput":
        field = replace(self._predictor.field, Y=self.Y[rows])
        return FunctionalOutput([problem.of_rows(rows) for problem in self.parts], field)

    def read_runs(self, X: Any, y: Any, what: str) -> tuple[Array, Array]:
        points, Y = self.region.read(X, f"{what} X"), as_floats(y, f"{what} y")
        if Y.shape != (len(points), self.Y.shape[1]) or not len(points):
            raise PlanningError(
                f"{what} has {len(points)} rows of X, and y has shape {Y.shape}. Pass a row of "
                f"{self.Y.shape[1]:,} values for each."
            )
        return points, Y

    def empirical_rauv(self, predictor: Predictor, X: Array, y: Array) -> float:
        return rms(y - predictor.predict(X)) / self.signal_sd


def responses_of(problems: Sequence[Problem]) -> list[Response]:
    """Group a model's problems: a response for each output, or one for a functional output."""
    field = problems[0].emulator.field
    if field is None or len(problems) < len(field.shapes):
        return list(map(SingleOutput, problems))
    return [FunctionalOutput(problems, field)]


def is_an_output(problem: Problem) -> bool:
    """Tell whether the user's runs hold its values, as they do not a principal component's."""
    return problem.emulator.field is None


def ruinous_error(problem: Problem) -> float:
    """Return the error in an output that would equal its sd, or that of its functional output."""
    field = problem.emulator.field
    if field is None:
        return float(problem.emulator.y.std())
    return _sd_of(field.Y) / rms(field.shapes[problem.index])
