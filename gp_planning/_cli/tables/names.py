"""What a column's name says of it."""

import re

from gp_planning._space.names import name_key

_ID = re.compile(
    r"|#|unnamed.*|(run|row|case|sample|sim|simulation|trial|job|exp|experiment|design|point|obs|arm"
    r"|eval|evaluation|task|worker)?[\W_]*(id|idx|index|no|nr|num|number|name|label)?\.?_*"
)
_SEED = re.compile(r"((random|rng|rand)[\W_]*)?seed([\W_]*(no|value))?|random[\W_]*state")
_STATUS = re.compile(
    r"((trial|run|job|exit|solver|solution|sim|simulation|task)[\W_]*)?(status|state)_*"
    r"|convergence|termination([\W_]*(reason|condition))?"
)
_NOTE = re.compile(
    r"notes?|comments?|remarks?|message|date|time[\W_]*stamp|interface|host(name)?|user|author"
    r"|generation[\W_]*(method|node)"
)
# What a run cost, with or without a unit after it.
_COST = re.compile(
    r"((wall|wall[\W_]*clock|cpu|run|solver?|compute|exec|execution|elapsed)[\W_]*time|elapsed"
    r"|(peak[\W_]*)?memory|(n|num)?[\W_]*iter(ation)?s|(exit|return)[\W_]*code)([\W_].*)?"
    r"|\[steps?\]|((n|num)[\W_]*)?(warnings|errors)"
)
_OUTPUT = re.compile(
    r"(response|obj|objective|output|result|qoi|least_sq_term|nln_(in)?eq_con)([\W_]*fn)?[\W_]*\d*"
)
# Design Explorer and jEPlus mark their columns.
_MARKED_INPUT, _MARKED_OUTPUT = re.compile(r"in:.+|@@.+@@"), re.compile(r"out:.+|[cs]\d+: .+")
_SUCCESS_FLAG = re.compile(
    r"((is|has|run|solver)[\W_]*)?(converged|success(ful)?|succeeded|ok|valid|completed|finished)\??"
)
_OF_A_RUN, _AS_A_FLAG = (
    r"((is|has|did|was|run|job|sim|simulation|solver)[\W_]*)*",
    r"([\W_]*(flag|runs?))?\??",
)
_FAILURE_FLAG = re.compile(
    rf"{_OF_A_RUN}(diverged|aborted|crashed|errored|killed|cancell?ed|pre[\W_]*empted|timed[\W_]*out"
    rf"|(not|non|un)[\W_]*converged){_AS_A_FLAG}"
)
# These may also name a quantity, such as the load at failure.
_MAYBE_A_FAILURE_FLAG = re.compile(
    rf"{_OF_A_RUN}(fail(ed|s|ure)?|crash|invalid){_AS_A_FLAG}|(is|has)[\W_]*error|err(or)?[\W_]*flag"
)
_EXIT_CODE = re.compile(r"(exit|return)[\W_]*(code|status)")
_CLOCK = {"hours", "minutes", "seconds"}


def is_id(name: str) -> bool:
    return bool(_ID.fullmatch(name_key(name).strip("[]")))


def is_seed(name: str) -> bool:
    return bool(_SEED.fullmatch(name_key(name)))


def is_status(name: str) -> bool:
    return bool(_STATUS.fullmatch(name_key(name)))


def is_note(name: str) -> bool:
    """Whether text under this name is about the run, and no setting of it."""
    key = name_key(name)
    return bool(_NOTE.fullmatch(key)) or (is_status(name) and key != "state")


def is_cost(name: str) -> bool:
    return bool(_COST.fullmatch(name_key(name)))


def is_bookkeeping(name: str) -> bool:
    kinds = is_id, is_seed, is_note, is_cost, is_success_flag, is_failure_flag
    return any(is_such(name) for is_such in kinds)


def is_success_flag(name: str) -> bool:
    return bool(_SUCCESS_FLAG.fullmatch(name_key(name)))


def is_failure_flag(name: str) -> bool:
    """Whether anything but 0 or false under this name marks a failed run."""
    patterns = _FAILURE_FLAG, _MAYBE_A_FAILURE_FLAG, _EXIT_CODE
    return any(pattern.fullmatch(name_key(name)) for pattern in patterns)


def may_be_a_result(name: str) -> bool:
    """Whether a flag of failure may be about the thing that is simulated, and not about the run."""
    return bool(_MAYBE_A_FAILURE_FLAG.fullmatch(name_key(name)))


def is_part_of_a_clock(name: str, header: list[str]) -> bool:
    """Hours, minutes and seconds side by side are the time that a run took."""
    return name_key(name) in _CLOCK and len(_CLOCK & set(map(name_key, header))) > 1


def is_marked_input(name: str) -> bool:
    return bool(_MARKED_INPUT.fullmatch(name_key(name)))


def is_marked_output(name: str) -> bool:
    return bool(_MARKED_OUTPUT.fullmatch(name_key(name)))


def _stem(name: str) -> str | None:
    numbered = re.fullmatch(r"(.*?\w)[\W_]*\d+", name_key(name))
    return numbered and numbered[1]


def says_output(name: str) -> bool:
    return bool(_OUTPUT.fullmatch(name_key(name)))


def is_numbered_like(name: str, outputs: list[str]) -> bool:
    """Whether a name differs from an output's only in its number, as cost_1 from cost_2."""
    return _stem(name) is not None and _stem(name) in map(_stem, outputs)
