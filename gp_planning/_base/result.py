"""What every result can do: print, plot, show in a notebook and turn into JSON."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gp_planning._base.files import write_whole
from gp_planning._base.findings import Finding, PlanningWarning, as_warnings

FORMAT_VERSION = 1
Destination = str | os.PathLike[str] | None
Wording = Callable[[Iterable[Finding]], tuple[PlanningWarning, ...]]
T = TypeVar("T", bound="PerOutput")
_WARNING_KEYS = ("code", "message", "remedy", "inputs", "output", "runs", "value")


def as_json(value: Any) -> Any:
    if isinstance(value, PlanningWarning):
        return {key: as_json(getattr(value, key)) for key in _WARNING_KEYS}
    if is_dataclass(value):
        public = (field.name for field in fields(value) if not field.name.startswith("_"))
        return {name: as_json(getattr(value, name)) for name in public}
    if hasattr(value, "__array__"):
        return as_json(np.asarray(value).tolist())
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


class Result:
    """Base of the results, each a `@dataclass(frozen=True, eq=False, repr=False)`."""

    def to_dict(self) -> dict[str, Any]:
        """The result as data that can be stored.

        Returns
        -------
        dict
            The public fields as strict JSON types, with None for NaN and infinity.
        """
        return {"format_version": FORMAT_VERSION, **as_json(self)}

    def __repr__(self) -> str:
        from gp_planning._report.text import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from gp_planning._report.html import as_html

        return as_html(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw the result.

        Parameters
        ----------
        ax
            A matplotlib Axes, which then gets the main panel alone. By default there is a new
            figure with every panel.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes of the first panel. Its `figure` is the whole picture.
        """
        from gp_planning._report.plots import draw

        return draw(self, ax)


def write_page(results: Sequence[Result], path: Destination, title: str | None) -> str:
    from gp_planning._report.html import as_page

    page = as_page(results, title)
    if path is not None:
        write_whole(Path(path), page.encode())
    return page


class Page(Result):
    """A result that can stand as a page of its own."""

    def to_html(self, path: Destination = None, *, title: str | None = None) -> str:
        """Make one web page of the report and its pictures, which needs no other file.

        Parameters
        ----------
        path
            A file to write the page to.
        title
            The page's heading, such as the name of your study.

        Returns
        -------
        str
            The page.
        """
        return write_page([self], path, title)


def one_in_words(finding: Finding | None, words: Wording) -> PlanningWarning | None:
    return None if finding is None else words([finding])[0]


class PerOutput(Page):
    """A result about a model that may have several outputs."""

    output: str
    warnings: tuple[PlanningWarning, ...]
    _findings: tuple[Finding, ...]
    _suggestion: Finding | None
    _outputs: tuple[Any, ...]

    @property
    def per_output(self: T) -> tuple[T, ...]:
        """One result per output, in the model's order."""
        return self._outputs or (self,)

    @property
    def details(self) -> str:
        """The whole report, with its terms explained. Printing the result gives the short one."""
        from gp_planning._report.text import as_details

        return as_details(self)

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "per_output": as_json(self.per_output)}

    def _in_words(self, words: Wording) -> dict[str, Any]:
        return {
            "warnings": words(self._findings),
            "suggestion": one_in_words(self._suggestion, words),
            "_outputs": tuple(output._worded(words) for output in self._outputs),
        }

    def _worded(self: T, words: Wording = as_warnings) -> T:
        """Put the findings into words, as the last step before a user sees the result."""
        result: Any = self
        return replace(result, **self._in_words(words))
