"""The answer to the question that an emulator was built for."""

from dataclasses import replace
from typing import Any

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import about, emit
from gp_planning._base.types import Seed
from gp_planning._goals.arguments import read_goal, read_options
from gp_planning._goals.questions.question import as_question
from gp_planning._goals.questions.result import Estimate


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
        A `Probability`, a `Quantile`, a `Mean`, a `Sensitivity` or a `Calibration`.
    bounds, inputs
        How the inputs vary, as in `recommend_n`: a `Space` of ranges or distributions, or a sample.
        The answer depends on this as much as on the model.
    confidence
        The probability with which the interval should hold the true answer.
    failed
        The points at which the simulator failed, if any. The answer is for runs that work, unless
        a `Probability` counts the failures. A study's model, or a saved one, knows its own.
    X, y, likelihood, output, rng
        As in `recommend_n`. Without `output`, each output gets an answer of its own, but for a
        `Probability` or a `Calibration`, which name theirs.

    Returns
    -------
    Estimate
        The value and its interval, or the reason why this pilot cannot tell. A `Calibration` gets
        a `CalibrationEstimate`.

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
    generator = as_rng(rng)
    goal = read_goal(read_options(confidence=confidence), generator, question=as_question(question))
    reading = {"bounds": bounds, "inputs": inputs, "X": X, "y": y, "likelihood": likelihood}
    emulation = goal.read(model, failed, output=output, **reading)
    answer = goal.assess(emulation, generator).estimate
    assert answer is not None
    if emulation.finished is not None:
        told = about(answer.output, [kinds.FINISHED_ANSWERS(code=emulation.finished.code)])
        answer = replace(answer, _findings=(*told, *answer._findings))
    answer = answer._worded()
    emit(answer.warnings)
    return answer
