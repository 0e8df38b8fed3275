"""What a column's name says of it."""

import re

from gp_planning.cli._header import name_key

_ID = re.compile(
    r"|#|unnamed.*|(run|row|case|sample|sim|simulation|trial|job|exp|experiment|design|point|obs|arm"
    r"|eval|evaluation|task|worker)?[\W_]*(id|idx|index|no|nr|num|number|name|label)?\.?_*"
)
_SEED = re.compile(r"((random|rng|rand)[\W_]*)?seed([\W_]*(no|value))?|random[\W_]*state")
_STATUS = re.compile(r"((trial|run|job|exit|solver)[\W_]*)?(status|state)_*")
_NOTE = re.compile(
    r"notes?|comments?|remarks?|date|time[\W_]*stamp|interface|host(name)?|user|author"
    r"|generation[\W_]*(method|node)"
)
# What a run cost, with or without a unit after it.
_COST = re.compile(
    r"((wall|wall[\W_]*clock|cpu|run|solver?|compute|exec|execution|elapsed)[\W_]*time|elapsed"
    r"|(peak[\W_]*)?memory|(n|num)?[\W_]*iter(ation)?s|(exit|return)[\W_]*code)([\W_].*)?"
)
_OUTPUT = re.compile(
    r"(response|obj|objective|output|result|qoi|least_sq_term|nln_(in)?eq_con)([\W_]*fn)?[\W_]*\d*"
)
_FAILURE = re.compile(r"fail(ed|ure)?|error|crash(ed)?|aborted|abandoned|diverged|time[\W_]*out")


def is_id(name: str) -> bool:
    return bool(_ID.fullmatch(name_key(name)))


def is_seed(name: str) -> bool:
    return bool(_SEED.fullmatch(name_key(name)))


def is_status(name: str) -> bool:
    return bool(_STATUS.fullmatch(name_key(name)))


def is_note(name: str) -> bool:
    """Whether text under this name is about the run, and no setting of it."""
    key = name_key(name)
    return (
        bool(_NOTE.fullmatch(key)) or is_success_flag(name) or (is_status(name) and key != "state")
    )


def is_cost(name: str) -> bool:
    return bool(_COST.fullmatch(name_key(name)))


def is_bookkeeping(name: str) -> bool:
    return is_id(name) or is_seed(name) or is_note(name) or is_cost(name)


def is_success_flag(name: str) -> bool:
    return name_key(name) in ("converged", "success", "succeeded")


def says_failed(name: str, cell: str) -> bool:
    """Whether this cell of a column that is no input marks its run as failed."""
    if is_success_flag(name):
        return name_key(cell) in ("0", "0.0", "false", "no")
    return is_status(name) and bool(_FAILURE.fullmatch(name_key(cell)))


def _stem(name: str) -> str | None:
    numbered = re.fullmatch(r"(.*?\w)[\W_]*\d+", name_key(name))
    return numbered and numbered[1]


def says_output(name: str) -> bool:
    return bool(_OUTPUT.fullmatch(name_key(name)))


def is_numbered_like(name: str, outputs: list[str]) -> bool:
    """Whether a name differs from an output's only in its number, as cost_1 from cost_2."""
    return _stem(name) is not None and _stem(name) in map(_stem, outputs)
