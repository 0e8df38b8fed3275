"""Reads a question from flags, or from a study file."""

import argparse
from collections.abc import Mapping
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._cli.arguments import QUESTIONS, flag_of
from gp_planning._goals.arguments import read_within
from gp_planning._goals.questions.question import Question

_KEYS = (*QUESTIONS, "within", "count_failures")
FLAGS = " or ".join(", ".join(map(flag_of, QUESTIONS)).rsplit(", ", 1))


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: settings[key]
        for key in _KEYS
        if settings.get(key) is not None and settings[key] is not False
    }


def flags_a_question(args: argparse.Namespace) -> bool:
    return bool(set(_given(vars(args))) & set(QUESTIONS))


def read_question(
    table: Mapping[str, Any], args: argparse.Namespace
) -> tuple[Question | None, Any]:
    """Read the question and its half-width. One in flags replaces the file's, width and all."""
    given = ({} if flags_a_question(args) else _given(table)) | _given(vars(args))
    kinds, counts = [key for key in QUESTIONS if key in given], given.get("count_failures", False)
    if not given:
        return None, None
    if len(kinds) != 1:
        raise PlanningError(f"Ask one question, with {FLAGS}.")
    flag, within = QUESTIONS[kinds[0]], given.get("within")
    read_within(within)
    if counts and not flag.is_a_chance:
        raise PlanningError("Failed runs can be counted only in a chance. Use --above or --below.")
    numbers = [given[kinds[0]]] if flag.metavar else []
    options = {"count_failures": True} if counts else {}
    return flag.make(*numbers, **options), within
