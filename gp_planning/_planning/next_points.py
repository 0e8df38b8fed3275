"""Where to run next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._autogp.scatter import model_of_the_mean
from gp_planning._base import kinds
from gp_planning._base.checks import as_choice, as_count, as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, as_warnings, emit
from gp_planning._base.limits import (
    MAX_CONDITIONED_RUNS,
    MAX_ENTROPY_TERMS,
    MAX_OPTIMISED_POINTS,
    MAX_SPACE_FILLING_POINTS,
)
from gp_planning._base.names import METHODS, SUBJECTS
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array, Seed
from gp_planning._designs.entropy import ESTIMATORS, entropy_points
from gp_planning._designs.imspe import imspe_points
from gp_planning._designs.jackknife import jackknife_points
from gp_planning._designs.repeating import points_for_the_mean
from gp_planning._designs.variogram import VARIOGRAMS
from gp_planning._diagnostics.health import collapse
from gp_planning._goals.questions.estimate import inquiry_of
from gp_planning._goals.questions.failures import BORDER_DOUBT
from gp_planning._goals.questions.inquiry import Inquiry
from gp_planning._goals.questions.question import as_question, check_subject
from gp_planning._gp.conditioning import with_rows
from gp_planning._gp.problem import Problem, thinned
from gp_planning._gp.reading import read_problems
from gp_planning._gp.training import READING, read_finished
from gp_planning._space.filling import count_unused, farthest, fill_space, unused
from gp_planning._space.guessing import guessed_wholes, without_guessed_wholes
from gp_planning._space.region import Region
from gp_planning.emulator import Emulator

# The border of a failing part is sought among so many points, and gets at most this share of the
# runs. The rest keep the emulator itself improving.
_BORDER_POINTS, _MOST_ON_THE_BORDER = 4096, 0.75
# The method that each of these options serves.
_OWNERS = {
    "variogram": "jackknife",
    "estimator": "entropy",
    "n_terms": "entropy",
    "accuracy": "entropy",
}


@dataclass(frozen=True)
class Method:
    """A method and its options, checked."""

    name: str
    variogram: str | None = None
    estimator: str = "bayes"
    n_terms: int | None = None
    accuracy: float = 0.05
    of: str = "run"

    def __post_init__(self) -> None:
        as_choice(self.name, "method", METHODS)
        as_choice(self.of, "of", SUBJECTS)
        as_choice(self.estimator, "estimator", ESTIMATORS)
        as_number(self.accuracy, "accuracy", below=1)
        if self.variogram is not None:
            as_choice(self.variogram, "variogram", VARIOGRAMS)
        if self.n_terms is not None:
            as_count(self.n_terms, "n_terms", most=MAX_ENTROPY_TERMS)
        for option, owner in _OWNERS.items():
            if self.name != owner and getattr(self, option) != getattr(Method, option):
                raise PlanningError(f"{option}= belongs to method={owner!r}. Leave it out.")

    @property
    def most(self) -> int:
        """The most points that one call can choose."""
        return MAX_SPACE_FILLING_POINTS if self.name == "space-filling" else MAX_OPTIMISED_POINTS


@dataclass(frozen=True, eq=False)
class Batch:
    """The points chosen, with the jackknife's largest variance if that was the method."""

    points: Array
    jackknife_variance: float | None = None
    findings: tuple[Finding, ...] = ()


def read_candidates(candidates: Any, region: Region) -> Array | None:
    """The user's candidates that lie in the region. A guessed region admits them all."""
    if candidates is None:
        return None
    points = region.read(candidates, "candidates")
    if region.sample is not None or region.is_guessed:
        return points
    return region.snap(points[region.contains(points)])


def spread_out(
    region: Region, k: int, taken: Array, candidates: Array | None, rng: np.random.Generator
) -> Array:
    """Up to k space-filling points, from the candidates if there are any."""
    if candidates is None:
        return fill_space(region, taken, k, rng)
    return farthest(region, unused(region, candidates, taken), taken, k)


def _by_model(
    problems: Sequence[Problem],
    k: int,
    method: Method,
    taken: Array,
    pending: Array,
    candidates: Array | None,
    rng: np.random.Generator,
) -> Batch:
    """Up to k points by one of the methods that consult the model."""
    if method.name == "imspe":
        return Batch(imspe_points(problems, k, taken, pending, candidates, rng))
    if method.name == "entropy":
        options = method.estimator, method.n_terms, method.accuracy
        return Batch(entropy_points(problems, k, taken, candidates, rng, *options))
    if not len(problems[0].emulator.y):
        raise PlanningError(
            "The jackknife needs a fitted model. Use method='imspe', or start from nothing "
            "with sequential_design."
        )
    return Batch(*jackknife_points(problems, k, taken, pending, candidates, rng, method.variogram))


