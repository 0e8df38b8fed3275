"""Scores a model on runs that it has not seen."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gp_planning._base import kinds
from gp_planning._base.checks import as_pair
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK
from gp_planning._base.types import Array
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._measures.validation import rms


def read_holdout(problem: Problem, holdout: Any) -> tuple[Array, Array, list[Finding]]:
    """The user's holdout, without any row that the model was trained on."""
    e = problem.emulator
    if not len(e.y):
        raise PlanningError("A bare kernel predicts nothing. Fit a model, or leave holdout= out.")
    X, y = problem.runs(*as_pair(holdout, "holdout"), "holdout")
    # A new replicate has another output, so the output is part of the comparison.
    known = np.column_stack([e.X, e.y])
    slack = SINGLE_PRECISION_SLACK * (np.ptp(known, axis=0) + np.abs(known).max(axis=0))
    tree = KDTree(known / np.where(slack, slack, 1.0))
    points = np.column_stack([X, y]) / np.where(slack, slack, 1.0)
    seen = np.isfinite(tree.query(points, p=np.inf, distance_upper_bound=1.0)[0])
    if seen.all():
        raise PlanningError(
            "The holdout is the model's own training data, which says nothing of its error. "
            "Pass runs that it was not fitted to, or leave holdout= out."
        )
    if not seen.any():
        return X, y, []
    overlap = np.flatnonzero(seen)
    return X[~seen], y[~seen], [kinds.HOLDOUT_OVERLAP(len(overlap), runs=overlap)]


def empirical_rauv(problem: Problem, X: Array, y: Array, predicted: Array | None = None) -> float:
    """Holdout RMSE over the kernel's sigma, both on the latent scale."""
    e = problem.emulator
    if predicted is None or e.transform is not None:
        predicted = Posterior(e).mean(X)
    with np.errstate(all="ignore"):
        errors = e.to_latent(y) - predicted
    if not np.isfinite(errors).all():
        raise PlanningError(
            "Some holdout outputs are outside the domain of the model's output transform. Pass "
            "them in the same units as the training outputs."
        )
    return rms(errors) / np.sqrt(problem.prior_variance)
