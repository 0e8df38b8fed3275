"""A curve or field as a predictor: a sum of shapes, each times a component with a GP of its own."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._gp.blend import predictor_of
from gp_planning._gp.predictor import ERROR_BAR_RUNS, NORMAL_95, Predictions, Predictor
from gp_planning.emulator import Emulator, Field

# The components are found again without each of this many parts of the runs. So many runs fix what
# they leave out to a few percent.
_FOLDS, _MOST_RUNS = 20, 300


class FieldPredictor(Predictor):
    """The components err independently, and what they leave out counts as noise."""

    def __init__(self, components: Sequence[Emulator], field: Field) -> None:
        self.components, self.field = components, field

    def _each(self) -> Iterator[Predictor]:
        """The components' predictors are not kept, since each holds a matrix over the runs."""
        return map(predictor_of, self.components)

    def _summed(self, values: Iterable[Array]) -> Array:
        return self.field.centre + np.column_stack(list(values)) @ self.field.shapes

    def _summed_sds(self, sds: Iterable[Array], left_out: float) -> Array:
        variance = np.column_stack(list(sds)) ** 2 @ self.field.shapes**2
        return np.sqrt(variance + left_out**2 + 1e-300)

    @cached_property
    def seen_truncation(self) -> float:
        """The RMSE that the components leave out of the runs that they were found from."""
        return rms(self.field.Y - self._summed(e.y for e in self.components))

    @cached_property
    def truncation(self) -> float:
        """What they leave out of a new run, by cross-validation."""
        Y = self.field.Y[:: (len(self.field.Y) - 1) // _MOST_RUNS + 1]
        left, lengths, _ = np.linalg.svd(Y - Y.mean(axis=0), full_matrices=False)
        Z, folds, total = left * lengths, np.arange(len(Y)) % _FOLDS, 0.0
        for fold in np.unique(folds):
            rest, held = (
                Z[rows] - Z[folds != fold].mean(axis=0) for rows in (folds != fold, folds == fold)
            )
            axes = np.linalg.svd(rest, full_matrices=False)[2][: len(self.components)]
            total += np.sum((held - held @ axes.T @ axes) ** 2)
        return max(float(np.sqrt(total / Y.size)), self.seen_truncation)

    def predict(self, X: Array) -> Array:
        return self._summed(one.predict(X) for one in self._each())

    def spread(self, X: Array) -> Array:
        return self._summed_sds((one.spread(X) for one in self._each()), self.truncation)

    def quantiles(self, X: Array, probabilities: Sequence[float]) -> Array:
        return self.predict(X) + np.multiply.outer(special.ndtri(probabilities), self.spread(X))

    def noise(self, X: Array) -> Array:
        return self._summed_sds((one.noise(X) for one in self._each()), 0.0)

    def draws(self, X: Array, count: int, rng: Any) -> tuple[Array, Array]:
        each = np.array([one.draws(X, count, rng) for one in self._each()])
        summed = np.einsum("kspc,kv->spvc", each, self.field.shapes)
        clean, noisy = self.field.centre[:, None] + summed
        return clean, noisy + self.truncation * rng.standard_normal(noisy.shape)

    @staticmethod
    def _predictions(Y: Array, predicted: Array, sds: Array, **more: Any) -> Predictions:
        first = predicted[: len(sds)]
        scores, reach = (Y[: len(sds)] - first) / sds, NORMAL_95 * sds
        return Predictions(Y, predicted, scores, sds**2, sds, first - reach, first + reach, **more)

    def left_out(self, groups: Array | None = None) -> Predictions:
        parts = tuple(one.left_out(groups) for one in self._each())
        predicted = self._summed(part.predicted for part in parts)
        sds = self._summed_sds((part.spread for part in parts), self.truncation)
        unseen = self.truncation**2 - self.seen_truncation**2
        return self._predictions(self.field.Y, predicted, sds, unseen=unseen, parts=parts)

    def scored(self, X: Array, y: Array) -> Predictions:
        return self._predictions(y, self.predict(X), self.spread(X[:ERROR_BAR_RUNS]))
