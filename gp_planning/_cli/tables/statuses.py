"""Finds the runs that a column of the table calls failed."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from gp_planning._cli.tables import names
from gp_planning._cli.tables.numbers import either_way, is_missing
from gp_planning._space.names import name_key

_NO = {"0", "0.0", "0,0", "f", "false", ".false.", "n", "no", "falsch", "faux"}
_YES = {"1", "1.0", "1,0", "t", "true", ".true.", "y", "yes", "wahr", "vrai"}
_GOOD = r"converge\w*|complete\w*|finish\w*|succe\w+|solved|done|ok|okay|valid|optimal|normal\w*"
_SUCCESS = re.compile(rf"\b({_GOOD}|good|pass\w*)\b")
# "No errors" and "error < 1e-6" tell of no failure.
_DENIED = re.compile(
    r"\b(no|0|without|zero) (\w+ )?(errors?|failures?)\b|\berror ?(<|≤|below|within|=? ?\d[.e]\S*)"
)
# A column that may hold something else tells of the runs if it has such a word, or one of success.
_PLAINLY_FAILED = re.compile(r"fail|error|fatal|crash|abort|cancel|diverg|time ?out")
_FAILURE = re.compile(
    r"\b(fail\w*|\w*errors?|err|fatal|crash\w*|abort\w*|abandon\w*|diverg\w+|cancell?ed|killed"
    r"|timed? ?out|preempted|deadline|oom|out of memory|segfault|exception|abnormal\w*|singular"
    r"|pending|running|queued|skipped|interrupted|not run|max\w* ?iter\w*|nok|bad"
    rf"|(not |no |non ?|un|in|n't |not \w+ )({_GOOD})|({_GOOD}) (was )?not)\b"
)
# These say nothing of the run's point.
_CUT_SHORT = re.compile(
    r"\b(timed? ?out|pre ?empted|cancell?ed|killed|deadline|interrupted|node fail)\b"
)
_NOT_YET_RUN = re.compile(r"\b(pending|running|queued|skipped|not run)\b")


def _words(cell: str) -> str:
    return _DENIED.sub("ok", re.sub(r"[-_]", " ", name_key(cell)))


def _says_failed(name: str, cell: str) -> bool:
    key = name_key(cell)
    if names.is_failure_flag(name) and (value := either_way(cell)) is not None:
        return abs(value) > 0
    if names.is_failure_flag(name) and key in _YES:
        return True
    is_denied = key in _NO and (names.is_success_flag(name) or either_way(key) is None)
    return (is_denied and not names.is_failure_flag(name)) or bool(_FAILURE.search(_words(cell)))


def tells_of_failure(name: str, cells: Sequence[str]) -> bool:
    """Whether a column says how the runs went. One named `state` may be a setting instead."""
    if name_key(name) in ("state", "message"):
        words = " | ".join(map(_words, set(cells)))
        is_sure = _PLAINLY_FAILED.search(words) or _SUCCESS.search(words)
        return bool(is_sure and _FAILURE.search(words))
    if names.may_be_a_result(name):
        return all(map(_is_a_mark, set(cells)))
    return names.is_status(name) or names.is_success_flag(name) or names.is_failure_flag(name)


def _is_a_mark(cell: str) -> bool:
    """Whether it is empty, a yes or a no, or a word for how a run went."""
    if (value := either_way(cell)) is not None and not is_missing(cell):
        return value in (0, 1)
    words = _words(cell)
    is_a_word = bool(_FAILURE.search(words) or _SUCCESS.search(words))
    return is_missing(cell) or name_key(cell) in _YES | _NO or is_a_word


def is_cut_short(name: str, cell: str) -> bool:
    """Whether a mark of failure, or its flag's name, says that the run was ended from outside."""
    return bool(_CUT_SHORT.search(_words(f"{name} {cell}")))


def is_not_yet_run(cell: str) -> bool:
    return bool(_NOT_YET_RUN.search(_words(cell)))


def failed_by_status(name: str, cells: Sequence[str], failed: Collection[str]) -> list[bool]:
    """For each run, whether its cell marks it as failed, or is one of the user's words for that."""
    own = set(map(name_key, failed))
    marks = {cell for cell in set(cells) if name_key(cell) in own or _says_failed(name, cell)}
    return [cell in marks for cell in cells]


def unknown_statuses(name: str, cells: Sequence[str]) -> list[str]:
    """Of the statuses of the runs that were kept, those that differ from plain success."""
    if not names.is_status(name) or names.is_failure_flag(name):
        return []
    counted = Counter(filter(None, cells)).most_common()
    ranked = [cell for cell, _ in counted if not _says_failed(name, cell)]
    unknown = [cell for cell in ranked if not _SUCCESS.search(_words(cell))]
    # Where none is known, the commonest is taken for success.
    return unknown[1:] if unknown == ranked else unknown
