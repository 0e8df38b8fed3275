"""A whole study: the arguments of `sequential_design`, checked before any run is made."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from gp_planning._autogp.default import CURVE
from gp_planning._autogp.plain import PlainGP
from gp_planning._base.checks import as_choice, as_count, as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import as_warnings, emit
from gp_planning._base.limits import MAX_CONDITIONED_RUNS
from gp_planning._base.names import MODELS, USUAL_FRACTION
from gp_planning._base.parallel import check_jobs
from gp_planning._base.types import Seed
from gp_planning._designs.choice import Method, read_candidates
from gp_planning._goals.accuracy import OpenEndedGoal
from gp_planning._goals.arguments import read_goal, read_options, refuse_with_question
from gp_planning._goals.goal import Goal
from gp_planning._space.bounds import bounds_region
from gp_planning._space.inference import contradictions
from gp_planning._space.ladder import ladder_of
from gp_planning._study.command import Command
from gp_planning._study.fingerprints import Fingerprint
from gp_planning._study.log_file import LogFile
from gp_planning._study.loop import Loop
from gp_planning._study.refitting import check_template
from gp_planning._study.rules import Rules
from gp_planning._study.run_log import RunLog, given_runs
from gp_planning._study.simulator import output_names, takes_a_seed
from gp_planning._study.spending import USUAL_MOST_RUNS, Budget, pilot_size
from gp_planning._study.step import Step

# A single input gets its two ends and two points between them. No budget cuts a pilot below that.
_LEAST_PILOT = 4
# Noise takes more runs to measure: twice as many, and at least these.
_LEAST_STOCHASTIC_PILOT = 20


def _pilot_size(d: int, max_runs: int, goal: Goal) -> int:
    usual = _LEAST_PILOT if d == 1 else goal.pilot_runs_per_input * d
    usual = max(2 * usual, _LEAST_STOCHASTIC_PILOT) if goal.method.of == "mean" else usual
    return min(usual, max(max_runs // 2, d + 2, _LEAST_PILOT), max_runs)


def _read_template(model: Any) -> Any:
    """Give the name of the model that each step fits, or else the model that it copies."""
    if model is None:
        return "auto"
    if isinstance(model, PlainGP):  # That of an earlier study. It has no settings to copy.
        return "plain"
    return as_choice(model, "model", (*MODELS, CURVE)) if isinstance(model, str) else model


def _modelled_places(output: Any, names: tuple[str, ...] | None) -> tuple[int, ...]:
    """Turn `output` into the places of the outputs that are modelled. None stands for all."""
    if output is None:
        return ()
    chosen, known = output if isinstance(output, list | tuple) else [output], names or ()
    places = [known.index(name) if name in known else name for name in chosen]
    most = None if names is None else len(names) - 1
    return tuple(dict.fromkeys(as_count(place, "output", least=0, most=most) for place in places))


def sequential_design(
    simulator: Callable[..., Any],
    bounds: Any,
    *,
    method: str | None = None,
    max_runs: int | None = None,
    min_runs: int | None = None,
    tolerance: float | str | None = None,
    fraction: float | str = USUAL_FRACTION,
    rmse: float | None = None,
    nrmse: float | None = None,
    r2: float | None = None,
    of: str = "run",
    sri: float | None = None,
    X: Any = None,
    y: Any = None,
    model: Any = None,
    n_initial: int | None = None,
    batch_size: int = 1,
    vectorized: bool = False,
    candidates: Any = None,
    variogram: str | None = None,
    estimator: str = "bayes",
    n_terms: int | None = None,
    accuracy: float = 0.05,
    n_jobs: int | None = None,
    progress: bool | None = None,
    rng: Seed = 0,
    log: str | PathLike[str] | None = None,
    output: int | str | Sequence[int | str] | None = None,
    question: Any = None,
    within: float | str | None = None,
    same_simulator: bool = False,
    deterministic: bool | None = None,
    budget: float | None = None,
) -> Iterator[Step]:
    """Run a whole study: make a pilot, fit a model, choose and run more points, and stop.

    If anything raises, or the user interrupts, one more step holds every finished run, and the
    exception then goes on with that step as its `step` attribute. A run that gives NaN is
    set aside and counts against the budget. So does a program's run that times out or is ended
    from outside, and its point is tried once more.

    Parameters
    ----------
    simulator
        A `Command`, or a function. That maps an array (k, d), in the order of `bounds`, to
        (k,) or (k, outputs). If some level of a categorical input is text, it gets a data frame
        instead. If it has an argument `seed`,
        each run gets a fresh one, which the log keeps; a `vectorized` simulator gets an array of
        them. A `seed` that has a default is given only with `of="mean"`. To name its outputs
        for a `question`, it may return a data frame or a dict.
    bounds
        The inputs' ranges and types, as in `recommend_n`.
    method
        As in `next_points`. By default it is "imspe", or "jackknife" with `sri` or `variogram`.
    log
        A CSV file to which each run is written as soon as it finishes. The same call resumes from
        it, and repeats no run that it holds. Runs given as `X` and `y` are added to it.
    same_simulator
        A log is refused if the `Command` has changed since its runs were made. With True, you say
        that the change does not affect the results, and the log goes on with the new `Command`.
    deterministic
        Whether a run repeats exactly, if you know. The default model and the plan are told.
    max_runs, min_runs
        The most runs, by default 50, and the size before which no other rule stops the loop: by
        default ten runs, or with `sri` the pilot and ten more. Both count the runs in hand. An
        output that never changes is given up half way from the pilot to the most, but not before
        `min_runs`.
    budget
        With a `Fidelity`: the most that all runs may cost, those in hand included, in seconds if
        it has no costs. Unless this or `max_runs` is given, it is the cost of 50 runs at the top.
    tolerance, fraction, rmse, nrmse, r2
        Stop once the model meets this target with an estimated probability of 90%. The runs are
        aimed at a tolerance as in `next_points`.
    question, within
        Aim the runs at a question, and stop once its 90% interval is that narrow, as in
        `recommend_n`. By default that takes seven runs per input at least, and no fewer than 24,
        or for a calibration five and 18. The options of a `method` are refused with it, and so is
        `of="mean"` for all but a mean or indices.
    output
        The outputs that are modelled and must meet the target, by their numbers or by a `Command`'s
        names for them. By default they are all. The others are only kept.
    of
        With "mean", the target is for the mean of a random simulator. The pilot is then twice as
        large, and both it and the later batches may repeat points.
    sri
        For the jackknife: stop once its largest variance changes by less than this share.
    X, y
        Runs in hand, to start or resume from.
    model
        By default, or with "auto", each step fits an `AutoGP`. "plain" fits a Matérn 5/2 model
        with a nugget, which is quicker. "curve" takes many outputs as one curve, with one target.
        Given a Gaussian process of your own, fitted or not, each
        step fits a copy.
    n_initial
        The pilot's size: by default five runs per input, or two for a calibration, within half
        of the budget. With a `Fidelity` it counts all levels, of which the top gets 60% of that.
    batch_size, n_jobs
        Points chosen at a time, and joblib's workers to run them. With a `Fidelity`, a batch costs
        about as much as so many runs at the top.
    vectorized
        Hand the simulator each batch whole. By default it gets one row at a time, so that a
        failure loses no other run.
    candidates, variogram, estimator, n_terms, accuracy
        As in `next_points`.
    progress, rng
        As in `recommend_n`.

    Returns
    -------
    iterator of Step
        A step after the pilot and after each batch. The simulator runs only as you iterate.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> def simulator(X):
    ...     return X[:, 0] * X[:, 1] ** 2
    >>> bounds = {"load": (1, 9), "span": (2, 4)}
    >>> study = gpp.sequential_design(simulator, bounds, nrmse=0.05, min_runs=20, batch_size=10)
    >>> for step in study:
    ...     print(len(step.y), step.stop_reason)
    10 None
    20 target
    """
    if not callable(simulator):
        raise PlanningError("simulator is not callable. Pass a function from (k, d) to (k,).")
    refuse_with_question(question, sri=sri, method=method, variogram=variogram)
    if same_simulator not in (True, False):
        raise PlanningError(f"same_simulator={same_simulator!r} is unknown. Pass True or False.")
    if method is None:
        method = "imspe" if sri is None and variogram is None else "jackknife"
    chosen = Method(method, variogram, estimator, n_terms, accuracy, of)
    if sri is not None and method != "jackknife":
        raise PlanningError("sri= follows the jackknife variance. Use method='jackknife'.")
    check_jobs(n_jobs)
    generator, design = as_rng(rng), chosen.design if question is None else "space-filling"
    goal = read_goal(
        read_options(of=of, design=design, deterministic=deterministic),
        copy.deepcopy(generator),
        method=chosen,
        question=question,
        within=within,
        default=OpenEndedGoal,
        tolerance=tolerance,
        fraction=fraction,
        rmse=rmse,
        nrmse=nrmse,
        r2=r2,
    )
    region, template = bounds_region(bounds), _read_template(model)
    ladder = ladder_of(region)
    spending = budget if isinstance(budget, Budget) else Budget.read(budget, max_runs, ladder)
    if max_runs is None:
        max_runs = USUAL_MOST_RUNS if ladder is None else MAX_CONDITIONED_RUNS
    max_runs = as_count(max_runs, "max_runs", most=MAX_CONDITIONED_RUNS)
    if n_initial is None and ladder is not None:
        usual = _pilot_size(int(region.varies.sum()), MAX_CONDITIONED_RUNS, goal)
        n_initial = pilot_size(region, ladder, usual, spending, max_runs)
    n_initial = _pilot_size(region.n_inputs, max_runs, goal) if n_initial is None else n_initial
    n_initial = as_count(n_initial, "n_initial", most=max_runs)
    if ladder is not None:
        spending.check_pilot(region, ladder, n_initial)
    if min_runs is not None:
        min_runs = as_count(min_runs, "min_runs", most=max_runs)
    else:  # The jackknife variance needs its runs after the pilot to settle.
        min_runs = goal.min_runs(region) + (0 if sri is None else n_initial)
    outputs = simulator._outputs if isinstance(simulator, Command) else None
    modelled = _modelled_places(output, outputs)
    goal.check_study(region)
    rules = Rules(
        region=region,
        goal=goal,
        template=template,
        candidates=read_candidates(candidates, region),
        sri_limit=None if sri is None else as_number(sri, "sri"),
        n_initial=n_initial,
        min_runs=min_runs,
        max_runs=max_runs,
        batch_size=as_count(batch_size, "batch_size", most=chosen.most),
        seed=int(generator.integers(2**63)),
        run_options={
            "vectorized": vectorized and not isinstance(simulator, Command),
            "n_jobs": n_jobs,
            "progress": progress,
            "label": "Runs",
        },
        budget=spending,
    )
    if rules.candidates is not None and not len(rules.candidates):
        raise PlanningError("No candidate lies within bounds. Check their order and units.")
    given = given_runs(region, X, y)
    check_template(template, region, max(n_initial, len(given)))
    in_hand = np.reshape([run.x for run in given], (-1, region.n_inputs))
    file = None if log is None else LogFile(log, region, given, outputs, same_simulator)
    findings, is_seeded = list(region.findings), takes_a_seed(simulator, of == "mean")
    if isinstance(simulator, Command):
        simulator, unused = simulator._for_study(region, None if file is None else file.path)
        findings += unused
        if rules.candidates is not None:  # Once it is run, each must be found among the runs.
            rules = replace(rules, candidates=simulator._rounded(rules.candidates, region))
        is_seeded = "seed" in simulator._places() and "seed" not in region.labels
    if file is not None and isinstance(simulator, Command):
        file.fingerprint = Fingerprint.of(simulator._fingerprint())
    runs = RunLog(region, file, rules.seed if is_seeded else None, outputs, modelled)
    if goal.is_a_question:
        names = outputs or output_names(y)
        # A series that was computed from one input has that input's name.
        runs.names = None if set(names or ()) & set(region.labels) and not outputs else names
        runs.learns_names = outputs is None
        runs.check_outputs = rules.outputs_read
        runs.check()
    if file is not None:  # It is refused now if it must be, but held only while the loop runs.
        file.open()
        file.close()
    emit(as_warnings([*findings, *contradictions(region, in_hand)]))
    return Loop(simulator, rules, runs).steps(given)
