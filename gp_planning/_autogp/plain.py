"""The plain model: the committee's first member alone, a Matérn 5/2 kernel with a nugget."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gp_planning._autogp.committee import fit_plain_member
from gp_planning._autogp.constant import constant_emulator
from gp_planning._autogp.estimation import POLISH_EVALUATIONS, MemberLikelihood, fit_member
from gp_planning._autogp.kernel import ScaledKernel
from gp_planning._autogp.member import HYPERPARAMETERS, Member, Prior
from gp_planning._autogp.runs import distinct_runs
from gp_planning._autogp.scales import InputScale
from gp_planning._autogp.search import EnsembleFit
from gp_planning._autogp.weighting import member_emulator
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_COMMITTEE_RUNS, MAX_SEARCH_RUNS
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.predictor import OutputPredictor
from gp_planning._gp.problem import is_constant
from gp_planning._gp.process import process_of
from gp_planning._gp.provenance import NO_PROVENANCE, Provenance
from gp_planning._gp.reading import OwnModel
from gp_planning._space.region import Region
from gp_planning._space.space import as_space
from gp_planning.adapter import with_users_runs
from gp_planning.emulator import Emulator, Hyper, Recipe

# A plain model is planned for through its `Form`, which loses more digits than a member's kernel
# does. So its noise is at least this share of the outputs' variance.
_LEAST_NOISE = 1e-10


def _fit(X: Array, y: Array, region: Region) -> tuple[Member, float]:
    """Return the plain member of these runs, and its prior variance."""
    few, many = distinct_runs(X, y, MAX_COMMITTEE_RUNS), distinct_runs(X, y, MAX_SEARCH_RUNS)
    with one_thread():
        member = fit_plain_member(*few, InputScale.around(X, replace(region, is_guessed=True)))
        if len(many[1]) > len(few[1]):
            return _polish(member, *many)
        return member, MemberLikelihood.of_runs(member, *few).prior_variance


def _polish(member: Member, X: Array, y: Array) -> tuple[Member, float]:
    member = fit_member(member, X, y, POLISH_EVALUATIONS)[0]
    return member, MemberLikelihood.of_runs(member, X, y).prior_variance


def plain_emulator(X: Array, y: Array, region: Region) -> Emulator:
    """Fit the plain model, which is too stiff to bend around a single run."""
    member, variance = _fit(X, y, region)
    return member_emulator(member, X, y, variance)


def plain_emulator_of(ensemble: EnsembleFit) -> Emulator:
    """Adapt an ensemble's plain member to all its runs, with one length scale for each input."""
    with one_thread():
        member, variance = _polish(ensemble.committee[0].member, *ensemble.runs(MAX_SEARCH_RUNS))
    form = ScaledKernel(member.kernel, member.input_scale, variance).nearest_form()
    emulator = member_emulator(member, ensemble.X, ensemble.y, variance)
    return replace(emulator, covariance=form, form=form)


def _log_prior(scale: InputScale, lengthscales: Array) -> tuple[float, Array]:
    """Evaluate a member's prior at length scales in the user's units, as `Hyper` asks."""
    x, gradient = np.log(lengthscales[scale.columns] / scale.widths), np.zeros(len(lengthscales))
    penalty, gradient[scale.columns] = Prior({"lengthscales": x}, scale.log_warps).penalty(x)
    return -penalty, -gradient


def _recipe(scale: InputScale, least_noise: float) -> Recipe:
    """Say how `fit_recipe` repeats the plain fit."""
    bounds, ones = HYPERPARAMETERS["lengthscales"], np.ones(len(scale.columns))
    low, high = (scale.input_lengthscales(np.exp(end) * ones) for end in (bounds.low, bounds.high))
    lengthscales = Hyper(low, high, partial(_log_prior, scale))
    return Recipe(lengthscales, Hyper(0.0, np.inf), Hyper(least_noise, np.inf), mean="sample")


def _output_emulator(X: Array, y: Array, region: Region, rows: Array) -> Emulator:
    """Fit one output of a `PlainGP` to some rows, with the means to refit it."""
    X, y = X[rows], y[rows]
    if not np.ptp(X, axis=0).any():
        raise PlanningError("Every input is constant in all runs. Widen their ranges, and refit.")
    if is_constant(y):
        return constant_emulator(X, y, region)
    member, variance = _fit(X, y, region)
    least_noise = _LEAST_NOISE * y.var()
    member = member.with_parameters(nugget=np.log(max(member.nugget, least_noise / variance)))
    emulator = member_emulator(member, X, y, variance)
    return replace(
        emulator,
        recipe=None if emulator.form is None else _recipe(member.input_scale, least_noise),
        refit=partial(_output_emulator, X, y, region),
        bounds=None if region.is_guessed else region.box,
        space=as_space(region),
        input_types=tuple(kind if kind.is_nominal else None for kind in region.types),
        input_names=region.names,
    )


@dataclass(eq=False, repr=False)
class PlainGP(OwnModel):
    """A plain model of each output. It is planned for as a user's own model is."""

    region: Region
    emulators: Sequence[Emulator]
    provenance_: Provenance = NO_PROVENANCE

    def __repr__(self) -> str:
        return "A plain Matérn 5/2 model"

    def to_emulators(self) -> list[Emulator]:
        return list(self.emulators)

    def read(self, X: Any, y: Any) -> list[Emulator]:
        """Check any runs that the user passed against its own, and take their names."""
        return with_users_runs(self.emulators, X, y)

    @cached_property
    def _predictors(self) -> list[OutputPredictor]:
        return [process_of(emulator) for emulator in self.emulators]

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the outputs as `AutoGP.predict` does. A standard deviation includes the noise."""
        points, predictors = self.region.at_top(self.region.read(X, "X")), self._predictors
        columns = 0 if len(predictors) == 1 else slice(None)
        if not return_std:
            return np.column_stack([output.predict(points) for output in predictors])[:, columns]
        mean, sd = np.stack([output.predict_with_std(points) for output in predictors], axis=-1)
        return mean[:, columns], sd[:, columns]


def fit_plain(
    region: Region,
    X: Array,
    Y: Array,
    outputs: Sequence[str] | None = None,
    provenance: Provenance = NO_PROVENANCE,
) -> PlainGP:
    """Fit each column of Y, which is (n, outputs), to the runs in which it is not NaN."""
    emulators = [_output_emulator(X, y, region, np.isfinite(y)) for y in Y.T]
    if outputs is not None:
        named = zip(emulators, outputs, strict=True)
        emulators = [replace(emulator, output_name=name) for emulator, name in named]
    return PlainGP(region, emulators, provenance)
