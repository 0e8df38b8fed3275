"""Findings: what qualifies an answer, held as data until it is put into words for a user."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from types import FrameType
from typing import Any, Literal

# A sentence that lists more names than this is no longer read to its end.
_MOST_NAMES = 8
# No report gives a figure to more significant digits.
_SHOWN_DIGITS = 3


@dataclass(frozen=True)
class Kind:
    """One thing that can be found, with all of the words for it.

    Attributes
    ----------
    statement, remedy
        Format strings. They may use a finding's `value` and details, `inputs` as a list of names,
        and `of_inputs` for " of a, b" where the list may be empty.
    command_remedy
        What the command says in place of a `remedy` that speaks of Python, or of a model that its
        user did not build.
    in_command
        Where the command reports it: among the warnings, in the preface before its answer, or
        nowhere, if it concerns a setting that the command's user cannot change.
    headline
        The first line of a plan that has no size for this reason. It may use `target` and
        `next_pilot`, both already in words.
    is_remedy_in_headline
        Whether the remedy follows that line, as the one thing to do next, and leaves the warning.
    """

    code: str
    statement: str
    remedy: str = ""
    _: KW_ONLY
    command_remedy: str | None = None
    in_command: Literal["warnings", "preface", "hidden"] = "warnings"
    headline: str = ""
    is_remedy_in_headline: bool = False

    @classmethod
    def verbatim(cls, code: str, statement: str, remedy: str = "") -> "Kind":
        """Make a kind from finished sentences, in which a brace is only a brace."""
        braces = str.maketrans({"{": "{{", "}": "}}"})
        return cls(code, statement.translate(braces), remedy.translate(braces))

    def __call__(
        self,
        value: float | None = None,
        *,
        inputs: Iterable[str] = (),
        runs: Iterable[int] = (),
        **details: Any,
    ) -> "Finding":
        """Make a finding of this kind. A detail is a number, a name or a tuple of names."""
        rows = tuple(map(int, runs))
        return Finding(self, value, tuple(dict.fromkeys(inputs)), rows, tuple(details.items()))


@dataclass(frozen=True)
class Finding:
    """What was found, where, and how large it is.

    `runs` are row numbers from 0. `heading` stands before the words, where a report joins the
    findings of several outputs or tables.
    """

    kind: Kind
    value: float | None = None
    inputs: tuple[str, ...] = ()
    runs: tuple[int, ...] = ()
    details: tuple[tuple[str, Any], ...] = ()
    output: str | None = None
    heading: str | None = None

    def restated(self, kind: Kind, **details: Any) -> "Finding":
        """Give the same facts another kind, and any further details."""
        return replace(self, kind=kind, details=tuple((dict(self.details) | details).items()))

    def as_warning(self, remedy: str | None = None) -> "PlanningWarning":
        """Put the finding into words. `remedy` is a format string in place of the library's."""
        facts = {
            name: listed(fact) if isinstance(fact, tuple) else fact for name, fact in self.details
        }
        names = listed(self.inputs)
        facts |= {"value": self.value, "inputs": names, "of_inputs": names and f" of {names}"}
        advice = (self.kind.remedy if remedy is None else remedy).format(**facts)
        parts = [self.heading and f"{self.heading}:", self.kind.statement.format(**facts), advice]
        warning = PlanningWarning(self.kind.code, " ".join(part for part in parts if part))
        warning.remedy, warning._finding = advice or None, self
        return warning


def listed(names: Iterable[str]) -> str:
    """Join distinct names for a sentence, cut short if there are many."""
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - _MOST_NAMES} more" if len(unique) > _MOST_NAMES else ""
    return ", ".join(unique[:_MOST_NAMES]) + more


def row_names(rows: Iterable[int | str]) -> str:
    """List row numbers for a sentence, such as "rows 3, 17"."""
    numbers = list(map(str, rows))
    return f"{'rows' if len(numbers) > 1 else 'row'} {listed(numbers)}"


class PlanningWarning(UserWarning):
    """A doubt about an answer. It is issued as a warning, and kept in the result's `warnings`.

    Parameters
    ----------
    code
        A stable name for programs.
    message
        The doubt and its remedy, for people. Its words may change between releases.

    Attributes
    ----------
    remedy
        The part of the message that says what to do, if there is one.
    inputs, output, runs
        The names of the inputs and of the output that it concerns, and the runs' row numbers
        from 0. They are empty, or None, where it concerns no particular one.
    value
        The number that the message is about, if there is one.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] * X["span"] ** 2)
    >>> plan = gpp.recommend_n(model, bounds={"load": (1, 5), "span": (2, 4)})
    >>> [one.inputs for one in plan.warnings if one.code == "data_outside_bounds"]
    [('load',)]
    """

    __module__ = "gp_planning"

    def __init__(self, code: str, message: str = "") -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.remedy: str | None = None
        self._finding = Finding(Kind.verbatim(code, message))

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._finding.inputs

    @property
    def output(self) -> str | None:
        return self._finding.output

    @property
    def runs(self) -> tuple[int, ...]:
        return self._finding.runs

    @property
    def value(self) -> float | None:
        return self._finding.value

    def __str__(self) -> str:
        return self.message or self.code

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PlanningWarning) and self.args == other.args

    def __hash__(self) -> int:
        return hash(self.args)


def finding_of(warning: PlanningWarning) -> Finding:
    """Return the data behind a warning that an adapter gave, or that was caught."""
    return warning._finding


def about(output: str, findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Attribute the findings to one output, and drop duplicates."""
    return tuple(dict.fromkeys(replace(finding, output=output) for finding in findings))


def _gist(finding: Finding) -> Finding:
    """Drop the output and the digits that no report shows, so that like findings compare equal."""

    def shown(value: Any) -> Any:
        return f"{value:.{_SHOWN_DIGITS}g}" if isinstance(value, float) else value

    details = tuple((name, shown(value)) for name, value in finding.details)
    return replace(finding, value=shown(finding.value), details=details, output=None)


def joined(by_output: Sequence[tuple[str, Sequence[Finding]]]) -> tuple[Finding, ...]:
    """Merge the findings of several outputs, each under its output's name unless all share it."""
    shared = set.intersection(*(set(map(_gist, findings)) for _, findings in by_output))
    kept: dict[Finding, Finding] = {}
    for name, findings in by_output:
        for finding in about(name, findings):
            if _gist(finding) in shared:
                finding = replace(finding, output=None)
            else:
                finding = replace(finding, heading=name)
            kept.setdefault(_gist(finding), finding)
    return tuple(kept.values())


def as_warnings(findings: Iterable[Finding]) -> tuple[PlanningWarning, ...]:
    """Put findings into the library's words, and drop duplicates."""
    return tuple(dict.fromkeys(finding.as_warning() for finding in findings))


def emit(issued: Iterable[PlanningWarning]) -> None:
    """Warn at the user's own line. Internals return findings; only public functions emit them."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gp_planning"):
        frame, level = frame.f_back, level + 1
    for warning in dict.fromkeys(issued):
        # A warning that is raised as an error keeps its traceback, so the stored one is not used.
        warnings.warn(finding_of(warning).as_warning(), stacklevel=level)
