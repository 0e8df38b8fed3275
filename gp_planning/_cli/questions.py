"""Reads a question from flags, or from a study file."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._cli.arguments import QUESTIONS, SIDES, SPREADS, flag_of
from gp_planning._cli.measurements import read_measurements
from gp_planning._cli.tables.sheet import ReadOptions, errors_of
from gp_planning._goals.arguments import read_within
from gp_planning._goals.questions.question import BaseQuestion

_KEYS = (*QUESTIONS, "within", "count_failures", "groups", *SPREADS)
FLAGS = " or ".join(", ".join(map(flag_of, QUESTIONS)).rsplit(", ", 1))


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: settings[key]
        for key in _KEYS
        if settings.get(key) is not None and settings[key] is not False
    }


def flags_a_question(args: argparse.Namespace) -> bool:
    return bool(set(_given(vars(args))) & set(QUESTIONS))


def _amount(key: str, text: str) -> float | str:
    if key in SPREADS and text.strip().endswith("%"):
        return text
    try:
        return float(text)
    except ValueError:
        word = _word_for(key)
        raise PlanningError(
            f"{flag_of(key)}: {text!r} is no number. Write {word}, or NAME={word}."
        ) from None


def _word_for(key: str) -> str:
    return "SD" if key in SPREADS else "LIMIT"


def _by_output(key: str, arguments: Sequence[str]) -> Any:
    """Read the arguments of a flag such as --above: one amount, or one for each of some outputs."""
    flag, parts = flag_of(key), [argument.rpartition("=") for argument in arguments]
    amounts = {name.strip(): _amount(key, text) for name, _, text in parts}
    if len(amounts) < len(arguments) or ("" in amounts and len(amounts) > 1):
        raise PlanningError(
            f"{flag} is given twice for an output. Write {flag} NAME={_word_for(key)} for each."
        )
    return amounts.get("", amounts)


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
    given |= {key: _by_output(key, given[key]) for key in (*SIDES, *SPREADS) if key in given}
    return given | ({"groups": _groups(given["groups"])} if "groups" in given else {})


def read_question(
    table: Mapping[str, Any], args: argparse.Namespace, known: Sequence[str]
) -> tuple[BaseQuestion | None, Any]:
    """Read the question and its half-width. One in flags replaces the file's, width and all.

    `known` are the inputs and outputs that the user has named.
    """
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
    if "measurements" not in given:
        if given.keys() & SPREADS:
            raise PlanningError("An sd or a discrepancy is for measurements. Use --measurements.")
        return makers.pop()(given), given.get("within")
    path = Path(given["measurements"])
    given["measurements"] = read_measurements(path, ReadOptions.from_flags(args), known)
    with errors_of(path):
        return makers.pop()(given), given.get("within")
