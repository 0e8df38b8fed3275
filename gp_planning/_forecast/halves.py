"""Refits to random halves of a pilot, each scored on the other half."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.parallel import run_tasks
from gp_planning._base.types import Array
from gp_planning._gp.blend import predictor_of
from gp_planning._gp.conditioning import with_rows, with_runs
from gp_planning._gp.fitting import keeps_hyperparameters
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.refitting import refit
from gp_planning.emulator import Emulator

# Up to this many runs a split is cheap and its score is noisy, so there are more splits.
_SMALL_PILOT = 40
_SPLITS_IF_SMALL, _SPLITS = 4, 2


@dataclass(frozen=True, eq=False)
class HalfRefit:
    """Residuals and standard deviations, on the latent scale but for `user_residuals`.

    Attributes
    ----------
    residuals, user_residuals, expected
        The refit's on the other half, and the standard deviations that it expects there.
    unrefitted_residuals
        On the other half, with the hyperparameters of the whole pilot.
    cv_residuals
        The refit's leave-one-out residuals on its own half.
    regrown
        The standard deviations that its hyperparameters expect in the region, given all runs.
    is_frozen
        The refit left the hyperparameters as they were.
    """

    residuals: Array
    user_residuals: Array
    expected: Array
    unrefitted_residuals: Array
    cv_residuals: Array
    regrown: Array
    is_frozen: bool


def _refit_half(shared: tuple[Emulator, Array], rows: Array) -> HalfRefit | None:
    e, Q = shared
    rest = np.setdiff1d(np.arange(len(e.y)), rows)
    try:
        fitted = refit(e, rows)
        predictor = predictor_of(fitted)
        half, predicted = predictor.lead, predictor.predict(e.X[rest])
        whole = Posterior(with_runs(fitted, e.X, e.y, e.given_noise))
        noise = np.delete(fitted.noise, fitted.outliers).mean()
        unrefitted = predictor_of(with_rows(e, rows))
        own = half.left_out()
        found = HalfRefit(
            # A refit may have learned another output transform.
            residuals=LatentScale(e).errors(e.y[rest], predicted),
            user_residuals=e.y[rest] - predicted,
            expected=np.sqrt(half.latent_variance(e.X[rest]) + noise + 1e-300),
            unrefitted_residuals=unrefitted.latent_errors(e.X[rest], e.y[rest]),
            cv_residuals=own.standardised * np.sqrt(own.variance),
            regrown=np.sqrt(whole.variance(Q) + noise),
            is_frozen=keeps_hyperparameters(e, fitted),
        )
    except (PlanningError, np.linalg.LinAlgError):
        return None
    return found if all(np.isfinite(values).all() for values in astuple(found)) else None


def refit_halves(
    emulator: Emulator, groups: Array, Q: Array, rng: np.random.Generator, **parallel: Any
) -> list[HalfRefit]:
    """Both sides of a few random splits of the groups, without the refits that failed."""
    n_splits = _SPLITS_IF_SMALL if len(groups) <= _SMALL_PILOT else _SPLITS
    sides = [(rng.permutation(groups.max() + 1) % 2)[groups] for _ in range(n_splits)]
    halves = [np.flatnonzero(side == value) for side in sides for value in (0, 1)]
    found = run_tasks(_refit_half, (emulator, Q), halves, label="Refits", **parallel)
    return [half for half in found if half is not None]
