"""The answer to the question that an emulator was built for."""

from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.checks import as_number, as_rng
from gp_planning._base.findings import about, emit
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Seed
from gp_planning._goals.questions.inquiry import Inquiry, only_output
from gp_planning._goals.questions.posing import pose
from gp_planning._goals.questions.question import as_question
from gp_planning._goals.questions.result import Estimate
from gp_planning._gp.problem import Problem
from gp_planning._gp.reading import read_problems
from gp_planning._gp.training import READING, read_finished
from gp_planning._space.failures import failed_points_of


def inquiry_of(
    problems: list[Problem],
    question: Any,
    rng: np.random.Generator,
    confidence: float = 0.9,
    failed: Any = None,
) -> Inquiry:
    """From a user's arguments."""
    problem, seed = only_output(problems), int(rng.integers(2**63))
    region = problem.region
    points = np.empty((0, region.n_inputs))
    if failed is not None and len(failed):
        points = region.read(failed, "failed")
    return pose(problem, as_question(question), seed, confidence, points)


def estimate(
    model: Any,
    question: Any,
    *,
    bounds: Any = None,
    inputs: Any = None,
    confidence: float = 0.9,
    failed: Any = None,
    X: Any = None,
    y: Any = None,
    likelihood: Any = None,
    output: int | str | None = None,
    rng: Seed = 0,
) -> Estimate:
    """Answer a question about the simulator, with an interval, from its emulator.

    Parameters
    ----------
    model
        A fitted model, as in `recommend_n`. It is not changed.
    question
        A `Probability`, a `Quantile`, a `Mean` or a `Sensitivity`.
    bounds, inputs
        How the inputs vary, as in `recommend_n`: a `Space` of ranges or distributions, or a sample.
        The answer depends on this as much as on the model.
    confidence
        The probability with which the interval should hold the true answer.
    failed
        The points at which the simulator failed, if any. The answer is for runs that work, unless
        a `Probability` counts the failures. A study's model, or a saved one, knows its own.
    X, y, likelihood, output, rng
        As in `recommend_n`. Of several outputs, `output` must name one.

    Returns
    -------
    Estimate
        The value and its interval, or the reason why this pilot cannot tell.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> import numpy as np
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, np.sin(X["load"]) + X["span"])
    >>> print(gpp.estimate(model, gpp.Probability(above=4)))
    The chance that y is above 4 is ...
    """
    given = dict(locals())
    as_question(question)
    confidence = as_number(confidence, "confidence", below=1)
    problems = read_problems(model, **{name: given[name] for name in READING})
    told = []
    if (finished := read_finished(problems, given)) is not None:
        problems, told = finished.problems, [kinds.FINISHED_ANSWERS(code=finished.code)]
    failed = failed_points_of(model) if failed is None else failed
    with one_thread():
        found = inquiry_of(problems, question, as_rng(rng), confidence, failed).estimate
    found = replace(found, _findings=(*about(found.output, told), *found._findings))._worded()
    emit(found.warnings)
    return found
