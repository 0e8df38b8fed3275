"""Scales each member's variance by cross-validation, and gives it a weight in the ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from gp_planning._autogp.estimation import LaplaceFit, MemberLikelihood, most_parameter_share
from gp_planning._autogp.kernel import ROUGH, SMOOTH, ScaledKernel
from gp_planning._autogp.member import Censoring, Member
from gp_planning._base.checks import as_rng
from gp_planning._base.linalg import TINY, rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.cross_validation import group_runs
from gp_planning._gp.censoring import censoring_sides
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.process import process_of
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator, Transform

# The points of the region over which a member's expected error is averaged, to about a tenth.
_POINTS = 256
# The region's corners lie this far into the tails of each input.
_CORNER_PROBABILITY = 0.001
# A region that has no plain corners is searched at so many points.
_SEARCHED_POINTS = 2048
# A member is sure of what lies this many of its standard deviations short of its prediction. Its
# errors have heavy tails, in which about one in a thousand is that large.
_SURE_SDS = 7.0
# The probabilities at the median, and at one standard deviation to each side of it.
ONE_SD = (0.1587, 0.5, 0.8413)

# A weight falls with these powers of the RMSE that a member expects over the region, and of its
# RMSE in cross-validation. Only the first shows one that is sure at the runs and wild between.
_EXPECTED_POWER, _CV_POWER = 2, 1
# It halves if the member's log evidence is this far below the best. The evidence rests on the
# members' own scales and assumptions, so it counts for far less than by Bayes' rule.
_HALVING_EVIDENCE = 10.0
# Some kinds of member do worse than their own figures say, and others better. These log odds were
# chosen on the tuning simulators. The smoothest profile is too sure of itself at a kink, where the
# roughest profile and fitted directions serve best.
_PROFILE_LOG_ODDS = {SMOOTH: -1.6, ROUGH: 0.5}
_DIRECTIONS_LOG_ODDS = 0.5
# A power of the output can be wild where no run is. The log odds fall by this times (power - 1)².
_POWER_PENALTY = 1.0
# Richer members fit a plain function a little better than they predict it. So the plain member gets
# up to this many times its weight again,
_PLAIN_BONUS = 6.0
# which fades over this much log evidence behind the best.
_BONUS_EVIDENCE = 5.0

# A member with less weight changes no prediction that one could see, and is dropped for speed.
_LEAST_WEIGHT = 0.015
# So is one whose weight can go to another at the cost of this share of the expected RMSE,
_UNSEEN_CHANGE = 0.03
# or at any cost while there are more members than this.
_MOST_WEIGHTED = 6
# A member's misfit is partly its own, and that part averages out in an ensemble. It also shows
# again as disagreement. This share of it is taken off where there are many members.
_AVERAGED_OUT = 0.6

# The constants of `shrink`, which were chosen on 300 pilots of censored random functions. Members'
# errors differ by this factor as a matter of course.
_USUAL_LEAD = 3.0
# A greater lead must show in the evidence of this share of the runs, which hyperparameters leave.
_UNSPENT_RUNS = 0.5
# Where it does not, it loses this share of its logarithm.
_SHRINKAGE = 0.75


@dataclass(frozen=True, eq=False)
class ScaledMember:
    """A member with error bars of the right size.

    Attributes
    ----------
    variance
        Its prior variance, on its latent scale.
    optimism
        How many times larger its leave-one-out error is once its fit is allowed for.
    noise_share
        The share of its squared error that it puts down to noise.
    cv_rmse, expected_rmse
        Its error in cross-validation, and that which it expects over the region, in user units.
    predictions
        Its predictions at the points over which that is averaged.
    """

    member: Member
    variance: float
    optimism: float
    noise_share: float
    cv_rmse: float
    expected_rmse: float
    predictions: Array


def member_emulator(member: Member, X: Array, y: Array, variance: float) -> Emulator:
    """Make an emulator of these runs from a member and its prior variance."""
    kernel, scale = ScaledKernel(member.kernel, member.input_scale, variance), member.output_scale
    noise = variance * member.nugget / member.kernel.variance
    latent, transform = scale.forward(y), None
    if not scale.is_identity:
        name = f"power {scale.power:.2g}" if scale.power else "log"
        transform = Transform(name, scale.forward, scale.inverse)
    return Emulator(
        kernel,
        X,
        y,
        noise=np.full(len(y), noise),
        given_noise=np.zeros(len(y)),
        new_noise=noise,
        mean=float(latent.mean()),
        output_scale=float(latent.std()),
        transform=transform,
        form=kernel.as_form(),
        limits=member.censoring,
    )


def optimism_of(likelihood: MemberLikelihood, effective_parameters: float) -> float:
    """Correct leave-one-out errors as generalised cross-validation does (Craven and Wahba, 1979).

    Where errors are noise, theory gives 1 / (1 - parameters / runs). Where they are misfit, the
    members that won on the tuning simulators needed the square of that.
    """
    share = effective_parameters / likelihood.data.effective_n
    share = min(share, most_parameter_share(likelihood.member))
    return float((1 - share) ** (likelihood.noise_share - 2))


def region_points(region: Region, in_corners: bool = False) -> Array:
    """Place points evenly over the region. An input that is ranked last moves no other."""
    if region.sample is not None or region.constraint is not None:
        return region.points(_SEARCHED_POINTS if in_corners else _POINTS, as_rng(None))
    U = qmc.Sobol(region.n_inputs, scramble=False).random(_POINTS) + 0.5 / _POINTS
    if in_corners:
        U = np.where(U < 0.5, _CORNER_PROBABILITY, 1 - _CORNER_PROBABILITY)
    return region.at_probabilities(U[:, np.argsort(region.axes_by_activity)])


class VarianceScaler:
    """Scales members' variances on one set of runs."""

    def __init__(self, X: Array, y: Array, region: Region, censoring: Censoring | None) -> None:
        self.X, self.y, self.censoring = X, y, censoring or (-np.inf, np.inf)
        # The points follow the inputs in an order that the runs give, and the columns' does not.
        order = np.argsort(-np.abs((y - y.mean()) @ region.to_unit(X)), kind="stable")
        around = Region.between(X.min(axis=0), X.max(axis=0)) if region.is_ranges else region
        self.groups = group_runs(X, replace(around, order=order))
        region = replace(region, order=order)
        self.points, corners = region_points(region), region_points(region, in_corners=True)
        self.points_and_corners = np.unique(np.vstack([self.points, corners]), axis=0)

    def _extended(self, member: Member, posterior: Posterior) -> Member:
        """Widen the range of a member's outputs, if it is sure that some lie far past the runs'."""
        scale, side = member.output_scale, np.sign(member.output_scale.unit)
        if scale.is_identity:
            return member
        mean = posterior.mean(self.points_and_corners)
        is_past = side * (mean - scale.forward(np.array([scale.far_end]))) > 0
        if not is_past.any():
            return member
        margin = _SURE_SDS * np.sqrt(posterior.variance(self.points_and_corners[is_past]))
        wider = scale.extended_to(side * np.max(side * mean[is_past] - margin), self.y)
        return replace(member, box_cox=wider.with_power(member.box_cox.power))

    def scale(self, member: Member, effective_parameters: float) -> ScaledMember:
        """Find the variance at which optimism * standardised cross-validation errors have RMS 1."""
        X, y = self.X, self.y
        likelihood = MemberLikelihood.of_runs(member, X, y)
        variance, optimism = (
            likelihood.prior_variance,
            optimism_of(likelihood, effective_parameters),
        )
        validation = process_of(member_emulator(member, X, y, variance)).cross_validate(self.groups)
        if self.groups.any():
            scores, is_free = validation.standardised, censoring_sides(y, member.censoring) == 0
            variance *= (optimism * rms(scores[is_free | (scores != 0)])) ** 2
        process = process_of(member_emulator(member, X, y, variance))
        if (extended := self._extended(member, process.posterior)) is not member:
            process = process_of(member_emulator(extended, X, y, variance))
        low, median, high = np.clip(process.quantiles(self.points, ONE_SD), *self.censoring)
        return ScaledMember(
            extended,
            variance,
            optimism,
            likelihood.noise_share,
            cv_rmse=optimism * rms(y - np.clip(validation.predicted, *self.censoring)),
            expected_rmse=rms(high - low) / 2,
            predictions=median,
        )


