"""Reads an input's range and type from the words of --bounds, or from a study file."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import LARGEST_TABLE_VALUE
from gp_planning._cli.laws import FAMILIES, read_law
from gp_planning._space.categorical import Categorical
from gp_planning._space.types import InputType, Integer, Log, Range, Share

_WORDS = {"log": "log", "whole": "whole", "int": "whole", "integer": "whole", "share": "share"}
_FORMS = (
    "Write NAME=LOW:HIGH, low first, and add :log, :whole or :share if need be. For levels, write "
    "NAME=steel,oak, for a distribution NAME=normal:MEAN:SD, and to hold an input NAME=VALUE."
)


def _number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if abs(value) <= LARGEST_TABLE_VALUE else None


def _levels(cells: Sequence[str]) -> Categorical:
    """Levels are numbers if all of them are."""
    numbers = [number for cell in cells if (number := _number(cell)) is not None]
    if len(numbers) < len(cells):
        return Categorical(cells)
    return Categorical(map(int, numbers) if all(x.is_integer() for x in numbers) else numbers)


def _from_words(text: str) -> InputType | None:
    family, *numbers = re.split(r"\s*[:(,]\s*", text.strip().removesuffix(")"))
    if family.lower() in FAMILIES and re.match(r"\s*\w+\s*[:(]", text):
        return read_law(family.lower(), list(map(_number, numbers)))
    if (held := _number(text)) is not None:
        # A program is told 4 or 4.0 as the user wrote it, since it may read only one of them.
        held = int(held) if re.fullmatch(r"\s*[-+]?\d{1,15}\s*", text) else held
        return Range(held, held)
    parts = [part.strip() for part in text.split(":")]
    if len(parts) == 1 and re.search("[,|]", text) or parts[0] == "levels":
        cells = [cell.strip() for cell in re.split("[,|]", text.removeprefix("levels:"))]
        return _levels(cells) if all(cells) else None
    words = {_WORDS[part.lower()] for part in parts if part.lower() in _WORDS}
    ends = [_number(part) for part in parts if part.lower() not in _WORDS]
    if words == {"share"} and not ends:
        return Share()
    if len(ends) != 2 or ends[0] is None or ends[1] is None or ends[0] >= ends[1]:
        return None
    if "whole" in words and "share" not in words:
        return Integer(ends[0], ends[1], "log" in words)
    kind = {"": Range, "log": Log, "share": Share}.get("".join(words))
    return None if kind is None else kind(ends[0], ends[1])


def read_range(name: str, value: Any) -> InputType:
    """From words such as "2:8:whole", a list of two numbers, or a list of levels that are text."""
    text = str(value) if type(value) in (int, float) else value
    if isinstance(value, list) and value and all(isinstance(one, str) for one in value):
        return Categorical(value)
    if isinstance(value, list):
        text = ":".join(map(str, value))
    try:
        found = _from_words(text) if name and isinstance(text, str) else None
    except PlanningError as error:
        raise PlanningError(f"{name}={value}: {error}") from None
    if found is None:
        raise PlanningError(f"{name}{'=' * bool(name)}{value} is not a range. {_FORMS}")
    return found


def _items(argument: str) -> Iterator[str]:
    """A comma starts another input only after one range, and before another name."""
    item, *pieces = argument.split(",")
    for piece in pieces:
        if "=" in item[1:] and "=" in piece:
            yield item
            item = piece
        else:
            item = f"{item},{piece}"
    yield item


def read_bounds(arguments: Sequence[str]) -> dict[str, InputType]:
    """The inputs of --bounds, in the order in which they were given."""
    items = (item.strip().rpartition("=") for argument in arguments for item in _items(argument))
    return {name: read_range(name, text) for name, _, text in items}
