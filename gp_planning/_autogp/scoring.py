"""Judges a fitted member by its evidence: the likelihood averaged over its hyperparameters."""

from dataclasses import dataclass

import numpy as np

from gp_planning._autogp.member import Member, Solution, StandIns, joined, parameter_ranges
from gp_planning._base.types import Array

# A parameter within this of a limit is held by it.
_AT_LIMIT = 1e-3
# No direction is taken to be flatter than this, since Laplace's approximation is only local.
_LEAST_CURVATURE = 0.1
# A member that spends more than this share of the runs on its hyperparameters can all but
# memorise them, which no correction shows. It is never used. Where most runs are at a limit
# hardly any member would be left, and so there is more room.
_MOST_DETERMINED, _MOST_WITH_LIMITS = 0.5, 0.75


@dataclass(frozen=True, eq=False)
class Scored:
    """A fitted member and how well it does.

    Attributes
    ----------
    loss, surprise
        Minus the log posterior density at its peak, and minus the log evidence.
    uncertainty
        The posterior standard deviation of each of the joined parameters.
    n_determined
        How many parameters the runs determine, as opposed to the priors (MacKay, 1992). The
        overall variance is one of them.
    share
        That number over the runs'. One at a limit counts only for as much as it says.
    """

    member: Member
    loss: float
    surprise: float
    uncertainty: Array
    n_determined: float
    share: float


def most_determined(member: Member) -> float:
    """The greatest share of the runs that a member may spend on its hyperparameters."""
    return _MOST_DETERMINED if member.limits is None else _MOST_WITH_LIMITS


def score(member: Member, X: Array, y: Array, used: StandIns | None = None) -> Scored:
    """Judge a member that was fitted to these runs, by Laplace's approximation."""
    solution, prior = Solution(member, member.inputs.to_unit(X), y, used), member.prior()
    information, x = solution.slopes[1], joined(member)
    curvature = information + prior.precision
    occam = (np.linalg.slogdet(curvature)[1] - np.linalg.slogdet(prior.precision)[1]) / 2
    low, high = parameter_ranges(member)
    room = np.minimum(x - low, high - x)
    free = np.ix_(room > _AT_LIMIT, room > _AT_LIMIT)
    covariance = np.zeros(curvature.shape)
    covariance[free] = np.linalg.inv((curvature + _LEAST_CURVATURE * np.eye(len(x)))[free])
    loss = solution.misfit + prior.penalty(x)[0]
    n_determined = 1 + float(np.vdot(covariance, information))
    return Scored(
        member=member,
        loss=loss,
        surprise=loss + occam,
        uncertainty=np.sqrt(np.abs(covariance.diagonal())),
        n_determined=n_determined,
        share=n_determined / solution.worth,
    )
