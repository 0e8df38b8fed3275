"""Finds a column by a name that a user has typed."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from gp_planning._base.errors import PlanningError

# An error offers this many names to pick from.
_MOST_OFFERED = 60


def name_key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_unit(name: str) -> str:
    return name_key(re.sub(r"\s*[\[(][^\[(]*[\])]$", "", name))


def columns_named(
    name: str, header: Sequence[str], described: Mapping[str, str] | None = None
) -> list[int]:
    """Those with the exact name, or else in any letter case, without its unit, or as described."""
    if name in header:
        return [i for i, own in enumerate(header) if own == name]
    longer, key = [(described or {}).get(own, own) for own in header], name_key(name)
    return [i for i, own in enumerate(header) if name_key(own) == key] or [
        i for i, own in enumerate(longer) if key in (name_key(own), _without_unit(own))
    ]


def find_column(
    name: str, header: Sequence[str], described: Mapping[str, str] | None = None
) -> int:
    """The one column of that name."""
    if len(found := columns_named(name, header, described)) != 1:
        problem = "is named twice" if found else "is not there"
        names = ", ".join(header[:_MOST_OFFERED]) + " and more" * (len(header) > _MOST_OFFERED)
        raise PlanningError(f"column {name!r} {problem}. Pick from: {names}.")
    return found[0]
