"""Reads the arguments of `Calibration`, in any of their layouts, as a list of cells."""

import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_MEASUREMENTS
from gp_planning._space.names import columns_named, name_key

Key = str | int
Columns = dict[Key, list[Any]]

# The columns of a table that has a row for each measurement, with the other names for them.
_ROLES = {
    "output": ("output", "quantity", "name"),
    "value": ("value", "measured", "observed"),
    "sd": ("sd", "std", "sigma"),
    "low": ("low", "lower", "min"),
    "high": ("high", "upper", "max"),
    "discrepancy": ("discrepancy",),
}
# In a table with a row for each experiment, such a column has the sd of another.
_SD_OF = re.compile(r"(.+?)[\s_.-]+\(?(?:sd|std)\)?|(?:sd|std)[\s_.(-]+(.+?)\)?", re.I)


@dataclass(frozen=True)
class Cell:
    """A value or a (low, high) range, in some `row` and under the name or number of its column.

    Unless it `is_output` for certain, it may be the setting of an input. `sd_column` is that of
    its table which holds its sd.
    """

    row: int
    key: Key
    value: Any
    is_output: bool = False
    sd: float | None = None
    discrepancy: float = 0.0
    sd_column: Key | None = None

    @property
    def is_range(self) -> bool:
        return isinstance(self.value, tuple)

    @property
    def name(self) -> str:
        return repr(self.key) if isinstance(self.key, str) else f"output {self.key}"

    def check_measured(self) -> None:
        """Refuse a cell that cannot be the measurement of an output."""
        ends: Any = self.value if self.is_range else (self.value,)
        is_numeric = all(map(_is_number, ends)) and len(ends) == 1 + self.is_range
        if not is_numeric or not np.isfinite(ends).any() or np.isnan(ends).any():
            raise PlanningError(
                f"The measurement of {self.name} is {self.value!r}. Give a number, or a range as "
                "(low, high), of which one end may be infinite."
            )
        if self.is_range and not ends[0] < ends[1]:
            fault = "upside down" if ends[0] > ends[1] else "empty"
            raise PlanningError(
                f"The range of {self.name}, {ends[0]:g} to {ends[1]:g}, is {fault}. Give its lower "
                "end first, and then a greater one."
            )
        if not self.is_range and (self.sd is None or not (self.sd or self.discrepancy)):
            raise PlanningError(
                f"The measurement of {self.name}, {self.value:g}, has no sd. Give it a positive "
                "one, or give a range in its place, which in Python is a tuple (low, high)."
            )


def role_of(name: Key) -> str | None:
    """Say what a column of this name holds, in a table with a row for each measurement."""
    return next((role for role, names in _ROLES.items() if name_key(str(name)) in names), None)


def is_by_measurement(names: Iterable[Key]) -> bool:
    """Tell whether a table with these columns has a row for each measurement."""
    roles = set(map(role_of, names))
    return "output" in roles and bool(roles & {"value", "low", "high"})


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_empty(value: Any) -> bool:
    import pandas as pd

    return not isinstance(value, tuple) and bool(np.all(pd.isna(value)))


def _plain(value: Any) -> Any:
    """Turn an array, a series or a tensor into lists of Python's own values."""
    return value.tolist() if hasattr(value, "tolist") else value


def _named_columns(given: Any) -> list[tuple[Any, Any]] | None:
    """Pair each name of a table, a mapping or a list of rows with its cell or its cells."""
    if hasattr(given, "items"):
        return list(given.items())
    if hasattr(given, "columns"):
        return [(name, list(given[name])) for name in given.columns]
    if isinstance(given, Sequence) and given and all(isinstance(row, Mapping) for row in given):
        names = dict.fromkeys(name for row in given for name in row)
        return [(name, [row.get(name) for row in given]) for name in names]
    return None


def _columns(given: Any) -> tuple[Columns, bool]:
    """Arrange the measurements as columns of one length, and say if they are a table."""
    if (pairs := _named_columns(given)) is None:
        if isinstance(given, str) or hasattr(given, "__fspath__"):
            raise PlanningError(
                f"{str(given)!r} is no table of measurements. Read the file, as with "
                "pandas.read_csv, and pass that."
            )
        return dict(enumerate(np.atleast_2d(np.array(_plain(given), object)).T.tolist())), False
    cells = {_plain(key): _plain(value) for key, value in pairs}
    if len(cells) < len(pairs):
        keys = [key for key, _ in pairs]
        raise PlanningError(f"The column {max(keys, key=keys.count)!r} is there twice. Keep one.")
    lengths = {len(value) for value in cells.values() if isinstance(value, list)}
    if len(lengths) > 1:
        raise PlanningError(
            "The columns of the measurements differ in length. Give each experiment a row, with "
            "NaN for what it did not measure."
        )
    count = max(lengths, default=1)
    columns = {key: one if isinstance(one, list) else [one] * count for key, one in cells.items()}
    return columns, bool(lengths)


def _by_measurement(columns: Columns) -> Iterator[Cell]:
    """Read a table whose rows each name an output. Its other columns are settings."""
    roles = {role_of(key): key for key in columns if role_of(key)}
    if len(roles) < len(named := list(filter(role_of, columns))):
        raise PlanningError(f"Two of the columns {named} mean the same. Keep one of them.")
    for row, output in enumerate(columns[roles["output"]]):
        own = {role: columns[key][row] for role, key in roles.items()}
        own = {role: value for role, value in own.items() if not _is_empty(value)}
        if not own:
            continue
        if _is_empty(output):
            raise PlanningError(f"Measurement {row + 1} names no output. Name it, or remove it.")
        if ("value" in own) == ("low" in own or "high" in own):
            raise PlanningError(
                f"The measurement of {output!r} needs a value with its sd, or else a range. Give "
                "one of the two."
            )
        value = own.get("value", (own.get("low", -np.inf), own.get("high", np.inf)))
        spreads = own.get("sd"), own.get("discrepancy", 0.0), roles.get("sd")
        yield Cell(row, output, value, True, *spreads)
        yield from (Cell(row, key, columns[key][row]) for key in columns if not role_of(key))