def shrink(
    scaled: ScaledMember,
    fit: LaplaceFit,
    committee: Sequence[ScaledMember],
    fits: Sequence[LaplaceFit],
) -> ScaledMember:
    """Shrink the error of a censored member towards the median of all censored members'.

    With few uncensored runs, one of a dozen members may all but interpolate them by luck, and
    would take all the weight. An error that is truly k times smaller gains about log k of log
    evidence for each run. So the errors and error bars are multiplied by

        max(median error / own error / 3 / exp(2 * gain / n), 1) ** 0.75

    where `gain` is any log evidence over the median's, and n is the effective number of runs.
    """
    if scaled.member.censoring is None or not scaled.expected_rmse > 0:
        return scaled
    peers = [k for k, peer in enumerate(committee) if peer.member.censoring is not None]
    median_error = np.nanmedian([committee[k].expected_rmse for k in peers])
    lead = median_error / scaled.expected_rmse / _USUAL_LEAD
    gain = max(np.nanmedian([fits[k].neg_log_evidence for k in peers]) - fit.neg_log_evidence, 0.0)
    effective_n = fit.effective_parameters / fit.parameter_share
    factor = float(np.fmax(lead * np.exp(-gain / (_UNSPENT_RUNS * effective_n)), 1.0) ** _SHRINKAGE)
    return replace(
        scaled,
        variance=scaled.variance * factor**2,
        optimism=scaled.optimism * factor,
        cv_rmse=scaled.cv_rmse * factor,
        expected_rmse=scaled.expected_rmse * factor,
    )


