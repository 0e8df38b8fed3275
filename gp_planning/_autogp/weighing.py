"""Sizes each member's error bars by cross-validation, and gives it a weight in the blend."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from gp_planning._autogp.kernel import ROUGH, SMOOTH, ScaledKernel
from gp_planning._autogp.member import Member, Solution
from gp_planning._autogp.scoring import Scored, most_determined
from gp_planning._base.checks import as_rng
from gp_planning._base.linalg import rms
from gp_planning._base.types import Array
from gp_planning._diagnostics.cross_validation import group_runs
from gp_planning._gp.censoring import censoring_sides
from gp_planning._gp.process import process_of
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator, Transform

# The points of the region over which a member's expected error is averaged, to about a tenth.
_POINTS = 256
# The region's corners lie this far into the tails of each input. One that has no plain corners is
# searched at so many points.
_CORNER, _SEARCHED_POINTS = 0.001, 2048
# A member is sure of what lies this many of its standard deviations short of its prediction. Its
# errors have heavy tails, in which about one in a thousand is that large.
_SURE = 7.0
# The probabilities at the median, and at one standard deviation to each side of it.
_ONE_SD = (0.1587, 0.5, 0.8413)
# A weight falls with these powers of the error that a member expects over the region, and of its
# error in cross-validation. Only the first shows one that is sure at the runs and wild between.
_EXPECTED_POWER, _MEASURED_POWER = 2, 1
# It halves if the member's log evidence is this far below the best. The evidence is of the members'
# own scales and assumptions, so it is given far less say than Bayes' rule would give it.
_HALVING_SURPRISE = 10.0
# Some kinds of member do worse than their own figures say, and others better. These log odds were
# chosen on the tuning simulators. The smoothest profile is too sure of itself at a kink, where the
# roughest profile and fitted directions serve best.
_ODDS_OF_PROFILE, _ODDS_OF_DIRECTIONS = {SMOOTH: -1.6, ROUGH: 0.5}, 0.5
# A power of the output can be wild where no run is. The log odds fall by this times the square of
# its distance from 1.
_DOUBT_OF_A_POWER = 1.0
# A member with less weight changes no prediction that one could see, and is dropped for speed.
_LEAST_WEIGHT = 0.015
# So is one whose weight can go to another at the cost of this share of the expected error, or of
# any cost while there are more members than this.
_UNSEEN_CHANGE, _MOST_BLENDED = 0.03, 6
# Richer members fit a plain function a little better than they predict it. So the plain member gets
# up to this many times its weight again, which fades over this much log evidence behind the best.
_PLAIN_BONUS, _BONUS_SURPRISE = 6.0, 5.0
# A member's misfit is partly its own, and that part averages out in a blend. It also shows again as
# disagreement. This share of it is taken off where there are many members.
_AVERAGED_OUT = 0.6
# Members differ by this factor in their errors as a matter of course. A greater lead must show in
# the evidence of the share of runs that its hyperparameters leave. Where it does not, it loses the
# third figure of its logarithm. All were chosen on 300 pilots of random functions with limits.
_USUAL_LEAD, _RUNS_LEFT, _SHRINKAGE = 3.0, 0.5, 0.75


@dataclass(frozen=True, eq=False)
class Sized:
    """A member with error bars of the right size.

    Attributes
    ----------
    variance
        Its prior variance, on its own scale.
    optimism
        How many times larger its leave-one-out error is once its fit is allowed for.
    noise_share
        The share of its squared error that it puts down to noise.
    measured, expected
        Its RMSE in cross-validation, and that which it expects over the region, in user units.
    predictions
        Its predictions at the points over which that is averaged.
    """

    member: Member
    variance: float
    optimism: float
    noise_share: float
    measured: float
    expected: float
    predictions: Array


def conditioned(member: Member, X: Array, y: Array, variance: float) -> Emulator:
    """A member, with this prior variance, as an emulator of these runs."""
    kernel, output = ScaledKernel(member.kernel, member.inputs, variance), member.output
    noise = variance * member.nugget / member.kernel.variance
    latent, transform = output.forward(y), None
    if not output.is_straight:
        name = f"power {output.power:.2g}" if output.power else "log"
        transform = Transform(name, output.forward, output.inverse)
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
        limits=member.limits,
    )


def likeliest_variance(member: Member, X: Array, y: Array) -> float:
    """The prior variance that maximises the member's likelihood on these runs."""
    return Solution(member, member.inputs.to_unit(X), y).variance * member.kernel.variance


