"""Runs that a model has not seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gp_planning._base import kinds
from gp_planning._base.checks import as_pair
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array
from gp_planning._gp.responses import Response

# Two runs at one point are told apart by this many of their values: those that vary most.
_COMPARED_VALUES = 8


@dataclass(frozen=True, eq=False)
class Holdout:
    """The runs, and a finding if some that the user passed were the model's own."""

    X: Array
    y: Array
    findings: tuple[Finding, ...] = ()


def _is_known(response: Response, X: Array, y: Array) -> Array:
    """A new replicate has another output, so the output is part of the comparison."""
    ours, theirs = (values.reshape(len(values), -1) for values in (response.Y, y))
    compared = np.argsort(-np.ptp(ours, axis=0))[:_COMPARED_VALUES]
    known = np.column_stack([response.X, ours[:, compared]])
    slack = SINGLE_PRECISION_SLACK * (np.ptp(known, axis=0) + np.abs(known).max(axis=0))
    slack = np.where(slack, slack, 1.0)
    points = np.column_stack([X, theirs[:, compared]]) / slack
    return np.isfinite(KDTree(known / slack).query(points, p=np.inf, distance_upper_bound=1.0)[0])


def read_holdout(response: Response, holdout: Any) -> Holdout | None:
    """The user's holdout, if there is one, without any run that the model was trained on."""
    if holdout is None:
        return None
    if not len(response.Y):
        raise PlanningError("A bare kernel predicts nothing. Fit a model, or leave holdout= out.")
    X, y = response.read_runs(*as_pair(holdout, "holdout"), "holdout")
    seen = _is_known(response, X, y)
    if seen.all():
        raise PlanningError(
            "The holdout is the model's own training data, which says nothing of its error. "
            "Pass runs that it was not fitted to, or leave holdout= out."
        )
    if not seen.any():
        return Holdout(X, y)
    overlap = np.flatnonzero(seen)
    return Holdout(X[~seen], y[~seen], (kinds.HOLDOUT_OVERLAP(len(overlap), runs=overlap),))