def prune(weights: Array, predictions: Array, rmse: float, most: int) -> Array:
    """Hand the weights of light members to heavier ones that predict alike, leaving `most` at most.

    `predictions` has a row for each member, and `rmse` is the error that they expect.
    """
    weights = np.where(weights < _LEAST_WEIGHT * weights.sum(), 0.0, weights)
    weights, most = weights / weights.sum(), min(most, _MOST_WEIGHTED)
    distances = cdist(predictions, predictions) / np.sqrt(predictions.shape[1])
    ranks = np.argsort(np.argsort(-weights, kind="stable"))
    is_lighter = ranks[:, None] > ranks
    while np.count_nonzero(weights) > 1:
        may_give = is_lighter & np.outer(weights > 0, weights > 0)
        costs = np.where(may_give, weights[:, None] * distances, np.inf)
        giver, taker = np.unravel_index(costs.argmin(), costs.shape)
        if costs[giver, taker] > _UNSEEN_CHANGE * rmse and np.count_nonzero(weights) <= most:
            break
        weights[taker], weights[giver] = weights[taker] + weights[giver], 0.0
    return weights


def _prior_log_odds(member: Member) -> float:
    odds = _PROFILE_LOG_ODDS.get(member.profile, 0.0)
    if "directions" in member.parameters:
        odds += _DIRECTIONS_LOG_ODDS
    return odds - _POWER_PENALTY * (1 - member.output_scale.power) ** 2


def ensemble_weights(
    committee: Sequence[ScaledMember], fits: Sequence[LaplaceFit], most: int
) -> Array:
    """Weigh the members, of which the first is plain. At most `most` weights are not zero.

    weight ∝ prior odds / (expected RMSE² * cross-validation RMSE * (1 + evidence deficit / 10))
    """
    log_expected = np.log([scaled.expected_rmse + TINY for scaled in committee])
    log_cv = np.log([scaled.cv_rmse + TINY for scaled in committee])
    losses = np.array([fit.neg_log_evidence for fit in fits])
    # A density and a probability of the censored runs cannot be compared.
    is_censored = np.array([scaled.member.censoring is not None for scaled in committee])
    deficits = losses - [losses[is_censored == kind].min() for kind in is_censored]
    logs = -_EXPECTED_POWER * log_expected - _CV_POWER * log_cv
    logs += [_prior_log_odds(scaled.member) for scaled in committee]
    logs = np.nan_to_num(logs - np.log1p(deficits / _HALVING_EVIDENCE), nan=-np.inf)
    if not is_censored.any():
        logs[0] += np.log1p(_PLAIN_BONUS * np.exp(-deficits[0] / _BONUS_EVIDENCE))
    weights = special.softmax(logs)
    predictions = np.array([scaled.predictions for scaled in committee])
    return prune(weights, predictions, weights @ np.exp(log_expected), most)


def discount_variance(scaled: ScaledMember, weights: Array) -> ScaledMember:
    """Take off a member's variance the misfit that averages out in an ensemble of these weights."""
    discount = _AVERAGED_OUT * (1 - weights @ weights) * (1 - scaled.noise_share)
    return replace(scaled, variance=scaled.variance * float(1 - discount))