def choose(
    problems: Sequence[Problem],
    k: int,
    method: Method,
    pending: Array,
    candidates: Array | None,
    rng: np.random.Generator,
    truth: Callable[[Problem], Emulator | None] = model_of_the_mean,
) -> Batch:
    """Up to k points for all of the outputs together. `truth` models a random one's mean."""
    region = problems[0].region
    if method.of == "mean" and method.name == "imspe" and len(problems[0].emulator.y):
        truths = list(map(truth, problems))
        if any(truths):
            with one_thread():
                return Batch(points_for_the_mean(problems, truths, k, pending, candidates, rng))
    taken = np.unique(np.vstack([pending, *(p.emulator.X for p in problems)]), axis=0)
    failure = next(filter(None, map(collapse, problems)), None)
    if candidates is not None:
        candidates = unused(region, candidates, taken)
    exhausted = (count_unused(region, taken) if candidates is None else len(candidates)) == 0
    with one_thread():
        if method.name == "space-filling" or exhausted:
            return Batch(spread_out(region, k, taken, candidates, rng))
        if failure is not None:
            points = spread_out(region, k, taken, candidates, rng)
            return Batch(points, findings=(failure.restated(kinds.COLLAPSED_ONLY_FILLING),))
        parts = [thinned(problem, MAX_CONDITIONED_RUNS, rng) for problem in problems]
        problems, findings = [part[0] for part in parts], parts[0][1]
        batch = _by_model(problems, k, method, taken, pending, candidates, rng)
        return replace(batch, findings=tuple(findings))


def _on_the_border(inquiry: Inquiry, k: int, pending: Array, rng: np.random.Generator) -> Array:
    """As large a share of k points as the border of a failing part has of the answer's doubt."""
    failures, taken = inquiry.failures, np.vstack([inquiry.problem.emulator.X, pending])
    share = min(inquiry.owed_to_the_border, _MOST_ON_THE_BORDER)
    count = int(share * (len(taken) + k)) - int(share * len(taken))
    if failures is None or not count:
        return taken[:0]
    pool = failures.region.points(_BORDER_POINTS, rng)
    pool = pool[np.abs(failures.log_odds(pool)) < BORDER_DOUBT]
    taken = np.vstack([taken, failures.centres])
    return spread_out(failures.region, count, taken, pool, rng) if len(pool) else pool


def choose_for(
    inquiry: Inquiry,
    region: Region,
    k: int,
    pending: Array,
    candidates: Array | None,
    rng: np.random.Generator,
    of: str = "run",
) -> Batch:
    """Up to k points for a question. A mean or an index needs the least error all over.

    That is the error in the simulator's mean if the model is of a random one, or `of` says so.
    While the runs do not stand for the region, the model cannot aim, and the points fill the gaps.
    """
    with one_thread():
        if inquiry.gaps:
            taken = np.vstack([inquiry.problem.emulator.X, pending])
            filling = spread_out(region, k, taken, candidates, rng)
            if len(filling) == k:  # A random simulator may need repeats, once all points are run.
                return Batch(filling)
        border = _on_the_border(inquiry, k, pending, rng) if candidates is None else pending[:0]
    problem, k = replace(inquiry.problem, region=region), k - len(border)
    if not k:
        return Batch(border)
    if not inquiry.question._has_a_level or collapse(problem):
        of = of if problem.emulator.noise_skew is None else "mean"
        batch = choose([problem], k, Method("imspe", of=of), pending, candidates, rng)
    else:
        with one_thread():
            batch = Batch(inquiry.aimed(region, k, pending, candidates, rng))
    # The risky runs come first, so that a batch does not end on failures, which stop a study.
    return replace(batch, points=np.vstack([border, batch.points]))


