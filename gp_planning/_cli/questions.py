"""Reads a question from flags, or from a study file."""

import argparse
from collections.abc import Mapping
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._goals.arguments import read_within
from gp_planning._goals.questions.mean import Mean
from gp_planning._goals.questions.probability import Probability
from gp_planning._goals.questions.quantile import Quantile
from gp_planning._goals.questions.question import Question
from gp_planning._goals.questions.sensitivity import Sensitivity

_KINDS = ("above", "below", "quantile", "mean", "sensitivity")
_KEYS = (*_KINDS, "within", "count_failures")
FLAGS = "--above, --below, --quantile, --mean or --sensitivity"


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: settings[key]
        for key in _KEYS
        if settings.get(key) is not None and settings[key] is not False
    }


def flags_a_question(args: argparse.Namespace) -> bool:
    return bool(set(_given(vars(args))) & set(_KINDS))


def read_question(
    table: Mapping[str, Any], args: argparse.Namespace
) -> tuple[Question | None, Any]:
    """Read the question and its half-width. One in flags replaces the file's, width and all."""
    given = ({} if flags_a_question(args) else _given(table)) | _given(vars(args))
    kinds, counts = [key for key in _KINDS if key in given], given.get("count_failures", False)
    if not given:
        return None, None
    if len(kinds) != 1:
        raise PlanningError(f"Ask one question, with {FLAGS}.")
    kind, value, within = kinds[0], given[kinds[0]], given.get("within")
    read_within(within)
    if kind in ("above", "below"):
        return Probability(**{kind: value}, count_failures=bool(counts)), within
    if counts:
        raise PlanningError("Failed runs can be counted only in a chance. Use --above or --below.")
    if kind == "quantile":
        return Quantile(value), within
    return (Mean() if kind == "mean" else Sensitivity()), within
