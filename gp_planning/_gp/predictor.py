"""The interface that every kind of emulator offers once it is read.

| Kind                                     | Type                  | Module    |
|------------------------------------------|-----------------------|-----------|
| One Gaussian process                     | `ProcessPredictor`    | process   |
| One whose output is censored             | `CensoredPredictor`   | process   |
| A weighted mixture of those              | `Ensemble`            | ensemble  |
| An ensemble with a noise model           | `StochasticEnsemble`  | ensemble  |
| A functional output, by its components   | `FunctionalPredictor` | responses |

`predictor_of` picks the type from an `Emulator`'s fields. A predictor is cheap to make, since it
conditions on first use. From then on it holds a matrix over the runs.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from gp_planning._base.checks import as_rng
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._gp.censoring import censoring_sides
from gp_planning._gp.latent import LatentScale
from gp_planning.emulator import Emulator

_CENTRAL_90 = (0.05, 0.95)
# An error bar costs the square of the runs, and this many fix their ratio to about 2%.
ERROR_BAR_RUNS = 2000


def _by_run(values: Array) -> Array:
    return values.reshape(len(values), -1)


@dataclass(frozen=True, eq=False)
class Predictions:
    """Predictions of runs that the model did not see, with a row for each run.

    Of many runs, only the first `ERROR_BAR_RUNS` may have more than `observed` and `predicted`.

    Attributes
    ----------
    standardised, variance
        The errors in standard deviations, and the variances that those stand for, on the scale on
        which the model's errors are normal. An output that is not on that scale has NaN.
    sd, low, high
        The standard deviation of a run, and the ends of its central 95%, in the user's units.
    unseen_mse
        A mean squared error that new runs will have, and that these do not show.
    parts
        The same runs as each component of a functional output predicts them.
    """

    observed: Array
    predicted: Array
    standardised: Array
    variance: Array
    sd: Array
    low: Array
    high: Array
    unseen_mse: float = 0.0
    parts: tuple["Predictions", ...] = ()

    @property
    def errors(self) -> Array:
        return np.asarray(self.observed - self.predicted)

    @property
    def rmse(self) -> float:
        return float(np.hypot(rms(self.errors), np.sqrt(self.unseen_mse)))

    @property
    def latent_errors(self) -> Array:
        return np.asarray(self.standardised * np.sqrt(self.variance))

    @property
    def scores(self) -> Array:
        """The finite standardised errors, flattened."""
        return self.standardised[np.isfinite(self.standardised)]

    @property
    def n_scored(self) -> int:
        """How many runs have a score. A run's values share their errors, and so count as one."""
        return int(np.isfinite(_by_run(self.standardised)).any(axis=1).sum())

    def worst_values(self) -> "Predictions":
        """Keep of each run the one value that is predicted worst."""
        errors = np.abs(_by_run(self.errors))
        return self._take(errors.shape[1] * np.arange(len(errors)) + errors.argmax(axis=1))

    def some_values(self, most: int) -> "Predictions":
        """Keep the first `most` runs, or as many values at random if each run has many."""
        count = self.standardised.size
        order = np.arange(count) if self.standardised.ndim == 1 else as_rng(None).permutation(count)
        return self._take(order[:most])

    def _take(self, flat_indices: Array) -> "Predictions":
        arrays = self.observed, self.predicted, self.standardised, self.variance, self.sd
        taken: list[Any] = [array.ravel()[flat_indices] for array in (*arrays, self.low, self.high)]
        return Predictions(*taken)


class Predictor(ABC):
    """A fitted model's predictive distribution of runs, in the user's units.

    X is (m, d). Every answer has a row for each point: a number, or a functional output's values.
    """

    @abstractmethod
    def predict(self, X: Array) -> Array:
        """Return the point predictions."""

    @abstractmethod
    def predict_with_quantiles(
        self, X: Array, probabilities: Sequence[float]
    ) -> tuple[Array, Array]:
        """Return `predict` and `quantiles` from one pass over each Gaussian process."""

    def quantiles(self, X: Array, probabilities: Sequence[float]) -> Array:
        """Return a new run's quantiles, with a first axis for the probabilities."""
        return self.predict_with_quantiles(X, probabilities)[1]

    def predict_with_std(self, X: Array) -> tuple[Array, Array]:
        """Return `predict`, and the sd of a normal with as wide a central 90% as a new run's."""
        predicted, (low, high) = self.predict_with_quantiles(X, _CENTRAL_90)
        return predicted, (high - low) / np.ptp(special.ndtri(_CENTRAL_90))

    @abstractmethod
    def sd(self, X: Array) -> Array:
        """Return a new run's sd, noise included. Under a transform it is half the central 68%."""

    @abstractmethod
    def noise_sd(self, X: Array) -> Array:
        """Return the standard deviation between replicates."""

    @abstractmethod
    def draws(self, X: Array, count: int, rng: Any) -> tuple[Array, Array]:
        """Draw jointly from the posterior, along a last axis: without noise, and with."""

    @abstractmethod
    def cross_validate(self, groups: Array | None = None) -> Predictions:
        """Predict each group of runs, or each run, from the rest at the same hyperparameters.

        The errors of a model that a search selected are enlarged by that search's optimism.
        """

    @abstractmethod
    def score_runs(self, X: Array, y: Array) -> Predictions:
        """Predict other runs, and compare with their outputs."""