def _user_points(
    problems: list[Problem],
    k: int,
    method: Method,
    pending: Any,
    candidates: Any,
    rng: Seed,
    question: Any = None,
) -> Any:
    region = problems[0].region
    if any(problem.region.n_inputs != region.n_inputs for problem in problems):
        raise PlanningError("The outputs have different inputs. Pick one with output=.")
    running = np.empty((0, region.n_inputs))
    if pending is not None and len(pending):
        running = region.read(pending, "pending")
    left = count_unused(region, np.vstack([running, *(p.emulator.X for p in problems)]))
    is_short = candidates is None and method.of == "run" and left is not None and left < k
    if is_short and guessed_wholes(region):
        region = without_guessed_wholes(region)
        problems = [replace(problem, region=region) for problem in problems]
    offered, generator = read_candidates(candidates, region), as_rng(rng)
    if question is None:
        batch = choose(problems, k, method, running, offered, generator)
    else:
        inquiry = inquiry_of(problems, question, generator)
        batch = choose_for(inquiry, region, k, running, offered, generator, method.of)
    if len(batch.points) < k and candidates is None and region.sample is None:
        raise PlanningError(
            f"The space has run out: only {len(batch.points)} of its points are not runs or "
            f"pending already, and {k} were asked for. Ask for fewer, or widen it."
        )
    if len(batch.points) < k:
        raise PlanningError(
            f"Only {len(batch.points)} candidates lie in the region and are not runs already, "
            f"and {k} points were asked for. Pass more candidates, or ask for fewer points."
        )
    emit(as_warnings([*region.findings, *batch.findings]))
    return region.as_user_points(batch.points)


def next_points(
    model: Any,
    k: int = 1,
    *,
    method: str = "imspe",
    of: str = "run",
    bounds: Any = None,
    inputs: Any = None,
    candidates: Any = None,
    pending: Any = None,
    variogram: str | None = None,
    estimator: str = "bayes",
    n_terms: int | None = None,
    accuracy: float = 0.05,
    X: Any = None,
    y: Any = None,
    likelihood: Any = None,
    output: int | str | None = None,
    rng: Seed = 0,
    question: Any = None,
) -> Any:
    """Choose the points to run next.

    Parameters
    ----------
    model
        A fitted model, or a kernel with no runs. It is not changed.
    k
        The number of points.
    method
        "imspe" lowers the expected error most. "space-filling" spreads the points evenly.
        "jackknife" and "entropy" follow Kleijnen and van Beers (2004) and Wynn and Youssef (2011).
    of
        With "mean", "imspe" serves the mean of a random simulator. It then repeats a point where
        that gains as much as a new one, and puts more runs where the noise is high.
    question
        Aim the points at a question, as `estimate` takes it, in place of a `method`. For a
        probability or a quantile they go where the output may pass its level, and one in four
        explores. `of="mean"` goes only with a mean or with indices.
    candidates
        Choose only among these points.
    pending
        Points that are still running.
    variogram
        For the jackknife: "linear" or "gaussian" uses that variogram in place of the model.
    estimator, n_terms, accuracy
        For the entropy method: "bayes" or "ols", and the terms of the expansion. By default
        there are as many as leave `accuracy` of the output's standard deviation. Any other method
        refuses these options.
    bounds, inputs, X, y, likelihood, output, rng
        As in `recommend_n`.

    Returns
    -------
    pandas.DataFrame or array
        A row for each point, in your units, as a data frame if the inputs have names. No point
        repeats a run, unless it is for the mean. With several outputs the points serve them all.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] * X["span"] ** 2)
    >>> points = gpp.next_points(model, 5)
    >>> list(points.columns), bool(space.contains(points).all())
    (['load', 'span'], True)
    """
    given = dict(locals())
    chosen = Method(method, variogram, estimator, n_terms, accuracy, of)
    k = as_count(k, "k", most=chosen.most)
    if question is not None:
        if method != "imspe":
            raise PlanningError("A question chooses its points in its own way. Leave method= out.")
        check_subject(as_question(question), of)
    problems = read_problems(model, **{name: given[name] for name in READING})
    if question is not None and (finished := read_finished(problems, given)) is not None:
        problems = finished.problems  # The points are aimed as the question is answered.
    return _user_points(problems, k, chosen, pending, candidates, rng, question)


def optimal_design(
    kernel: Any,
    n: int,
    *,
    bounds: Any = None,
    inputs: Any = None,
    candidates: Any = None,
    pending: Any = None,
    rng: Seed = 0,
) -> Any:
    """Choose a whole design with the least RAUV that the search finds.

    Parameters
    ----------
    kernel
        A kernel, or a fitted model that lends its kernel, noise and region. Its runs are not
        counted; to add to them, use `next_points`.
    n
        The number of points.
    bounds, inputs, candidates, pending, rng
        As in `next_points`.

    Returns
    -------
    pandas.DataFrame or array
        A row for each point, as a data frame if the inputs have names.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> gpp.optimal_design(gpp.kernels.SquaredExponential([1.0, 1.0]), 1).round(1)
    array([[0.5, 0.5]])
    """
    n = as_count(n, "n", most=MAX_OPTIMISED_POINTS)
    problems = [
        replace(problem, emulator=with_rows(problem.emulator, np.arange(0)))
        for problem in read_problems(kernel, bounds=bounds, inputs=inputs)
    ]
    return _user_points(problems, n, Method("imspe"), pending, candidates, rng)
