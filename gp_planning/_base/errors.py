"""The package's one error and one warning."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class PlanningError(ValueError):
    """A problem that the caller can mend. The message gives the cause and the remedy."""

    __module__ = "gp_planning"


class PlanningWarning(UserWarning):
    """A finding about an answer: a stable `code` for programs and a `message` for people."""

    __module__ = "gp_planning"

    def __init__(self, code: str, message: str = "") -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message or self.code

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PlanningWarning) and self.args == other.args

    def __hash__(self) -> int:
        return hash(self.args)


def distinct(findings: Iterable[PlanningWarning]) -> tuple[PlanningWarning, ...]:
    """Drop repeats and keep the order."""
    return tuple(dict.fromkeys(findings))


def emit(findings: Iterable[PlanningWarning]) -> None:
    """Warn at the user's own line. Internals return findings; only public functions emit them."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gp_planning"):
        frame, level = frame.f_back, level + 1
    for finding in distinct(findings):
        warnings.warn(PlanningWarning(finding.code, finding.message), stacklevel=level)
