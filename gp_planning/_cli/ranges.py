"""Reads the inputs' ranges, levels, distributions and correlations, as a user types them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import LARGEST_TABLE_VALUE
from gp_planning._space.distributions import as_type
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.types import Categorical, InputType, Integer, Log, Range, Share

_HOW_TO_WRITE = (
    "Write NAME=LOW:HIGH, low first, and add :log, :whole or :share if need be. For levels, write "
    "NAME=steel,oak, for a distribution NAME=normal:MEAN:SD, for a mesh with its costs "
    "NAME=fidelity:5,40:1,25, and to hold an input NAME=VALUE."
)
# The type of a range, by the words that follow LOW:HIGH in alphabetical order.
_RANGE_TYPES: dict[tuple[str, ...], Callable[[float, float], InputType]] = {
    (): Range,
    ("log",): Log,
    ("share",): Share,
    ("whole",): Integer,
    ("log", "whole"): lambda low, high: Integer(low, high, log=True),
}
# SciPy's quantiles of a count take too long past this mean.
_LARGEST_COUNT = 1e6


def _lognormal(mean: float, sd: float) -> Any:
    variance = np.log1p((sd / mean) ** 2)
    return stats.lognorm(np.sqrt(variance) * np.sign(sd), scale=mean * np.exp(-variance / 2))


def _gumbel(mean: float, sd: float) -> Any:
    scale = sd * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _truncated_normal(mean: float, sd: float, low: float, high: float) -> Any:
    return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


# Each family's forms. A mean and a standard deviation are always those of the input itself.
_DISTRIBUTIONS: dict[str, dict[str, Callable[..., Any]]] = {
    "normal": {"MEAN:SD": stats.norm, "MEAN:SD:LOW:HIGH": _truncated_normal},
    "lognormal": {"MEAN:SD": _lognormal},
    "gumbel": {"MEAN:SD": _gumbel},
    "gamma": {"MEAN:SD": lambda mean, sd: stats.gamma((mean / sd) ** 2, scale=sd * abs(sd) / mean)},
    "weibull": {"SHAPE:SCALE": lambda shape, scale: stats.weibull_min(shape, scale=scale)},
    "exponential": {"MEAN": lambda mean: stats.expon(scale=mean)},
    "triangular": {"LOW:MODE:HIGH": lambda a, c, b: stats.triang((c - a) / (b - a), a, b - a)},
    "beta": {"A:B": stats.beta, "A:B:LOW:HIGH": lambda a, b, lo, hi: stats.beta(a, b, lo, hi - lo)},
    "uniform": {"LOW:HIGH": lambda low, high: stats.uniform(low, high - low)},
    "poisson": {"MEAN": lambda mean: stats.poisson(mean if mean < _LARGEST_COUNT else np.nan)},
}


def _number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if abs(value) <= LARGEST_TABLE_VALUE else None


def _distribution(family: str, parameters: Sequence[str]) -> InputType:
    forms, numbers = _DISTRIBUTIONS[family], list(map(_number, parameters))
    make = {len(form.split(":")): make for form, make in forms.items()}.get(len(numbers))
    if make is not None and None not in numbers:
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            distribution = make(*numbers)
            distribution.stated_as = f"{family}({', '.join(f'{x:.15g}' for x in numbers)})"
            return as_type(distribution, family)
    ways = " or ".join(f"{family}:{form}" for form in forms)
    raise PlanningError(f"that is no {family} distribution. Write {ways}, with valid numbers.")


def _levels(text: str) -> Categorical | None:
    """Read levels between commas, as numbers if all of them are.

    Reports put a bar between levels, so one here is refused and not taken as part of a name.
    """
    cells = [cell.strip() for cell in text.split(",")]
    if "|" in text or not all(cells):
        return None
    numbers = [number for cell in cells if (number := _number(cell)) is not None]
    if len(numbers) < len(cells):
        return Categorical(cells)
    return Categorical(map(int, numbers) if all(x.is_integer() for x in numbers) else numbers)


def _fidelity(levels: Sequence[Any], costs: Sequence[Any] | None, top: Any = None) -> Fidelity:
    if costs is None:
        return Fidelity(top, levels=levels)
    if len(costs) != len(Categorical(levels).levels):
        raise PlanningError(
            f"there are {len(levels)} levels and {len(costs)} costs. Give each one."
        )
    return Fidelity(top, costs=dict(zip(levels, costs, strict=True)))


def _fidelity_text(lists: Sequence[str]) -> Fidelity | None:
    """Read LEVEL,LEVEL and any COST,COST."""
    if len(lists) > 2 or (levels := _levels(lists[0])) is None:
        return None
    cells = lists[1].split(",") if len(lists) > 1 else None
    return _fidelity(
        levels.levels, cells and [_number(c) if _number(c) is not None else c for c in cells]
    )


def _fidelity_table(name: str, table: dict[str, Any]) -> Fidelity:
    levels, costs = table.get("fidelity"), table.get("costs")
    are_lists = isinstance(levels, list) and isinstance(costs, list | None)
    if levels is None or not are_lists or set(table) - {"fidelity", "costs", "top"}:
        raise PlanningError(
            f"{name} is a table, and so a fidelity. Write it as in {{ fidelity = [5, 40], costs = "
            "[1, 25] }, where the costs may be left out, and top may name the level to predict."
        )
    try:
        return _fidelity(levels, costs, table.get("top"))
    except PlanningError as error:
        raise PlanningError(f"{name}: {error}") from None


def _from_text(text: str) -> InputType | None:
    """Read what follows NAME=, or return None if it has no known form."""
    parts = [part.strip() for part in text.lower().split(":")]
    family = parts[0].partition("(")[0].strip()
    if family in _DISTRIBUTIONS and re.search("[:(]", text):
        return _distribution(family, parts[1:])
    if family == "fidelity" and len(parts) > 1:
        return _fidelity_text(text.split(":")[1:])
    if (held := _number(text)) is not None:
        # A program is told 4 or 4.0 as the user wrote it, since it may read only one of them.
        held = int(held) if re.fullmatch(r"\s*[-+]?\d{1,15}\s*", text) else held
        return Range(held, held)
    if parts == ["share"]:
        return Share()
    if len(parts) == 1:
        return _levels(text) if "," in text else None
    low, high = map(_number, parts[:2])
    make = _RANGE_TYPES.get(tuple(sorted(parts[2:])))
    if make is None or low is None or high is None or low >= high:
        return None
    return make(low, high)


def read_range(name: str, value: Any) -> InputType:
    """Read text such as "2:8:whole", a number, a list of two numbers or of levels, or a table."""
    text = str(value) if type(value) in (int, float) else value
    if isinstance(value, dict):
        return _fidelity_table(name, value)
    if isinstance(value, list):
        if value and all(isinstance(level, str) for level in value):
            return Categorical(value)
        text = ":".join(map(str, value))
    stated = f"{name}={value}" if name else value
    try:
        input_type = _from_text(text) if name and isinstance(text, str) else None
    except PlanningError as error:
        raise PlanningError(f"{stated}: {error}") from None
    if input_type is None:
        raise PlanningError(f"{stated} is not a range. {_HOW_TO_WRITE}")
    return input_type


def read_bounds(arguments: Sequence[str]) -> dict[str, InputType]:
    """Read the inputs of --bounds, in the order in which they were given."""
    inputs = {}
    for argument in arguments:
        name, _, text = argument.strip().rpartition("=")
        # A name may hold a comma or an equals sign, but not a whole NAME=RANGE and a comma.
        if re.search(".=.*,", name):
            raise PlanningError(f"{argument} names several inputs. Put a space between them.")
        inputs[name] = read_range(name, text)
    return inputs


def read_correlations(arguments: Sequence[str]) -> dict[tuple[str, str], float]:
    """Read the pairs of --correlation."""
    pairs = {}
    for argument in arguments:
        names, _, text = argument.rpartition("=")
        pair, rho = tuple(name.strip() for name in names.split(",")), _number(text)
        if len(pair) != 2 or rho is None:
            raise PlanningError(f"--correlation {argument}: write two inputs, as in load,span=0.6.")
        pairs[pair] = rho
    return pairs
