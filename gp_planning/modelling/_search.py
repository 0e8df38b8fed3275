"""Fits the committee to one output, and keeps one model."""

from dataclasses import dataclass, replace

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.limits import MAX_COMMITTEE_RUNS, MAX_SEARCH_RUNS
from gp_planning._base.parallel import with_progress
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.posterior import Posterior
from gp_planning._measures.groups import group_runs
from gp_planning._measures.validation import leave_out, rms
from gp_planning.emulator import Emulator, Transform
from gp_planning.modelling._committee import MOST_MEMBERS, fitted_members
from gp_planning.modelling._kernel import ScaledKernel
from gp_planning.modelling._member import Member, Solution, fit_member
from gp_planning.modelling._rounding import rounded
from gp_planning.modelling._scales import InputScale
from gp_planning.modelling._scoring import MOST_DETERMINED, Scored, best_member, eligible, score
from gp_planning.space._region import Region

# Evaluations with which a member that was fitted to many runs adapts to more of them.
_POLISH_EVALUATIONS = 25


@dataclass(frozen=True, eq=False)
class Selection:
    """The member that was kept for one output.

    Attributes
    ----------
    region
        The inputs' types, and their ranges unless those are only guessed.
    variance
        The prior variance on the output's scale, set so that the error bars are of the right size.
    optimism
        How many times larger its leave-one-out error is once the search is allowed for.
    committee
        All that could have been kept, with the plain member first.
    """

    X: Array
    y: Array
    region: Region
    member: Member
    variance: float
    optimism: float
    committee: tuple[Scored, ...]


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
    )


def likeliest_variance(member: Member, X: Array, y: Array) -> float:
    """The prior variance that maximises the member's likelihood on these runs."""
    return Solution(member, member.inputs.to_unit(X), y).variance * member.kernel.variance


def distinct_runs(X: Array, y: Array, most: int) -> tuple[Array, Array]:
    """Up to `most` runs without copies, which would pass for proof that there is no noise.

    The extreme outputs are always among them, since the output's scales must suit every run.
    """
    rows = np.sort(np.unique(np.column_stack([X, y]), axis=0, return_index=True)[1])
    extremes = rows[[y[rows].argmin(), y[rows].argmax()]]
    rows = as_rng(None).permutation(rows)
    rows = np.sort(rows[np.argsort(~np.isin(rows, extremes), kind="stable")][:most])
    return X[rows], y[rows]


def _honest_variance(member: Member, X: Array, y: Array, optimism: float, region: Region) -> float:
    """The variance at which cross-validation's errors, with their optimism, are as expected."""
    variance = likeliest_variance(member, X, y)
    around = Region.between(X.min(axis=0), X.max(axis=0))
    groups = group_runs(X, around if region.is_plain else region)
    if not groups.any():
        return variance
    predictions = leave_out(Posterior(conditioned(member, X, y, variance)), groups)
    return variance * (optimism * rms(predictions.standardised)) ** 2


def _optimism(member: Member, n_determined: float, X: Array, y: Array) -> float:
    """A correction in the manner of generalised cross-validation (Craven and Wahba, 1979).

    Where errors are noise, theory gives 1 / (1 - parameters / runs). Where they are misfit, the
    members that won on the tuning simulators needed the square of that.
    """
    share = min(n_determined / len(y), MOST_DETERMINED)
    return float((1 - share) ** (Solution(member, member.inputs.to_unit(X), y).noise_share - 2))


def search(
    X: Array,
    y: Array,
    region: Region,
    *,
    most_runs: int = MAX_SEARCH_RUNS,
    has_origin: bool = True,
    progress: bool | None = False,
) -> Selection:
    """The best model of an output that varies, on inputs of which at least one does.

    Hyperparameters are fitted to `most_runs` at most, and the whole committee's to fewer still.
    Without `has_origin` no use is made of where an input is zero, so no shift of it matters.
    """
    inputs = replace(InputScale.around(X, region), has_origin=has_origin)
    few, many = (distinct_runs(X, y, n) for n in (min(most_runs, MAX_COMMITTEE_RUNS), most_runs))
    with one_thread():
        members = with_progress(fitted_members(*few, inputs), MOST_MEMBERS, progress, "Models")
        scores = eligible([score(member, *few) for member in members], len(few[1]))
        best = best_member(scores, len(few[1]))
        member, held = rounded(best, *few)
        if len(many[1]) > len(few[1]):
            member = fit_member(member, *many, _POLISH_EVALUATIONS, held)[0]
        optimism = _optimism(member, best.n_determined, *many)
        variance = _honest_variance(member, *many, optimism, region)
    return Selection(X, y, region, member, variance, optimism, tuple(scores))


def plain_model(X: Array, y: Array, region: Region) -> Emulator:
    """The committee's first member alone, which is too stiff to bend around a single run."""
    runs = distinct_runs(X, y, MAX_COMMITTEE_RUNS)
    member = next(fitted_members(*runs, InputScale.around(X, replace(region, is_guessed=True))))
    return conditioned(member, X, y, likeliest_variance(member, *runs))


def with_member(selection: Selection, scored: Scored) -> Selection:
    """The selection as it would be with another of its committee's members, as that stands."""
    runs = distinct_runs(selection.X, selection.y, MAX_SEARCH_RUNS)
    with one_thread():
        optimism = _optimism(scored.member, scored.n_determined, *runs)
        variance = _honest_variance(scored.member, *runs, optimism, selection.region)
    return replace(selection, member=scored.member, variance=variance, optimism=optimism)


def polished_plain(selection: Selection) -> Selection:
    """The plain model, fitted to as many runs as the selected one."""
    runs = distinct_runs(selection.X, selection.y, MAX_SEARCH_RUNS)
    with one_thread():
        plain = fit_member(selection.committee[0].member, *runs, _POLISH_EVALUATIONS)[0]
        return replace(selection, member=plain, variance=likeliest_variance(plain, *runs))
