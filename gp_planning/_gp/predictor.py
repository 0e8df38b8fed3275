"""What every predictor offers, whatever it is made of."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gp_planning._base.checks import as_rng
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning.emulator import Emulator

# The central 95% of a normal distribution lies within this many standard deviations.
NORMAL_95 = 1.96
_CENTRAL_90 = (0.05, 0.95)
# An error bar costs the square of the runs, and this many fix their ratio to about 2%.
ERROR_BAR_RUNS = 2000


@dataclass(frozen=True, eq=False)
class Predictions:
    """Predictions of runs that the model did not see, with a row for each run.

    Of many runs, only the first may have more than `observed` and `predicted`.

    Attributes
    ----------
    standardised, variance
        The errors in standard deviations, and the variances that those stand for, on the scale on
        which the model's errors are normal. An output that is not on that scale has NaN.
    spread, low, high
        The standard deviation of a run, and the ends of its central 95%, in the user's units.
    unseen
        A mean squared error that new runs will have, and that these do not show.
    parts
        The same runs as each of a field's components predicts them.
    """

    observed: Array
    predicted: Array
    standardised: Array
    variance: Array
    spread: Array
    low: Array
    high: Array
    unseen: float = 0.0
    parts: tuple["Predictions", ...] = ()

    @property
    def errors(self) -> Array:
        return np.asarray(self.observed - self.predicted)

    @property
    def rmse(self) -> float:
        return float(np.hypot(rms(self.errors), np.sqrt(self.unseen)))

    @property
    def scores(self) -> Array:
        """All the standardised errors that there are."""
        return self.standardised[np.isfinite(self.standardised)]

    @property
    def n_scored(self) -> int:
        """How many runs have a score. A run's values share their errors, and so count as one."""
        return int(np.isfinite(_by_run(self.standardised)).any(axis=1).sum())

    def _picked(self, places: Array) -> "Predictions":
        every = self.observed, self.predicted, self.standardised, self.variance, self.spread
        observed, predicted, standardised, variance, spread, low, high = (
            values.ravel()[places] for values in (*every, self.low, self.high)
        )
        return Predictions(observed, predicted, standardised, variance, spread, low, high)

    def worst_values(self) -> "Predictions":
        """Each run by that one of its values which is predicted worst."""
        errors = np.abs(_by_run(self.errors))
        return self._picked(errors.shape[1] * np.arange(len(errors)) + errors.argmax(axis=1))

    def some_values(self, most: int) -> "Predictions":
        """The first runs, or values from all over the runs if each has many."""
        count = self.standardised.size
        is_flat = self.standardised.ndim == 1
        return self._picked((np.arange if is_flat else as_rng(None).permutation)(count)[:most])


def _by_run(values: Array) -> Array:
    return values.reshape(len(values), -1)


class Predictor(ABC):
    """A fitted model's beliefs about runs, in the user's units.

    Every answer has a row for each point or run, which is a number or a whole field.
    """

    @abstractmethod
    def predict(self, X: Array) -> Array:
        """The point predictions."""

    @abstractmethod
    def spread(self, X: Array) -> Array:
        """The standard deviation of a new run, noise included, or else half its central 68%."""

    @abstractmethod
    def quantiles(self, X: Array, probabilities: Sequence[float]) -> Array:
        """Along a first axis, the values that a new run is below with these probabilities."""

    @abstractmethod
    def noise(self, X: Array) -> Array:
        """The standard deviation between repeats of a run."""

    @abstractmethod
    def draws(self, X: Array, count: int, rng: Any) -> tuple[Array, Array]:
        """Functions that the model finds plausible, along a last axis: without noise, and with."""

    @abstractmethod
    def left_out(self, groups: Array | None = None) -> Predictions:
        """Each group of runs, or each run, predicted from the rest at the same hyperparameters.

        The errors of a model that a search selected are enlarged by that search's optimism.
        """

    @abstractmethod
    def scored(self, X: Array, y: Array) -> Predictions:
        """Other runs, as the model predicts them."""


class OutputPredictor(Predictor):
    """The predictor of a single output, which has one latent scale."""

    emulator: Emulator

    @property
    @abstractmethod
    def lead(self) -> Any:
        """The `ProcessPredictor` of the kernel that counts most."""

    def deviation(self, X: Array) -> Array:
        """The standard deviation of a new run, or of a normal with as wide a central 90%."""
        low, high = self.quantiles(X, _CENTRAL_90)
        return np.asarray((high - low) / np.ptp(special.ndtri(_CENTRAL_90)))

    @abstractmethod
    def correlation(self, X: Array) -> Array:
        """The correlation of new runs at X."""

    @abstractmethod
    def latent_errors(self, X: Array, y: Array) -> Array:
        """The errors of other runs on the latent scale, with NaN for one that is not on it."""

    @abstractmethod
    def variance_of_mean(self, X: Array) -> float:
        """The model's doubt about the mean of its predictions at X, as a variance."""

    @abstractmethod
    def expected_error(self, left_out: Predictions, Q: Array) -> float:
        """The RMSE that the model expects over the points Q, given how it did at the runs."""
