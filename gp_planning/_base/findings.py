"""A finding is a doubt about an answer, held as data. It is put into words only for a user."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from types import FrameType
from typing import Any

# A sentence that lists more names than this is no longer read to its end.
_MOST_NAMES = 8
# No report gives a figure to more significant digits.
_SHOWN_DIGITS = 3


@dataclass(frozen=True)
class Kind:
    """One thing that can be found, with the library's words for it.

    `statement` and `remedy` are format strings. They may use a finding's `value` and details,
    `inputs` as a list of names, and `of_inputs` for " of a, b" where the list may be empty.
    """

    code: str
    statement: str
    remedy: str = ""

    @classmethod
    def verbatim(cls, code: str, statement: str, remedy: str = "") -> "Kind":
        """A kind whose words are finished sentences, in which a brace is only a brace."""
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
        """A finding of this kind. A detail is a number, a name or a tuple of names."""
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
        """The same facts as another kind, which says what follows from them."""
        return replace(self, kind=kind, details=tuple((dict(self.details) | details).items()))

    def as_warning(self, remedy: str | None = None) -> "PlanningWarning":
        """The finding in words. `remedy` is a format string to use in place of the library's."""
        facts = {name: listed(v) if isinstance(v, tuple) else v for name, v in self.details}
        names = listed(self.inputs)
        facts |= {"value": self.value, "inputs": names, "of_inputs": names and f" of {names}"}
        advice = (self.kind.remedy if remedy is None else remedy).format(**facts)
        parts = [self.heading and f"{self.heading}:", self.kind.statement.format(**facts), advice]
        warning = PlanningWarning(self.kind.code, " ".join(part for part in parts if part))
        warning.remedy, warning._finding = advice or None, self
        return warning


def listed(names: Iterable[str]) -> str:
    """Names for a sentence, cut short if there are many."""
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - _MOST_NAMES} more" if len(unique) > _MOST_NAMES else ""
    return ", ".join(unique[:_MOST_NAMES]) + more


def row_names(rows: Iterable[int | str]) -> str:
    """Row numbers for a sentence, such as "rows 3, 17"."""
    numbers = list(map(str, rows))
    return f"row{'s' * (len(numbers) > 1)} {listed(numbers)}"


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
    """The data behind a warning that comes from outside: from an adapter, or as it was caught."""
    return warning._finding


def about(output: str, findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The findings as those of one output, without repeats."""
    return tuple(dict.fromkeys(replace(finding, output=output) for finding in findings))


def _gist(finding: Finding) -> Finding:
    """The finding for no output in particular, with only the digits that a report shows."""

    def shown(value: Any) -> Any:
        return f"{value:.{_SHOWN_DIGITS}g}" if isinstance(value, float) else value

    details = tuple((name, shown(value)) for name, value in finding.details)
    return replace(finding, value=shown(finding.value), details=details, output=None)


def joined(each: Sequence[tuple[str, Sequence[Finding]]]) -> tuple[Finding, ...]:
    """The findings of several named outputs, each under its name unless they all share it."""
    shared = set.intersection(*(set(map(_gist, own)) for _, own in each))
    kept: dict[Finding, Finding] = {}
    for name, own in each:
        for one in about(name, own):
            one = replace(one, output=None) if _gist(one) in shared else replace(one, heading=name)
            kept.setdefault(_gist(one), one)
    return tuple(kept.values())


def as_warnings(findings: Iterable[Finding]) -> tuple[PlanningWarning, ...]:
    """Findings in the library's words, without repeats."""
    return tuple(dict.fromkeys(finding.as_warning() for finding in findings))


def emit(found: Iterable[PlanningWarning]) -> None:
    """Warn at the user's own line. Internals return findings; only public functions emit them."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gp_planning"):
        frame, level = frame.f_back, level + 1
    for warning in dict.fromkeys(found):
        # A warning that is raised as an error keeps its traceback, so the stored one is not used.
        warnings.warn(finding_of(warning).as_warning(), stacklevel=level)
