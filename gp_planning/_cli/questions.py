"""Reads a question from flags, or from a study file."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._cli.arguments import QUESTIONS, SIDES, flag_of
from gp_planning._goals.arguments import read_within
from gp_planning._goals.questions.question import Question

_KEYS = (*QUESTIONS, "within", "count_failures", "groups")
FLAGS = " or ".join(", ".join(map(flag_of, QUESTIONS)).rsplit(", ", 1))


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: settings[key]
        for key in _KEYS
        if settings.get(key) is not None and settings[key] is not False
    }


def flags_a_question(args: argparse.Namespace) -> bool:
    return bool(set(_given(vars(args))) & set(QUESTIONS))


def _limit(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise PlanningError(f"{flag}: {text!r} is no number. Write LIMIT, or NAME=LIMIT.") from None


def _side(key: str, arguments: Sequence[str]) -> float | dict[str, float]:
    """Read the arguments of --above or --below: one limit, or one for each of some outputs."""
    flag, parts = flag_of(key), [argument.rpartition("=") for argument in arguments]
    limits = {name.strip(): _limit(flag, text) for name, _, text in parts}
    if len(limits) < len(arguments) or ("" in limits and len(limits) > 1):
        raise PlanningError(
            f"{flag} is given twice for an output. Write {flag} NAME=LIMIT for each."
        )
    return limits.get("", limits)


def _groups(arguments: Sequence[str]) -> dict[str, list[str]]:
    parts = [argument.partition("=") for argument in arguments]
    groups = {name.strip(): [one.strip() for one in text.split(",")] for name, _, text in parts}
    if len(groups) < len(parts) or not all(name and text for name, _, text in parts):
        raise PlanningError(
            "Write --group NAME=INPUT,INPUT, with a name of its own for each group."
        )
    return groups


def _flagged(args: argparse.Namespace) -> dict[str, Any]:
    given = _given(vars(args))
    given |= {key: _side(key, given[key]) for key in SIDES if key in given}
    return given | ({"groups": _groups(given["groups"])} if "groups" in given else {})


def read_question(
    table: Mapping[str, Any], args: argparse.Namespace
) -> tuple[Question | None, Any]:
    """Read the question and its half-width. One in flags replaces the file's, width and all."""
    given = ({} if flags_a_question(args) else _given(table)) | _flagged(args)
    makers = {flag.make for key, flag in QUESTIONS.items() if key in given}
    if not given:
        return None, None
    if len(makers) != 1:
        raise PlanningError(f"Ask one question, with {FLAGS}.")
    read_within(given.get("within"))
    if "count_failures" in given and not given.keys() & SIDES:
        raise PlanningError("Failed runs can be counted only in a chance. Use --above or --below.")
    if "groups" in given and "sensitivity" not in given:
        raise PlanningError("Groups are for Sobol indices. Use --sensitivity.")
    return makers.pop()(given), given.get("within")
