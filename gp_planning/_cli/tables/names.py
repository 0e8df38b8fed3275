"""What a column's name says of it."""

import re
from collections.abc import Callable

from gp_planning._space.names import name_key


def _name_test(pattern: str) -> Callable[[str], bool]:
    """Make a test of a whole name, in any letter case. A ~ stands for any separator, or none."""
    compiled = re.compile(pattern.replace("~", r"[\W_]*"))
    return lambda name: bool(compiled.fullmatch(name_key(name)))


# Bookkeeping

_is_bare_id = _name_test(
    r"#|unnamed.*|(run|row|case|sample|sim|simulation|trial|job|exp|experiment|design|point"
    r"|obs|arm|eval|evaluation|task|worker)?~(id|idx|index|no|nr|num|number|name|label)?\.?_*"
)
is_seed = _name_test(r"((random|rng|rand)~)?seed(~(no|value))?|random~state")
# What a run cost, with or without a unit after it.
is_cost = _name_test(
    r"((wall|wall~clock|cpu|run|solver?|compute|exec|execution|elapsed)~time|elapsed"
    r"|(peak~)?memory|(n|num)?~iter(ation)?s|(exit|return)~code)([\W_].*)?"
    r"|\[steps?\]|((n|num)~)?(warnings|errors)"
)
_is_remark = _name_test(
    r"notes?|comments?|remarks?|message|date|time~stamp|interface|host(name)?|user|author"
    r"|generation~(method|node)"
)
_CLOCK_PARTS = {"hours", "minutes", "seconds"}


def is_id(name: str) -> bool:
    return _is_bare_id(name_key(name).strip("[]"))


def is_note(name: str) -> bool:
    """Tell whether text under this name is about the run, and no setting of it."""
    return _is_remark(name) or (is_status(name) and name_key(name) != "state")


def is_part_of_a_clock(name: str, header: list[str]) -> bool:
    """Tell whether it is one of hours, minutes and seconds side by side: a run's own time."""
    return name_key(name) in _CLOCK_PARTS and len(_CLOCK_PARTS & set(map(name_key, header))) > 1


def is_bookkeeping(name: str) -> bool:
    tests = is_id, is_seed, is_note, is_cost, is_success_flag, is_failure_flag
    return any(test(name) for test in tests)


# How a run went

is_status = _name_test(
    r"((trial|run|job|exit|solver|solution|sim|simulation|task)~)?(status|state)_*"
    r"|convergence|termination(~(reason|condition))?"
)
is_success_flag = _name_test(
    r"((is|has|run|solver)~)?(converged|success(ful)?|succeeded|ok|valid|completed|finished)\??"
)
_FLAG = r"((is|has|did|was|run|job|sim|simulation|solver)~)*({})(~(flag|runs?))?\??"
_AMBIGUOUS_FLAG = _FLAG.format("fail(ed|s|ure)?|crash|invalid") + "|(is|has)~error|err(or)?~flag"
_CERTAIN_FLAG = _FLAG.format(
    "diverged|aborted|crashed|errored|killed|cancell?ed|pre~empted|timed~out|(not|non|un)~converged"
)
# Anything but 0 or false under such a name marks a failed run.
is_failure_flag = _name_test(f"{_CERTAIN_FLAG}|{_AMBIGUOUS_FLAG}|(exit|return)~(code|status)")
# Such a flag may instead be about the thing that is simulated, as the load at failure is.
may_be_a_result = _name_test(_AMBIGUOUS_FLAG)


# Inputs and outputs

# Design Explorer and jEPlus mark their columns.
is_marked_input = _name_test(r"in:.+|@@.+@@")
is_marked_output = _name_test(r"out:.+|[cs]\d+: .+")
says_output = _name_test(
    r"(response|obj|objective|output|result|qoi|least_sq_term|nln_(in)?eq_con)(~fn)?~\d*"
)


def _stem(name: str) -> str | None:
    numbered = re.fullmatch(r"(.*?\w)[\W_]*\d+", name_key(name))
    return numbered[1] if numbered else None


def is_numbered_like(name: str, outputs: list[str]) -> bool:
    """Tell whether a name differs from an output's only in its number, as cost_1 from cost_2."""
    return _stem(name) is not None and _stem(name) in map(_stem, outputs)
