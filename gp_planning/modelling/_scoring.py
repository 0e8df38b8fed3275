"""Judges fitted members in two ways, each of which allows for their fitted hyperparameters.

The evidence is the likelihood averaged over the hyperparameters, by Laplace's approximation. The
residuals are those of leave-one-out with the hyperparameters refitted without the run, to first
order: the infinitesimal jackknife (Giordano et al., 2019).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gp_planning._base.types import Array
from gp_planning.modelling._kernel import Gram
from gp_planning.modelling._member import Member, Solution, joined, per_parameter, with_joined

# The covariance is differentiated over this step, which is long enough to stand clear of rounding.
_STEP = 1e-3
# A parameter within this of a limit is held by it, and stays there if a run is left out.
_AT_LIMIT = 1e-3
# No direction is taken to be flatter than this, lest a first-order step run far along it.
_LEAST_CURVATURE = 0.1
# The evidence judges all outputs alike on the member's own scale, and the residuals judge them in
# the user's units. At 1 the two would weigh the same; this did best on the tuning simulators.
_RESIDUAL_WEIGHT = 0.25
# The plain model is kept unless another's score is better by this much: odds of 150 to 1, which
# Kass and Raftery (1995) call very strong evidence.
_PLAIN_ADVANTAGE = 5.0
# A member that spends more than this share of the runs on its hyperparameters can all but
# memorise them, which no first-order correction shows. It is never kept.
MOST_DETERMINED = 0.5


@dataclass(frozen=True, eq=False)
class Scored:
    """A fitted member and how well it does.

    Attributes
    ----------
    loss, surprise
        Minus the log posterior density at its peak, and minus the log evidence.
    error
        The mean absolute error of the runs left out, in the user's units. A few runs would decide
        a sum of squares.
    uncertainty
        The posterior standard deviation of each of the joined parameters.
    n_determined
        How many parameters the runs determine, as opposed to the priors (MacKay, 1992).
    """

    member: Member
    loss: float
    surprise: float
    error: float
    uncertainty: Array
    n_determined: float


def _derivatives(solution: Solution) -> tuple[Array, Array]:
    """A column for each parameter, and a last one for the log of the overall variance.

    The first array has the covariance's derivative times the weights, or minus the derivative of
    the outputs for their power. The second has the derivative of the precision's diagonal.
    """
    member, P, U = solution.member, solution.precision, solution.U
    x, names = joined(member), [name for name, v in member.parameters.items() for _ in v]
    pushes, diagonals = np.zeros((2, len(P), len(x) + 1))
    for i, name in enumerate(names):
        if name == "power":
            pushes[:, i] = -solution.power_slope
        elif name == "nugget":
            pushes[:, i] = member.nugget * solution.weights
            diagonals[:, i] = -member.nugget * np.einsum("ij,ij->i", P, P)
        else:
            moved = with_joined(member, x + _STEP * (np.arange(len(x)) == i))
            change = (Gram(moved.kernel, U).K - solution.K) / _STEP
            pushes[:, i] = change @ solution.weights
            diagonals[:, i] = -np.einsum("ij,ij->i", P @ change, P)
    pushes[:, -1], diagonals[:, -1] = solution.centred, -P.diagonal()
    return pushes, diagonals


def score(member: Member, X: Array, y: Array) -> Scored:
    """Judge a member that was fitted to these runs."""
    solution, priors = Solution(member, member.inputs.to_unit(X), y), member.prior()
    P, diagonal = solution.precision, solution.precision.diagonal()
    pushes, diagonals = _derivatives(solution)
    is_power = np.array([name == "power" for name, v in member.parameters.items() for _ in v] + [0])
    # The average information (Gilmour et al., 1995), in which the power, a mean, counts double.
    whitened = linalg.solve_triangular(solution.factor, pushes, lower=True) * np.sqrt(1 + is_power)
    information = whitened.T @ whitened / (2 * solution.variance)
    prior = linalg.block_diag(priors.precision, _LEAST_CURVATURE)
    occam = (np.linalg.slogdet(information + prior)[1] - np.linalg.slogdet(prior)[1]) / 2

    residuals, variances = solution.weights / diagonal, solution.variance / diagonal
    logs = member.output.logs(y)
    by_residual = (-P @ pushes - residuals[:, None] * diagonals) / diagonal[:, None]
    by_variance = -diagonals / diagonal[:, None]
    # Each row is the gradient of a run's surprise, whose pull is lost when it is left out.
    pulls = (residuals / variances)[:, None] * by_residual - np.outer(logs, is_power)
    pulls += by_variance * (1 - residuals**2 / variances)[:, None] / 2
    x = joined(member)
    room = np.minimum(x - per_parameter(member, "low"), per_parameter(member, "high") - x)
    free = np.append(room > _AT_LIMIT, True)
    curvature = information + prior + _LEAST_CURVATURE * np.eye(len(prior))
    covariance = np.zeros(prior.shape)
    covariance[np.ix_(free, free)] = np.linalg.pinv(curvature[np.ix_(free, free)], hermitian=True)
    # A change of power also rescales the residual, which is no change in the user's units.
    by_residual -= np.outer(residuals * logs, is_power)
    refitted = residuals + np.einsum("ij,ij->i", by_residual, pulls @ covariance)
    loss = solution.loss(priors)
    return Scored(
        member=member,
        loss=loss,
        surprise=loss + occam,
        error=float(np.abs(y - member.output.inverse(solution.latent - refitted)).mean()),
        uncertainty=np.sqrt(np.abs(covariance.diagonal()[:-1])),
        n_determined=float(np.vdot(covariance, information)),
    )


def eligible(members: Sequence[Scored], n_runs: int) -> list[Scored]:
    """The first member, which is the plain one, and the others that cannot memorise the runs."""
    return [members[0], *(m for m in members[1:] if m.n_determined <= MOST_DETERMINED * n_runs)]


def best_member(members: Sequence[Scored], n_runs: int) -> Scored:
    """The member to keep. The first is the plain model, and none with more error is kept.

    At a jump, the evidence can favour a member that is sure of most runs and far off near the jump.
    """
    errors = np.log([one.error + 1e-300 for one in members])
    criterion = np.array([one.surprise for one in members]) + _RESIDUAL_WEIGHT * n_runs * errors
    criterion[0] -= _PLAIN_ADVANTAGE
    criterion[~np.isfinite(criterion) | (errors > errors[0])] = np.inf
    return members[int(np.argmin(criterion))]
