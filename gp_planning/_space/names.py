"""Finding columns by the names that a user has typed."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

from gp_planning._base.errors import PlanningError

# An error offers this many names to pick from.
_MOST_OFFERED = 60


def name_key(name: str) -> str:
    """Reduce a name to a form that ignores letter case, spacing and Unicode's variants."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_unit(name: str) -> str:
    return name_key(re.sub(r"\s*[\[(][^\[(]*[\])]$", "", name))


def columns_named(
    name: str, header: Sequence[str], described: Mapping[str, str] | None = None
) -> list[int]:
    """Match the exact name, or else in any letter case, without a unit, or as described."""
    key, described = name_key(name), described or {}
    longer = (described.get(column, column) for column in header)
    return (
        [j for j, column in enumerate(header) if column == name]
        or [j for j, column in enumerate(header) if name_key(column) == key]
        or [j for j, text in enumerate(longer) if key in (name_key(text), _without_unit(text))]
    )


def find_column(
    name: str | int, header: Sequence[str], described: Mapping[str, str] | None = None
) -> int:
    """Find the one column of that name or number, or raise an error that offers the names."""
    if isinstance(name, str):
        places = columns_named(name, header, described)
    else:
        places = [j for j in range(len(header)) if j == name]
    if len(places) == 1:
        return places[0]
    problem = "is named twice" if places else "is not there"
    offered = ", ".join(header[:_MOST_OFFERED])
    if len(header) > _MOST_OFFERED:
        offered += " and more"
    raise PlanningError(f"column {name!r} {problem}. Pick from: {offered}.")


def curve_columns(patterns: Sequence[str], header: Sequence[str]) -> list[str]:
    """List a functional output's columns, each pattern being a name, a glob or FIRST:LAST."""
    keys = list(map(name_key, header))
    places: list[int] = []
    for pattern in patterns:
        key = name_key(pattern)
        first, _, last = key.partition(":")
        if key not in keys and first in keys and last in keys:
            matches = list(range(keys.index(first), keys.index(last) + 1))
        else:
            glob = key.replace("[", "[[]")
            matches = [j for j, column in enumerate(keys) if column and fnmatchcase(column, glob)]
        places += matches or [find_column(pattern, header)]
    if len(set(places)) < 2:
        raise PlanningError("the curve has one column. Name several, as in 'v_*' or v_0:v_39.")
    return [header[j] for j in dict.fromkeys(places)]