class OutputPredictor(Predictor):
    """The predictor of a single output: a mixture of Gaussian processes, of one unless an ensemble.

    Attributes
    ----------
    weights
        The share of each of the `members`.
    is_stochastic
        Whether it predicts a stochastic simulator's mean, and has a model of the noise about that.
    is_ensemble
        Whether the model has members of its own, whose variances cross-validation has scaled.
    is_selected
        Whether a search chose its scales and kernel from the runs.
    censored_at
        The least and the greatest output, if it is censored. One may be infinite.
    """

    is_stochastic: ClassVar[bool] = False

    def __init__(self, emulator: Emulator) -> None:
        self.emulator, self.scale = emulator, LatentScale(emulator)
        self.weights = np.ones(1)
        self.is_ensemble = bool(emulator.blend)
        self.is_selected = emulator.search is not None
        self.censored_at = emulator.limits

    @property
    @abstractmethod
    def members(self) -> Sequence[Any]:
        """The `ProcessPredictor`s, of which the first has the emulator's own kernel."""

    @property
    def lead(self) -> Any:
        """The `ProcessPredictor` of the emulator's own kernel, on all of its runs."""
        return self.members[0]

    @property
    def is_plain(self) -> bool:
        """Whether its error in the user's units is taken to be its one kernel's latent error."""
        is_linear = self.emulator.transform is None and self.censored_at is None
        return is_linear and not (self.is_ensemble or self.is_selected)

    @property
    def possible_range(self) -> tuple[float, float]:
        """The range to which predictions and draws are clipped."""
        return self.censored_at or (-np.inf, np.inf)

    def explains_ties(self, values: Array) -> Array:
        """Tell for each output value whether the model allows for many runs having exactly it."""
        return np.isin(values, self.possible_range) | self.is_stochastic

    def count_uncensored(self) -> list[tuple[float, int]]:
        """Pair each end at which the output is censored with the number of runs not at it."""
        if self.censored_at is None:
            return []
        side, (low, high) = censoring_sides(self.emulator.y, self.censored_at), self.censored_at
        return [(low, int(np.sum(side != -1))), (high, int(np.sum(side != 1)))]

    @property
    def optimism(self) -> float:
        """How many times too small its cross-validation errors are, for having been selected."""
        return 1.0 if self.emulator.search is None else self.emulator.search.optimism

    @property
    def told_deterministic(self) -> bool | None:
        """Whether the simulator repeats its output exactly, if the model was told."""
        return None if self.emulator.search is None else self.emulator.search.deterministic

    @property
    def active_subspace_weight(self) -> float:
        """The total weight of an ensemble's members that fitted an active subspace."""
        searches = ((weight, member.search) for weight, member in self.emulator.blend)
        return sum(weight for weight, search in searches if search and search.has_directions)

    def rivals(self) -> Sequence[Emulator]:
        """Return the emulators from which this one was selected, if it was."""
        return () if self.emulator.search is None else self.emulator.search.rivals()

    def latent_errors(self, X: Array, y: Array) -> Array:
        """Return other runs' errors on the latent scale, with NaN for one that is not on it."""
        return self.scale.errors(y, self.predict(X))

    @abstractmethod
    def correlation(self, X: Array) -> Array:
        """Return the (m, m) correlation of new runs."""

    @abstractmethod
    def variance_of_average(self, X: Array) -> float:
        """Return the posterior variance of the output's average over the points."""

    @abstractmethod
    def expected_error(self, cv: Predictions, Q: Array) -> float:
        """Return the RMSE that the model expects over the points Q, given its cross-validation."""
