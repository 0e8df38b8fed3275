"""The runs that a model predicts worst."""

from dataclasses import dataclass

import numpy as np

from gp_planning._base.types import Array
from gp_planning._gp.predictor import Predictions

# As many as a reader will look into.
_LISTED = 5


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


def worst_runs(left_out: Predictions, rows: Array) -> tuple[WorstRun, ...]:
    """The largest errors first. `rows` number the runs that were cross-validated."""
    left_out = left_out.worst_values()
    values = np.column_stack([left_out.observed, left_out.predicted, left_out.standardised])
    order = np.argsort(-np.abs(left_out.errors), kind="stable")[:_LISTED]
    return tuple(WorstRun(int(rows[i]), *values[i].tolist()) for i in order)


def worst_share(left_out: Predictions) -> float:
    """The share of the squared error that the worst run makes."""
    squares = (left_out.errors.reshape(len(left_out.errors), -1) ** 2).sum(axis=1)
    return float(squares.max() / (squares.sum() + 1e-300))
