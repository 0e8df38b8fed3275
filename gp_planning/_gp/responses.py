"""A response is what one plan or one diagnosis is about: a single output, or a whole field.

A field's errors are root mean squares over all of its values, in their own units.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base.checks import as_floats, column_names
from gp_planning._base.errors import PlanningError
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._gp.blend import predictor_of
from gp_planning._gp.conditioning import with_rows
from gp_planning._gp.field import FieldPredictor
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.predictor import OutputPredictor, Predictor
from gp_planning._gp.problem import Problem, describe_model
from gp_planning._space.region import Region
from gp_planning.emulator import Field

# A part with a smaller share of the squared error gets no committee, and no warnings.
TELLING_SHARE = 0.1


def telling(shares: Array) -> list[int]:
    """The parts with a telling share of the error, and the largest in any case."""
    return list(np.flatnonzero(shares >= min(TELLING_SHARE, shares.max())).tolist())


def _spread_of(Y: Array) -> float:
    return rms(Y - Y.mean(axis=0))


class Response(ABC):
    """A weighted sum of parts, each of which has a Gaussian process.

    Attributes
    ----------
    parts, weights
        The parts, and the response's error for each unit of error in each.
    sole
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
    sole: Problem | None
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
        return _spread_of(self.Y)

    @property
    def truncation(self) -> float:
        """The RMSE that the parts leave out of a new run."""
        return 0.0

    @property
    def least_truncation(self) -> float:
        """The RMSE that they would leave out after very many runs."""
        return 0.0

    def combined(self, errors: Sequence[float]) -> float:
        """The response's error, given those of its parts."""
        return float(np.hypot(np.linalg.norm(self.weights * errors), self.truncation))

    def shares(self, errors: Sequence[float]) -> Array:
        """Each part's share of the squared error that these errors in them make."""
        squares = (self.weights * errors) ** 2 + 1e-300
        return np.asarray(squares / squares.sum())

    @abstractmethod
    def sd_with(self, held: Array) -> float:
        """The standard deviation that relative targets refer to, given a holdout's outputs."""

    @property
    @abstractmethod
    def signal_sd(self) -> float:
        """The sigma of the kernels."""

    @abstractmethod
    def describe(self) -> str | None:
        """What there is to say of the model, beyond what its user knows."""

    @abstractmethod
    def predictor(self) -> Predictor:
        """Its matrices are large, so hold it only for as long as it is needed."""

    @abstractmethod
    def of_rows(self, rows: Array) -> "Response":
        """The response with only some of its runs, at the same hyperparameters."""

    @abstractmethod
    def read_runs(self, X: Any, y: Any, what: str) -> tuple[Array, Array]:
        """Further runs that a user passes, such as a holdout."""

    @abstractmethod
    def empirical_rauv(self, predictor: Predictor, X: Array, y: Array) -> float:
        """The RMSE of its predictor on other runs over `signal_sd`, on the scale that that has."""


def _with_rows(problem: Problem, rows: Array) -> Problem:
    return replace(problem, emulator=with_rows(problem.emulator, rows))


class SingleOutput(Response):
    """One output, or one component of a field that is asked about on its own."""

    sole: Problem

    def __init__(self, problem: Problem) -> None:
        self.parts, self.weights, self.sole = (problem,), np.ones(1), problem
        self.Y, self.name, self.n_peers = problem.emulator.y, problem.name, problem.n_outputs
        self.transform = LatentScale(problem.emulator).name

    def sd_with(self, held: Array) -> float:
        return float(np.append(self.Y, held).std())

    @property
    def signal_sd(self) -> float:
        return float(np.sqrt(self.sole.prior_variance))

    def describe(self) -> str | None:
        return describe_model(self.sole)

    def predictor(self) -> OutputPredictor:
        return predictor_of(self.sole.emulator)

    def of_rows(self, rows: Array) -> "SingleOutput":
        return SingleOutput(_with_rows(self.sole, rows))

    def read_runs(self, X: Any, y: Any, what: str) -> tuple[Array, Array]:
        problem, points = self.sole, self.region.read(X, f"{what} X")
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


class WholeField(Response):
    """A curve or field, with the problems of all of its components."""

    def __init__(self, problems: Sequence[Problem], field: Field) -> None:
        self.parts, self.weights = problems, np.sqrt(np.mean(field.shapes**2, axis=1))
        self.Y, self.name, self.n_peers = field.Y, "the field", 1
        self.sole = self.transform = None
        self._predictor = FieldPredictor([problem.emulator for problem in problems], field)

    @property
    def truncation(self) -> float:
        return self._predictor.truncation

    @property
    def least_truncation(self) -> float:
        """It lies between what they leave out of their own runs and of a new one."""
        return float(np.sqrt(self._predictor.seen_truncation * self.truncation))

    def sd_with(self, held: Array) -> float:
        return self.sd

    @property
    def signal_sd(self) -> float:
        """In the field's units, since the components may each have a scale of their own."""
        sigmas = [
            np.sqrt(p.prior_variance) * p.emulator.y.std() / LatentScale(p.emulator).outputs.std()
            for p in self.parts
        ]
        return float(np.linalg.norm(self.weights * sigmas))

    def describe(self) -> str:
        k = len(self.parts)
        return (
            f"{self.Y.shape[1]:,} values through {k:,} component{'s' * (k > 1)}, which leave out "
            f"an RMSE of {self.truncation:.2g}. Errors are root mean squares over all the values"
        )

    def predictor(self) -> FieldPredictor:
        return self._predictor

    def of_rows(self, rows: Array) -> "WholeField":
        field = replace(self._predictor.field, Y=self.Y[rows])
        return WholeField([_with_rows(problem, rows) for problem in self.parts], field)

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
    """Each of a model's outputs, or the field whose components they all are."""
    field = problems[0].emulator.field
    if field is None or len(problems) < len(field.shapes):
        return list(map(SingleOutput, problems))
    return [WholeField(problems, field)]


def is_an_output(problem: Problem) -> bool:
    """Whether the user's runs hold its values, as they do not those of a field's component."""
    return problem.emulator.field is None


def ruinous_error(problem: Problem) -> float:
    """The error in an output that would equal its standard deviation, or that of its field."""
    field = problem.emulator.field
    if field is None:
        return float(problem.emulator.y.std())
    return _spread_of(field.Y) / rms(field.shapes[problem.index])
