"""What an exported model says of its inputs and outputs."""

from gp_planning._space.types import Categorical, InputType
from gp_planning._stored.models import ModelView


def _input_words(one: InputType) -> str:
    if isinstance(one, Categorical) and one.has_text:
        return ", ".join(f"{code} for {level}" for code, level in enumerate(one.known))
    if isinstance(one, Categorical):
        return "one of " + ", ".join(repr(float(level)) for level in one.known)
    return f"{float(one.low)!r} to {float(one.high)!r}"


def legend(view: ModelView) -> dict[str, list[str]]:
    """Lists of text, in the order of the inputs or of the outputs."""
    errors = view.errors * (len(view.outputs) // len(view.errors))
    return {
        "inputs": list(view.region.labels),
        "ranges": list(map(_input_words, view.region.types)),
        "outputs": list(view.outputs),
        "errors": [f"RMSE {error.rmse:.2g}" for error in errors],
    }
