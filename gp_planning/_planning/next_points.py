"""Where to run next."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base.checks import as_count, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import as_warnings, emit
from gp_planning._base.limits import MAX_OPTIMISED_POINTS
from gp_planning._base.names import USUAL_FRACTION
from gp_planning._base.types import Array, Seed
from gp_planning._designs.candidates import BatchRequest
from gp_planning._designs.choice import Method, read_candidates
from gp_planning._goals.arguments import read_goal, read_options
from gp_planning._goals.goal import Emulation, Goal
from gp_planning._gp.observations import with_rows
from gp_planning._gp.reading import read_problems
from gp_planning._space.filling import count_unused
from gp_planning._space.inference import inferred_integers, without_inferred_integers
from gp_planning._space.ladder import ladder_of
from gp_planning._space.region import Region


def _counts(by_level: Mapping[Any, int], region: Region) -> Array:
    """Read the number of points that are wanted at each rung."""
    ladder = ladder_of(region)
    levels = () if ladder is None else ladder.fidelity.ladder
    if not set(by_level) <= set(levels):
        raise PlanningError(
            f"k has the levels {list(by_level)}, and the region's Fidelity has {list(levels)}. "
            "Pass a number of points, or one for some of those levels."
        )
    return np.array([by_level.get(level, 0) for level in levels])


def _user_points(
    goal: Goal,
    emulation: Emulation,
    k: int,
    pending: Any,
    candidates: Any,
    rng: np.random.Generator,
    by_level: Mapping[Any, int] | None = None,
) -> Any:
    """Have a goal propose exactly k points, from a user's arguments and in a user's terms."""
    standing = goal.assess(emulation, rng)
    problems, region = standing.problems, standing.problems[0].region
    if any(problem.region.n_inputs != region.n_inputs for problem in problems):
        raise PlanningError("The outputs have different inputs. Pick one with output=.")
    running = np.empty((0, region.n_inputs))
    if pending is not None and len(pending):
        running = region.read(pending, "pending")
    left = count_unused(region, np.vstack([running, *(p.emulator.X for p in problems)]))
    is_short = candidates is None and goal.method.of == "run" and left is not None and left < k
    if is_short and inferred_integers(region):
        region = without_inferred_integers(region)
        every = (emulation.finished or emulation).problems if goal.is_a_question else problems
        standing = goal.assess(Emulation([replace(p, region=region) for p in every]), rng)
    request = BatchRequest(region, k, running, read_candidates(candidates, region), rng)
    batch = standing.propose(request, None if by_level is None else _counts(by_level, region))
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
    k: int | Mapping[Any, int] = 1,
    *,
    method: str = "imspe",
    tolerance: float | str | None = None,
    fraction: float | str = USUAL_FRACTION,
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
        The number of points. With a `Fidelity`, each point's level is chosen too, for its gain over
        its cost. To fix the levels, pass the number for each, such as `plan.more_by_fidelity`.
    method
        "imspe" lowers the expected error most. "space-filling" spreads the points evenly.
        "jackknife" and "entropy" follow Kleijnen and van Beers (2004) and Wynn and Youssef (2011).
    tolerance, fraction
        The target, as in `recommend_n`. "imspe" then puts the points where they bring most
        predictions within it, and does not chase the few worst. That is for single values of new
        runs: the points for a curve or a mean are the same with it as without.
    of
        With "mean", "imspe" serves the mean of a random simulator. It then repeats a point where
        that gains as much as a new one, and puts more runs where the noise is high.
    question
        Aim the points at a question, as `estimate` takes it, in place of a `method`. For a
        probability or a quantile they go where an output may pass its level, and for a calibration
        to the plausible region. One in four explores. `of="mean"` goes only with a mean or with
        indices.
    candidates
        Choose only among these points. Unless some are below the top of a `Fidelity`, each may be
        run at any level.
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
    chosen, generator = Method(method, variogram, estimator, n_terms, accuracy, of), as_rng(rng)
    by_level = k if isinstance(k, Mapping) else None
    total = k if by_level is None else sum(as_count(n, "k", least=0) for n in by_level.values())
    k = as_count(total, "k", most=chosen.most)
    goal = read_goal(
        read_options(of=of),
        generator,
        method=chosen,
        question=question,
        tolerance=tolerance,
        fraction=fraction,
    )
    reading = {"bounds": bounds, "inputs": inputs, "X": X, "y": y, "likelihood": likelihood}
    emulation = goal.read(model, output=output, **reading)
    return _user_points(goal, emulation, k, pending, candidates, generator, by_level)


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
    n, generator = as_count(n, "n", most=MAX_OPTIMISED_POINTS), as_rng(rng)
    problems = [
        replace(problem, emulator=with_rows(problem.emulator, np.arange(0)))
        for problem in read_problems(kernel, bounds=bounds, inputs=inputs, is_kernel_only=True)
    ]
    goal = read_goal(read_options(), generator)
    return _user_points(goal, Emulation(problems), n, pending, candidates, generator)