def _optimism(solution: Solution, n_determined: float) -> float:
    """A correction in the manner of generalised cross-validation (Craven and Wahba, 1979).

    Where errors are noise, theory gives 1 / (1 - parameters / runs). Where they are misfit, the
    members that won on the tuning simulators needed the square of that.
    """
    share = min(n_determined / solution.worth, most_determined(solution.member))
    return float((1 - share) ** (solution.noise_share - 2))


def _points(region: Region, in_corners: bool = False) -> Array:
    """Points of the region. An input that comes last, such as a constant one, moves no other."""
    if region.sample is not None or region.constraint is not None:
        return region.points(_SEARCHED_POINTS if in_corners else _POINTS, as_rng(None))
    U = qmc.Sobol(region.n_inputs, scramble=False).random(_POINTS) + 0.5 / _POINTS
    U = np.where(U < 0.5, _CORNER, 1 - _CORNER) if in_corners else U
    return region.at_probabilities(U[:, np.argsort(region.ranked)])


class Judge:
    """Sizes members on one set of runs."""

    def __init__(
        self, X: Array, y: Array, region: Region, limits: tuple[float, float] | None
    ) -> None:
        self.X, self.y, self.limits = X, y, limits or (-np.inf, np.inf)
        # The points follow the inputs in an order that the runs give, and the columns' does not.
        order = np.argsort(-np.abs((y - y.mean()) @ region.to_unit(X)), kind="stable")
        around = Region.between(X.min(axis=0), X.max(axis=0)) if region.is_ranges else region
        self.groups = group_runs(X, replace(around, order=order))
        self.points = _points(region := replace(region, order=order))
        self.everywhere = np.unique(np.vstack([self.points, _points(region, True)]), axis=0)

    def _with_room(self, member: Member, variance: float) -> Member:
        """A member is held near the runs' outputs, unless it is sure that others lie far beyond."""
        scale, side = member.output, np.sign(member.output.unit)
        if scale.is_straight:
            return member
        process = process_of(conditioned(member, self.X, self.y, variance))
        mean = process.posterior.mean(self.everywhere)
        if not (is_past := side * (mean - scale.forward(np.array([scale.far_end]))) > 0).any():
            return member
        doubt = _SURE * np.sqrt(process.posterior.variance(self.everywhere[is_past]))
        wider = scale.reaching(side * np.max(side * mean[is_past] - doubt), self.y)
        return replace(member, origin=wider.with_power(member.origin.power))

    def sized(self, member: Member, n_determined: float) -> Sized:
        """Its variance makes its errors in cross-validation, with their optimism, as expected."""
        X, y = self.X, self.y
        solution = Solution(member, member.inputs.to_unit(X), y)
        variance = solution.variance * member.kernel.variance
        optimism = _optimism(solution, n_determined)
        left_out = process_of(conditioned(member, X, y, variance)).left_out(self.groups)
        if self.groups.any():
            scores = left_out.standardised[
                (left_out.standardised != 0) | (censoring_sides(y, member.limits) == 0)
            ]
            variance *= (optimism * rms(scores)) ** 2
        member = self._with_room(member, variance)
        found = process_of(conditioned(member, X, y, variance)).quantiles(self.points, _ONE_SD)
        low, middle, high = np.clip(found, *self.limits)
        expected = rms(high - low) / 2
        measured = optimism * rms(y - np.clip(left_out.predicted, *self.limits))
        return Sized(member, variance, optimism, solution.noise_share, measured, expected, middle)


