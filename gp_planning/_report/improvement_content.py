"""The words of an improvement, and how to make each change in the user's own library."""

from collections.abc import Sequence
from itertools import groupby

from gp_planning._autogp.choices import Change, distance
from gp_planning._planning.improve import Improvement
from gp_planning._planning.plan import Plan
from gp_planning._report.content import (
    Content,
    Fact,
    finished_error,
    in_terms,
    messages,
    number,
    runs,
    training_lines,
)
from gp_planning._report.level_content import size_cells, size_heading
from gp_planning._report.plan_content import placement, plan_answer, target_words

_LIBRARY_NAMES = {"sklearn": "scikit-learn", "gpytorch": "GPyTorch", "botorch": "BoTorch"}
_LABELS = {
    "output_scale": "Output",
    "input_scale": "Inputs",
    "kernel": "Kernel",
    "main_effects": "Main effects",
    "directions": "Combinations",
    "noise": "Noise",
    "varying_noise": "Noise",
    "limit": "Limit",
    "blend": "Blend",
    "fidelity": "Fidelity",
    "lengthscale_per_input": "Length scales",
    "refit": "Fit",
}


def _verdict(result: Improvement) -> str:
    after, before = result.plan, result.plan_before
    if not result.changes and before.training is not None:
        return "No model that was tried is clearly better than the finished one."
    if not result.changes:
        return "No model that was tried is clearly better than yours, so keep it as it is."
    if not before.n_more and before.n is not None:
        return "These changes would lower the error, though your model meets the target already."
    if after.n is None:
        return (
            "These changes would lower the error, but the pilot cannot tell how many runs it saves."
        )
    if before.n is not None and after.n >= before.n:
        return "These changes would lower the error now, but no saving of runs is forecast."
    needed = (
        f"about {runs(after.n)} in all" if after.n_more else f"only the {runs(after.n)} in hand"
    )
    need = "need" if after.n_more or after.n_safe == after.n_runs else "probably need"
    if before.n is None:
        return f"With these changes you would {need} {needed}; for your model no size can be given."
    return f"With these changes you would {need} {needed}, in place of {before.n:,}."


def _headline(result: Improvement) -> str:
    is_against = result.changes and result.plan_before.training is not None
    lead = "Against the finished model: " if is_against else ""
    return "\n".join([*training_lines(result.plan_before), lead + _verdict(result)])


def _rows(label: str, of: str, plan: Plan) -> list[list[str]]:
    """Make one row, and for a model that stopped short another with its training finished."""

    def error(value: float | None) -> str:
        return "unknown" if value is None else in_terms(plan._target, value)

    sizes = ["unknown", "unknown"] if plan.n is None else size_cells(plan)
    if (training := plan.training) is None or not training.is_assumed:
        return [[label + of, error(plan.present), *sizes]]
    after = finished_error(plan)
    return [[label + of, error(plan.present), "", ""], [f"Finished{of}", error(after), *sizes]]


def _how(result: Improvement) -> list[Fact]:
    if result._remedy:
        return [("How", result._remedy)]
    before, library = result.plan_before, _LIBRARY_NAMES.get(result.library, "your library")
    facts = [("How", f"Use the result's model, or make the changes in {library}:")]
    for (output, kind), group in groupby(result.changes, lambda c: (c.output, c.kind)):
        words = advice(list(group), result.library, before.input_names)
        is_one = len(before.per_output) == 1
        facts.append((_LABELS[kind], words if is_one else f"For {output}: {words}"))
    return facts


def improvement_content(result: Improvement) -> Content:
    before = result.plan_before
    facts = [("Target", target_words(before))]
    if before.n_more or result.plan.n_more:
        facts.append(
            ("New runs", f"The sizes hold if they are {placement(before, before.design)}.")
        )
    if not result.changes:
        facts.insert(1, ("Your plan", plan_answer(before)))
        return Content(_headline(result), facts, warnings=messages(result))
    facts.append(("Changes", f"{result.changes}."))
    several = len(before.per_output) > 1
    facts += _how(result)
    table = [
        ["Model", "Error now", size_heading(before), f"{number(100 * before.confidence)}% interval"]
    ]
    for old, new in zip(before.per_output, result.plan.per_output, strict=True):
        of = f", for {old.output}" if several else ""
        table += _rows("Yours", of, old) + _rows("Changed", of, new)
    return Content(_headline(result), facts, table, messages(result))


# How to make a change in each library

# Enough digits that an origin just outside an input's range stays outside it.
_DIGITS = 7
_USE_OURS = (
    "scikit-learn has no such kernel. Use the result's model, which is one of its regressors."
)

