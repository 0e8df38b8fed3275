"""What every result can do: print, plot, show in a notebook and turn into JSON."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from gp_planning._base.errors import PlanningWarning, distinct

FORMAT_VERSION = 1
T = TypeVar("T", bound="PerOutput")


def _plain(value: Any) -> Any:
    if isinstance(value, PlanningWarning):
        return {"code": value.code, "message": value.message}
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
        from gp_planning.report._text import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from gp_planning.report._html import as_html

        return as_html(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw the result on a matplotlib Axes, a new one by default, and return the Axes."""
        from gp_planning.report._plots import draw

        return draw(self, ax)


class PerOutput(Result):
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

    @staticmethod
    def _joined_warnings(results: Sequence["PerOutput"]) -> tuple[PlanningWarning, ...]:
        """Every output's warnings, with its name unless they all share the warning."""
        shared = set.intersection(*(set(result.warnings) for result in results))
        return distinct(
            w if w in shared else PlanningWarning(w.code, f"{result.output}: {w.message}")
            for result in results
            for w in result.warnings
        )