def shrunk(
    sized: Sized, scored: Scored, members: Sequence[Sized], scores: Sequence[Scored]
) -> Sized:
    """Shrink the error of a member with limits towards the median of the committee's like it.

    With few runs short of a limit, one of a dozen members may all but interpolate them by luck,
    and would take all the weight. An error that is truly k times smaller gains about log k of log
    evidence for each run. So the errors and error bars are multiplied by

        max(median error / own error / 3 / exp(2 * gain / n), 1) ** 0.75

    where `gain` is any log evidence over the median's, and the runs are worth n free ones.
    """
    if sized.member.limits is None or not sized.expected > 0:
        return sized
    peers = [k for k, one in enumerate(members) if one.member.limits is not None]
    lead = np.nanmedian([members[k].expected for k in peers]) / sized.expected / _USUAL_LEAD
    gain = max(np.nanmedian([scores[k].surprise for k in peers]) - scored.surprise, 0.0)
    worth = scored.n_determined / scored.share
    factor = float(np.fmax(lead * np.exp(-gain / (_RUNS_LEFT * worth)), 1.0) ** _SHRINKAGE)
    return replace(
        sized,
        variance=sized.variance * factor**2,
        optimism=sized.optimism * factor,
        measured=sized.measured * factor,
        expected=sized.expected * factor,
    )


def merged(shares: Array, predictions: Array, error: float, most: int) -> Array:
    """The weights once light members have handed theirs to heavier ones that predict alike.

    `predictions` has a row for each member, and `error` is the RMSE that they expect.
    """
    shares = np.where(shares < _LEAST_WEIGHT * shares.sum(), 0.0, shares)
    shares, unseen = shares / shares.sum(), _UNSEEN_CHANGE * error
    apart = cdist(predictions, predictions) / np.sqrt(predictions.shape[1])
    ranks = np.argsort(np.argsort(-shares, kind="stable"))
    is_lighter = ranks[:, None] > ranks
    while np.count_nonzero(shares) > 1:
        may_give = is_lighter & np.outer(shares > 0, shares > 0)
        costs = np.where(may_give, shares[:, None] * apart, np.inf)
        giver, taker = np.unravel_index(costs.argmin(), costs.shape)
        if costs[giver, taker] > unseen and np.count_nonzero(shares) <= min(most, _MOST_BLENDED):
            break
        shares[taker], shares[giver] = shares[taker] + shares[giver], 0.0
    return shares


def _prior_odds(member: Member) -> float:
    odds = _ODDS_OF_PROFILE.get(member.profile, 0.0)
    odds += _ODDS_OF_DIRECTIONS * ("directions" in member.parameters)
    return odds - _DOUBT_OF_A_POWER * (1 - member.output.power) ** 2


def weights(members: Sequence[Sized], scores: Sequence[Scored], most: int) -> Array:
    """Weights that sum to 1, of which `most` at most are not zero. The first member is plain."""
    expected, measured = np.log([(m.expected + 1e-300, m.measured + 1e-300) for m in members]).T
    surprise = np.array([one.surprise for one in scores])
    # A density and a probability of the runs at a limit cannot be compared.
    knows_limits = np.array([one.member.limits is not None for one in members])
    best = [surprise[knows_limits == own].min() for own in knows_limits]
    logs = -_EXPECTED_POWER * expected - _MEASURED_POWER * measured
    logs += [_prior_odds(one.member) for one in members]
    logs = np.nan_to_num(logs - np.log1p((surprise - best) / _HALVING_SURPRISE), nan=-np.inf)
    if not knows_limits.any():
        logs[0] += np.log1p(_PLAIN_BONUS * np.exp((best[0] - surprise[0]) / _BONUS_SURPRISE))
    shares, predictions = special.softmax(logs), np.array([one.predictions for one in members])
    return merged(shares, predictions, shares @ np.exp(expected), most)


def in_a_blend(sized: Sized, shares: Array) -> Sized:
    """The member with the error bars that suit a blend with these weights."""
    taken = _AVERAGED_OUT * (1 - shares @ shares) * (1 - sized.noise_share)
    return replace(sized, variance=sized.variance * float(1 - taken))