_SKLEARN = {
    "output_scale": "TransformedTargetRegressor(model, func=lambda y: {forward}, "
    "inverse_func=lambda z: {inverse}), with normalize_y=True in the model.",
    "own_scale": "Take the model out of its TransformedTargetRegressor.",
    "input_scale": "Put {logs} in place of the raw values, in a "
    "FunctionTransformer before the scaler.",
    "smooth": "RBF(length_scale=[1.0] * {d}) is the nearest kernel.",
    "matern": "Matern(length_scale=[1.0] * {d}, nu={value:g}).",
    "main_effects": _USE_OURS,
    "directions": _USE_OURS,
    "noise": "Add WhiteKernel() to the kernel.",
    "lengthscale_per_input": "Give the kernel length_scale=[1.0] * {d}.",
    "refit": "Put a MinMaxScaler first, set normalize_y=True and n_restarts_optimizer=5, leave the "
    "hyperparameters free within wide bounds, and fit again.",
}
_GPYTORCH = {
    "output_scale": "Train on z = {forward}, standardised, and map predictions back by {inverse}.",
    "own_scale": "Train on the output itself, standardised.",
    "input_scale": "Put {logs} in place of the raw values, and then scale to [0, 1].",
    "smooth": "ScaleKernel(RQKernel(ard_num_dims={d})).",
    "matern": "ScaleKernel(MaternKernel(nu={value:g}, ard_num_dims={d})).",
    "main_effects": "Use the product over the inputs i of ConstantKernel() + "
    "RQKernel(active_dims=[i]), as a term of the kernel.",
    "directions": "In forward, append x @ W to the inputs, "
    "for a trained W of shape ({d}, {value:g}).",
    "noise": "Use a GaussianLikelihood, and train its noise.",
    "lengthscale_per_input": "Give the kernel ard_num_dims={d}.",
    "refit": "Scale the inputs to [0, 1], standardise the output, lower the likelihood's "
    "noise_constraint to GreaterThan(1e-8), and train in float64 until the loss settles.",
}
_BOTORCH = _GPYTORCH | {
    "log_output": "outcome_transform=ChainedOutcomeTransform(log=Log(), unit=Standardize(1)).",
    "log_inputs": "Put Log10(indices={columns}) before Normalize in a ChainedInputTransform.",
    "smooth": "covar_module=" + _GPYTORCH["smooth"],
    "matern": "covar_module=" + _GPYTORCH["matern"],
}
_ANY_LIBRARY = {
    "output_scale": "Fit z = {forward}, and map predictions back by {inverse}.",
    "own_scale": "Fit the output itself.",
    "input_scale": "Put {logs} in place of the raw values.",
    "smooth": "Use a rational quadratic or squared exponential kernel.",
    "matern": "Use a Matérn kernel of order {value:g}.",
    "main_effects": "Add a kernel of each input alone to the kernel.",
    "directions": "Add {value:g} fitted linear combination(s) of the inputs as further inputs.",
    "noise": "Fit a nugget.",
    "lengthscale_per_input": "Fit a length scale for each input.",
    "refit": "Scale the inputs and the output, and fit again from several starts.",
}
_BEYOND_ANY_LIBRARY = {
    "limit": "Fit without the runs at {value:g} that are predicted past it, and clip predictions.",
    "varying_noise": "Give each run a noise variance, from the result's model.predict_noise(X).",
    "fidelity": "Fit the cheapest level first, and the others to their differences from it.",
    "blend": "Average the predictions of several models, such as a rougher and a smoother one.",
}
_LIBRARIES = {"sklearn": _SKLEARN, "gpytorch": _GPYTORCH, "botorch": _BOTORCH}


def _output_formulas(change: Change) -> tuple[str, str]:
    """Write z = (sign * (y - origin)) ** power, or its log for power 0, and the inverse."""
    base = distance("y", change.origin, change.sign, _DIGITS)
    if change.value:
        power = float(f"{change.value:.3g}")
        base = f"({base})" if base.startswith("-") else base
        forward, back = f"{base} ** {power:g}", f"np.abs(z) ** (1 / {power:g})"
    else:
        forward, back = f"np.log({_bare(base)})", "np.exp(z)"
    start = f"{change.origin:.{_DIGITS}g} " if change.origin else ""
    if change.sign < 0:
        return forward, f"{start}- {back}"
    return forward, f"{start}+ {back}" if start else back


def _bare(expression: str) -> str:
    return expression[1:-1] if expression.startswith("(") else expression


def _topic(change: Change) -> str:
    """Find the change's key in a library's table."""
    if change.kind == "kernel":
        return "smooth" if change.value == 1 else "matern"
    return "own_scale" if change.kind == "output_scale" and change.value == 1 else change.kind


def _logarithms(changes: Sequence[Change]) -> str:
    distances = (distance(name, c.origin, c.sign, _DIGITS) for c in changes for name in c.inputs)
    return ", ".join(f"np.log({_bare(text)})" for text in distances)


def advice(changes: Sequence[Change], library: str, input_names: Sequence[str]) -> str:
    """Say in a sentence or a line of code how to make changes of one kind to one model."""
    change, words = changes[0], _LIBRARIES.get(library, _ANY_LIBRARY)
    template = (_BEYOND_ANY_LIBRARY | words)[_topic(change)]
    if not any(c.origin or c.sign < 0 or c.value for c in changes):
        shortcut = {"output_scale": "log_output", "input_scale": "log_inputs"}.get(change.kind, "")
        template = words.get(shortcut, template)
    forward, inverse = _output_formulas(change)
    return template.format(
        forward=forward,
        inverse=inverse,
        logs=_logarithms(changes),
        columns=[input_names.index(name) for name in change.inputs],
        d=len(input_names),
        value=change.value,
    )
