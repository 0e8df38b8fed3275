"""Finds the last value that a pattern is meant for, where the pattern itself would miss it."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from gp_planning._study.printed import last_match

# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_NUMBER = r"[-+]?(?:\d?\.\d+[-+][1-9]\d\d(?![\d.])|(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdDqQ][-+]?\d+)?)"
# What programs write for a result that is no number: 1.#INF is Microsoft's, and *** is Fortran's.
_NO_NUMBER = r"[-+]?(?:(?<![A-Za-z])(?i:nan[qs]?|inf(?:inity)?)(?![A-Za-z])|\d\.\#[A-Z]+\d*|\*{3,})"
_VALUE = re.compile(rf"{_NO_NUMBER}|{_NUMBER}")
_WHOLE_VALUE = re.compile(rf"(?<![\w.+-])(?:{_VALUE.pattern})(?!\.?\d)")
# No number is written with more characters.
_LONGEST = 60
# The parts of a pattern in which a bracket opens no group, and then the bracket that does.
_SYNTAX = re.compile(r"\\.|\[\^?\]?(?:\\.|[^]\\])*\]|\(\?#[^)]*\)|(\((?!\?)|\(\?P<\w+>)", re.DOTALL)
# A pattern whose group follows a sign or a count of columns means to start where it does.
_DELIBERATE = re.compile(r"(?:-\]?|-\\?\+\]|\})\??\((?:\?P<\w+>)?$")


def as_float(text: str) -> float:
    """The number that a program means by a text, or NaN."""
    text = re.sub(r"(?<=\d)(?=[-+]\d{3}$)|(?<=[\d.])[dDqQ]", "e", text.strip().rstrip(",;"))
    try:
        return float(text)
    except ValueError:
        return math.nan


@dataclass(frozen=True)
class LastValue:
    """A value's text. It `is_missed` if the pattern passes over it, or over its first part."""

    text: str
    is_missed: bool = False


def _up_to_group(pattern: re.Pattern[str]) -> str:
    """The pattern's source as far as the bracket that opens its group, or nothing."""
    ends = (one.end() for one in _SYNTAX.finditer(pattern.pattern) if one[1])
    return pattern.pattern[: next(ends, 0)]


def _widened(pattern: re.Pattern[str]) -> re.Pattern[str] | None:
    """The pattern with a group that also takes any number, and what stands for none."""
    if start := _up_to_group(pattern):
        rest = pattern.pattern.removeprefix(start)
        with suppress(re.error):  # A group within a look-behind must keep its width.
            return re.compile(rf"{start}[ \t]*(?:{_VALUE.pattern})|{rest}", pattern.flags)
    return None


def _completed(match: re.Match[str]) -> LastValue:
    """The matched value, with any fraction or exponent before which the pattern stopped."""
    text, taken = match.string, match[match.re.groups] or ""
    start = match.start(match.re.groups) + len(taken) - len(taken.lstrip())
    end = start + len(taken := taken.strip())
    if not taken:
        return LastValue(taken)
    if not _DELIBERATE.search(_up_to_group(match.re)):
        for whole in _WHOLE_VALUE.finditer(text, max(start - _LONGEST, 0), end + _LONGEST):
            if whole.start() < start < whole.end() and text[whole.start() : start] != "+":
                return LastValue(whole[0], is_missed=True)
    longer = _VALUE.match(text, start)
    # Digits that follow digits are the next fixed column.
    if longer and longer.end() > end and not text[end - 1 : end + 1].isdigit():
        return LastValue(longer[0])
    return LastValue(taken)


def _is_telling(match: re.Match[str]) -> bool:
    """Whether a match of the widened pattern is a result. A bare number could be anything."""
    value = match[1] or ""
    is_labelled = bool(match[0].replace(value, "", 1).strip())
    return bool(value.strip()) and (is_labelled or value.strip(" \t+-")[:1].isalpha())


def last_value(pattern: re.Pattern[str], windows: Iterable[str]) -> LastValue | None:
    """The value at the last place where the pattern matches, or would but for the value's form."""
    found, widened = None, _widened(pattern)
    for text in windows:
        if match := last_match(pattern, text):
            found = _completed(match)
        later = widened.finditer(text, match.end() if match else 0) if widened else iter(())
        for one in filter(_is_telling, later):
            found = LastValue(one[1].strip(), is_missed=True)
    return found
