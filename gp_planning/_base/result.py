"""What every result can do: print, plot, show in a notebook and turn into JSON."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gp_planning._base.findings import PlanningWarning, as_warnings, finding_of
from gp_planning._base.renderers import renderers

FORMAT_VERSION = 1
T = TypeVar("T", bound="PerOutput")
_WARNING_KEYS = ("code", "message", "remedy", "inputs", "output", "runs", "value")


def _plain(value: Any) -> Any:
    if isinstance(value, PlanningWarning):
        return {key: _plain(getattr(value, key)) for key in _WARNING_KEYS}
    if is_dataclass(value):
        public = (field.name for field in fields(value) if not field.name.startswith("_"))
        return {name: _plain(getattr(value, name)) for name in public}
    if hasattr(value, "__array__"):
        return _plain(np.asarray(value).tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


class Result:
    """Base of the results, each a `@dataclass(frozen=True, eq=False, repr=False)`."""

    def to_dict(self) -> dict[str, Any]:
        """The public fields as strict JSON types, with None for NaN and infinity."""
        return {"format_version": FORMAT_VERSION, **_plain(self)}

    def __repr__(self) -> str:
        return renderers().text(self)

    def _repr_html_(self) -> str:
        return renderers().html(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw the result on a matplotlib Axes, a new one by default, and return the Axes."""
        return renderers().picture(self, ax)


class Page(Result):
    """A result that can stand as a page of its own."""

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The result as one self-contained HTML page, also written to `path` if that is given."""
        page = renderers().page(self)
        if path is not None:
            with open(path, "w", encoding="utf-8") as file:
                file.write(page)
        return page


class PerOutput(Page):
    """A result about a model that may have several outputs."""

    output: str
    warnings: tuple[PlanningWarning, ...]
    _outputs: tuple[Any, ...]

    @property
    def per_output(self: T) -> tuple[T, ...]:
        """One result per output, in the model's order."""
        return self._outputs or (self,)

    def to_dict(self) -> dict[str, Any]:
        """The public fields and `per_output` as strict JSON types, with None for the unknown."""
        return {**super().to_dict(), "per_output": _plain(self.per_output)}


def joined_warnings(results: Sequence[PerOutput]) -> tuple[PlanningWarning, ...]:
    """Every output's warnings, under its name unless they all share the warning."""
    shared = set.intersection(*(set(result.warnings) for result in results))
    return as_warnings(
        replace(finding_of(warning), output=None)
        if warning in shared
        else replace(finding_of(warning), heading=result.output)
        for result in results
        for warning in result.warnings
    )
