"""How many runs a goal needs."""

from dataclasses import replace
from typing import Any

from gp_planning._base.checks import as_rng
from gp_planning._base.findings import emit
from gp_planning._base.names import USUAL_FRACTION
from gp_planning._base.types import Seed
from gp_planning._goals.arguments import read_goal, read_options
from gp_planning._goals.goal import Standing
from gp_planning._planning.assembly import combined, plans_of
from gp_planning._planning.plan import Plan, checked_budget


def recommendation(standing: Standing, budget: float | None = None) -> Plan:
    """Make the plan that `recommend_n` and the command give."""
    if budget is not None and not any(problem.emulator.lower for problem in standing.problems):
        checked_budget(budget, max(len(problem.emulator.y) for problem in standing.problems))
    plan = combined(plans_of(standing), standing.estimate)._with_budget(budget)
    return replace(plan, _suggestion=standing.suggestion(plan.output))._worded()


def recommend_n(
    model: Any,
    *,
    tolerance: float | str | None = None,
    fraction: float | str = USUAL_FRACTION,
    rmse: float | None = None,
    nrmse: float | None = None,
    r2: float | None = None,
    rauv: float | None = None,
    of: str = "run",
    bounds: Any = None,
    inputs: Any = None,
    X: Any = None,
    y: Any = None,
    likelihood: Any = None,
    holdout: tuple[Any, Any] | None = None,
    deterministic: bool | None = None,
    design: str = "space-filling",
    confidence: float = 0.9,
    bootstrap: bool | int = False,
    output: int | str | None = None,
    quick: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    rng: Seed = 0,
    budget: float | None = None,
    question: Any = None,
    within: float | str | None = None,
) -> Plan:
    """Say how many runs a model needs to reach a target error.

    Give one of `tolerance`, `rmse`, `nrmse`, `r2` and `rauv` as the target, or a `question` and
    `within`.

    Parameters
    ----------
    model
        A fitted Gaussian process of scikit-learn, GPyTorch or another library that has an adapter,
        or a kernel with no runs. It is not changed. If its training stopped short, the report says
        so first, and a forecast is for the model that `finish_training` gives.
    tolerance, fraction
        That share of the predictions over the region are to be within the tolerance of a new run.
        It is a number in the output's units, or a share of the output's own size such as "2%".
        For a curve, the share is of all its values. A pilot tells this better than an RMSE.
    rmse
        The root mean square error to reach on new runs, in the output's units, noise included.
    nrmse
        That error over the output's standard deviation. The default target is `nrmse=0.05`.
    r2
        The share of the output's variance to predict on new runs, which is 1 minus `nrmse` squared.
    rauv
        The criterion of Harari et al. (2018), which takes the kernel to be true. It is the default,
        at 0.05, for a kernel with no runs. The answer is then no forecast, but the size at which
        the space-filling points of `next_points` reach it.
    question, within
        A question, as `estimate` takes it, and the half-width that its interval is to have: a
        number, or a share of the answer such as "10%", which is the default. For a `Calibration` it
        is how far the answer may still move, as a share of each interval's width. The size is for
        runs from `next_points(question=)`, with that for evenly spread ones beside it. It is worked
        out in one process, with no bar. `holdout`, `design`, `bootstrap` and `quick` are refused,
        and so is `of="mean"` for all but a mean or indices.
    of
        "run" is for the error on a new run. For a random simulator, "mean" is for the error in the
        mean of its runs, which has no noise floor.
    bounds
        The region over which the error counts: a `Space`, or a list or mapping with a (low, high)
        pair or another type for each input. By default it comes from the model, or from its runs.
    inputs
        In place of `bounds`: a sample of inputs, or one SciPy distribution per input.
    X, y, likelihood
        The training data and likelihood of a model that does not keep them. For a model that was
        fitted to scaled runs, the runs in their original units, which the answer then has. A data
        frame or series also gives its names to the inputs and outputs.
    holdout
        (X, y) of runs that the model has not seen. They sharpen the forecast. Any training runs
        among them are dropped.
    deterministic
        Whether the simulator repeats its output exactly. True narrows the forecast, and False
        makes the model's fitted noise a floor. By default both are allowed for.
    design
        Which follow-up the size is for: "space-filling" runs, or the "optimal" ones that
        `next_points` places, of which fewer are needed. A forecast reports both sizes.
    confidence
        The probability with which the interval should hold the true size.
    bootstrap
        True, or a number of replicates, runs `blhs_bootstrap`. That gives `bound_interval`, and
        an `rauv` answer that holds for a share `confidence` of the replicates. A tolerance has no
        bound, and refuses it.
    output
        One of several outputs, by number or name. By default the plan serves all.
    budget
        The runs in all that you can afford, those in hand included. The report says what they buy.
        With a `Fidelity` it is a cost in all.
    quick
        Do not compare the model with others of the same runs, and give up sooner on a large bound.
        The answer comes much sooner, with a wider interval and no pointer to `improve`.
    n_jobs, progress
        joblib's number of workers, and whether long work shows a bar (by default, if watched). The
        answer is the same for any number of workers.
    rng
        A seed or a NumPy Generator. The default gives the same answer every time.

    Returns
    -------
    Plan
        The number of runs, its interval and the forecast behind it. Print it for the report.

    Raises
    ------
    PlanningError
        For a model or argument that cannot be used. Doubts are a `PlanningWarning`, and are also
        kept in the plan's `warnings`.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> import numpy as np
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, np.sin(X["load"]) * np.sin(2 * X["span"]))
    >>> plan = gpp.recommend_n(model, rmse=0.02)
    >>> print(plan)
    Make about ... more runs (... in all) to reach RMSE 0.02...
    """
    options = read_options(
        of=of,
        design=design,
        confidence=confidence,
        holdout=holdout,
        deterministic=deterministic,
        bootstrap=bootstrap,
        quick=quick,
        n_jobs=n_jobs,
        progress=progress,
    )
    generator = as_rng(rng)
    goal = read_goal(
        options,
        generator,
        question=question,
        within=within,
        tolerance=tolerance,
        fraction=fraction,
        rmse=rmse,
        nrmse=nrmse,
        r2=r2,
        rauv=rauv,
    )
    reading = {"bounds": bounds, "inputs": inputs, "X": X, "y": y, "likelihood": likelihood}
    emulation = goal.read(model, output=output, **reading)
    plan = recommendation(goal.assess(emulation, generator), budget)
    emit(plan.warnings)
    return plan