def _by_experiment(columns: Columns) -> Iterator[Cell]:
    """Read a table with a column for each output or setting, and any for their sds."""
    names, sds = list(map(str, columns)), dict[Key, Key]()
    for key in columns:
        match = _SD_OF.fullmatch(str(key))
        if match and (places := columns_named(match[1] or match[2], names)):
            sds[list(columns)[places[0]]] = key
    shared = next((key for key in columns if name_key(str(key)) == "sd"), None)
    for key, values in columns.items():
        if key != shared and key not in sds.values():
            source = sds.get(key, shared)
            for row, value in enumerate(values):
                sd = (
                    None
                    if source is None or _is_empty(columns[source][row])
                    else columns[source][row]
                )
                yield Cell(row, key, value, key in sds or isinstance(value, tuple), sd, 0.0, source)


def _stated(columns: Columns, is_table: bool) -> Iterator[Cell]:
    if is_table:
        return (_by_measurement if is_by_measurement(columns) else _by_experiment)(columns)
    return (Cell(row, key, x, True) for key in columns for row, x in enumerate(columns[key]))


def _as_sd(given: Any, name: str, cell: Cell) -> float | None:
    """Check an sd or a discrepancy, which may be a share of the cell's size, such as "5%"."""
    if _is_empty(given):
        return None
    amount = given
    if isinstance(given, str) and (share := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", given)):
        ends = [end for end in np.atleast_1d(cell.value) if _is_number(end) and np.isfinite(end)]
        amount = float(share[1]) / 100 * abs(sum(ends)) / max(len(ends), 1)
    if not _is_number(amount) or not 0 <= amount < np.inf:
        raise PlanningError(
            f"The {name} of {cell.name} is {given!r}. Give a number that is not negative, or a "
            "share such as '5%'."
        )
    return float(amount)


def _spread_over(
    given: Any, name: str, cells: list[Cell], every: list[Cell]
) -> list[tuple[Any, bool]]:
    """Give each cell its part of `sd` or `discrepancy`, and say if that named its column.

    `every` has the empty cells too, which count in its shape.
    """
    keys, n_rows = list(dict.fromkeys(cell.key for cell in every)), 1 + max(c.row for c in every)
    pairs = _named_columns(given)
    if pairs is not None and (not hasattr(given, "tolist") or isinstance(pairs[0][0], str)):
        own: dict[Key, Any] = {}
        for key, value in pairs:
            places = columns_named(str(key), list(map(str, keys)))
            if not places:
                raise PlanningError(
                    f"{name} names {key!r}, which was not measured. Check the name."
                )
            own[keys[places[0]]] = _broadcast(value, (n_rows,), name)
        return [(own[c.key][c.row], True) if c.key in own else (None, False) for c in cells]
    values = np.array(_plain(given), dtype=object)
    if values.ndim == 1 and n_rows > 1 and isinstance(keys[0], str):
        values = values[:, None]
    table = _broadcast(values, (n_rows, len(keys)), name)
    place = {key: j for j, key in enumerate(keys)}
    return [(table[cell.row, place[cell.key]], False) for cell in cells]


def _broadcast(values: Any, shape: tuple[int, ...], name: str) -> Any:
    try:
        return np.broadcast_to(np.array(_plain(values), dtype=object), shape)
    except ValueError:
        raise PlanningError(
            f"{name} does not have the shape of the measurements. Give one number, one for each "
            "row of a table, or a mapping from the outputs' names."
        ) from None


def array_width(measurements: Any) -> int | None:
    """Count the outputs that an array speaks for. Measurements with names may leave any out."""
    return None if _named_columns(measurements) is not None else len(_columns(measurements)[0])


def read_cells(measurements: Any, sd: Any, discrepancy: Any) -> list[Cell]:
    """List what was stated. A table's own sd or discrepancy goes before the argument.

    An empty cell of a table or of an array was not measured.
    """
    columns, is_table = _columns(measurements)
    every = list(_stated(columns, is_table))
    may_be_empty = is_table or array_width(measurements) is not None
    cells = [cell for cell in every if not (may_be_empty and _is_empty(cell.value))]
    n_values = sum(cell.is_output for cell in cells) or len(cells)
    if not 0 < n_values <= MAX_MEASUREMENTS:
        raise PlanningError(
            f"There are {n_values:,} measurements. Give from 1 to {MAX_MEASUREMENTS:,}, as in "
            "Calibration({'peak': 3.1}, sd=0.1), and average any that are near each other."
        )
    sds, discrepancies = (
        _spread_over(sd, "sd", cells, every),
        _spread_over(discrepancy, "discrepancy", cells, every),
    )
    for j, (cell, (own_sd, is_named), (gap, _)) in enumerate(
        zip(cells, sds, discrepancies, strict=True)
    ):
        if cell.is_range and (cell.sd is not None or is_named):
            raise PlanningError(
                f"{cell.name} has both a range and an sd. Leave one out, or soften the range's "
                "ends with a discrepancy."
            )
        cells[j] = replace(
            cell,
            is_output=cell.is_output or is_named,
            sd=None
            if cell.is_range
            else _as_sd(own_sd if cell.sd is None else cell.sd, "sd", cell),
            discrepancy=_as_sd(cell.discrepancy or gap, "discrepancy", cell) or 0.0,
        )
        if cells[j].is_output:
            cells[j].check_measured()
    return cells
