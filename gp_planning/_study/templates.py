"""Gives a program its inputs: places in double braces, their rounding, and the files of a run.

A format may drop digits. So points are first moved to values that every format writes exactly, and
the program, the log and the model all have the same value.
"""

import hashlib
import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.files import GUESSED_ENCODINGS, encoding_of
from gp_planning._base.findings import listed
from gp_planning._base.types import Array
from gp_planning._space.constraints import Mixture
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.region import Region
from gp_planning._space.types import InputType
from gp_planning._study.program_output import PRINTED

# What a template may ask for beside the inputs.
_OWN_NAMES = ("run", "seed")
# Text without braces, or a name whose format has some. Other nested braces are the program's.
_PLACE = re.compile(r"\{\{([^{}]{1,500}|\s*\w+:[\w.<>^]*(?:\{\w*\}[\w.]*)+\s*)\}\}")
# Python's format specification, without what would change the number: % and thousands' separators.
_SPECIFICATION = re.compile(
    r"(?:(?P<fill>.)?(?P<align>[<>^]))?(?P<flags>[-+ ]?#?)(?P<zero>0?)(?P<width>\d{0,3})"
    r"(?P<precision>(?:\.\d{1,3})?)(?P<type>[defgsEFG]?)"
)
# A name by itself, or with the format of a number, is meant for us even if it is no input's.
_MEANT = re.compile(r"\s*[^\W\d]\w*(:[<>^]?[-+ ]?#?\d*(\.\d+)?[defgEFG])?\s*")
_ITS_OWN = "A file whose braces are its own can be used by its full path instead."

# Rounding may move a value by this share of its range, which leaves about fifty values to run. On
# a coarser grid, the error between its values would go unmeasured.
_LARGEST_MOVE = 0.01
# Formats are tried at this many values across a range, and as many towards each end and zero.
_PROBES = 200
_TOWARDS = np.geomspace(1e-12, 1, _PROBES)
# Files are scanned in blocks of this many bytes. Text that fits in one travels with the runs.
_BLOCK = 20_000_000
# Blocks overlap by more than the longest place.
_OVERLAP = 1000
# Every byte that is not filled in stays as it was, even if the encoding has no letter for it.
_LOSSLESS = "surrogateescape"
_RUN_FOLDER = re.compile(r"run-\d{4,}(-\d+)?")


def places(text: str) -> tuple[str, ...]:
    """List what stands between double braces, each once."""
    return tuple(dict.fromkeys(_PLACE.findall(text)))


def _split_place(place: str, names: Collection[str]) -> tuple[str, str] | None:
    """Split a place into its name and format, or return None if it is not one to fill in."""
    if place.strip() in names:
        return place.strip(), ""
    name, _, specification = place.strip().rpartition(":")
    is_ours = name.strip() in names and _SPECIFICATION.fullmatch(specification)
    return (name.strip(), specification) if is_ours else None


def _with_point(value: float, parts: re.Match[str]) -> str:
    """Format a float that would lack a point, as Fortran's F10.3 reads 1e-05 as 1e-08."""
    text = format(value, parts["flags"] + parts["precision"] + parts["type"])
    text = re.sub(r"\d+", r"\g<0>.0", text, count=1)
    if parts["zero"] and not parts["align"]:
        return text.zfill(int(parts["width"] or 0))
    return format(text, f"{parts['fill'] or parts['zero']}{parts['align'] or '>'}{parts['width']}")


def _formatted(value: Any, specification: str) -> str:
    """Format a value. A float keeps its point, unless the format is `d` or `f`."""
    parts = _SPECIFICATION.fullmatch(specification)
    assert parts is not None
    is_float = isinstance(value, float)
    if is_float and parts["type"] == "d" and value.is_integer():
        return format(int(value), specification)
    text = format(value, specification)
    if is_float and "." not in text and parts["type"] not in ("f", "F"):
        return _with_point(value, parts)
    return text


def filled(text: str, values: Mapping[str, Any]) -> str:
    """Fill in the places in one pass, so that no value is taken for a place."""

    def replacement(match: re.Match[str]) -> str:
        parts = _split_place(match[1], values)
        return match[0] if parts is None else _formatted(values[parts[0]], parts[1])

    return _PLACE.sub(replacement, text)


@dataclass(frozen=True)
class Slot:
    """A place that is filled in: in a file with an `encoding`, or else in the command."""

    name: str
    specification: str
    where: str
    encoding: str | None = None

    def __str__(self) -> str:
        place = f"{self.name}:{self.specification}" if self.specification else self.name
        return "{{" + place + "}}"

    def refusal(self, value: Any, problem: str) -> PlanningError:
        return PlanningError(f"{self} in {self.where} cannot hold {value!r}: {problem}")

    def received(self, value: Any) -> Any:
        """Return the value that a program reads here, and refuse one that does not fit."""
        try:
            text = _formatted(value, self.specification)
            text.encode(self.encoding or "utf-8", _LOSSLESS)
            read = value if isinstance(value, str | bool) else float(text)
        except UnicodeError:
            raise self.refusal(value, "the file's encoding lacks it. Save it as UTF-8.") from None
        except (ValueError, TypeError):
            raise self.refusal(value, "the format is for other values. Change it.") from None
        parts = _SPECIFICATION.fullmatch(self.specification)
        assert parts is not None
        if self.encoding and parts["width"] and len(text) > int(parts["width"]):
            raise self.refusal(
                value,
                f"{text} takes {len(text)} columns, and would shift what follows. Use a format "
                "that fits, such as one with an exponent, or leave the width out if the program "
                "needs none.",
            )
        if isinstance(value, str) and value not in text:
            raise self.refusal(value, f"it is cut to {text!r}. Leave the precision out.")
        return read


def slots(
    text_places: Collection[str], where: str, encoding: str | None, inputs: Collection[str]
) -> list[Slot]:
    """List the places of a text that are filled in, and refuse any other that seems meant to be."""
    names, known = (*inputs, *_OWN_NAMES), []
    mentioned = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, names))})(?!\w)")
    for place in text_places:
        if parts := _split_place(place, names):
            known.append(Slot(*parts, where, encoding))
        elif named := mentioned.search(place):
            raise PlanningError(
                f"{where} has {{{{{place}}}}}, which cannot be filled in. Write "
                f"{{{{{named[0]}}}}}, or with a format {{{{{named[0]}:10.3f}}}}, and leave any "
                f"arithmetic to the program. {_ITS_OWN}"
            )
        elif _MEANT.fullmatch(place):
            raise PlanningError(
                f"{where} has {{{{{place}}}}}, and the inputs are {listed(inputs)}. Mend that "
                f"name. {_ITS_OWN}"
            )
    return known


def _rounded(x: Array, slots: Sequence[Slot]) -> Array:
    """Round (n,) values by each format in turn, so that all of them write the result exactly."""
    values = x.tolist()
    for slot in slots:
        values = [slot.received(value) for value in values]
    return np.array(values, dtype=float)


def _rounded_within(x: Array, input_type: InputType, slots: Sequence[Slot]) -> Array:
    """Round to the nearest value, or inwards where that one is outside the input's range."""
    rounded, inwards = _rounded(x, slots), (input_type.low + input_type.high) / 2 - x
    for step in _TOWARDS:
        if not (is_out := input_type.contains(x) & ~input_type.contains(rounded)).any():
            break
        rounded[is_out] = _rounded(input_type.snap(x + step * inwards)[is_out], slots)
    return rounded


def _balanced(row: Array, mixture: Mixture, region: Region, slots: list[list[Slot]]) -> Array:
    """Restore a mixture's sum after rounding, through the largest share that can take the rest."""
    axes = list(mixture.axes)
    for axis in sorted(axes, key=lambda axis: -row[axis]):
        moved = row.copy()
        moved[[axis]] = _rounded(row[[axis]] + mixture.total - row[axes].sum(), slots[axis])
        if mixture.holds(moved[None, axes])[0] and region.types[axis].contains(moved[[axis]])[0]:
            return moved
    return row


def rounded_points(X: Array, region: Region, slots: Sequence[Slot]) -> Array:
    """Return the (n, d) points as the program will read them."""
    formats = [
        [slot for slot in slots if slot.name == name and slot.specification]
        for name in region.labels
    ]
    rounded = X.copy()
    for axis, input_type in enumerate(region.types):
        if formats[axis] and not input_type.is_nominal:
            rounded[:, axis] = _rounded_within(X[:, axis], input_type, formats[axis])
    for mixture in region.mixtures:
        for i in np.flatnonzero((rounded != X)[:, mixture.axes].any(axis=1)):
            rounded[i] = _balanced(rounded[i], mixture, region, formats)
    return rounded


def _too_coarse(slot: Slot, value: float) -> PlanningError:
    return slot.refusal(
        value,
        f"the program would read {slot.received(value)!r}. Give it more digits or an exponent, as "
        f"in {{{{{slot.name}:.6e}}}}, or no format.",
    )


def _probes(input_type: InputType) -> Array:
    """List values all over a range, and near its ends and zero, where formats change their form."""
    across = input_type.from_unit(np.concatenate([np.arange(_PROBES) * 0.5**0.5 % 1, _TOWARDS]))
    small = np.concatenate([input_type.low * _TOWARDS, input_type.high * _TOWARDS])
    return np.concatenate([[input_type.high, input_type.low], across, input_type.snap(small)])


def check_range(slot: Slot, input_type: InputType) -> None:
    """Refuse a format that some value of the input overflows, or that rounds it too far."""
    if isinstance(input_type, Fidelity) and input_type.ladder:
        check_values(slot, list(input_type.ladder), 0.0)
        return
    if input_type.is_nominal and input_type.support is not None:
        check_values(slot, input_type.decode(input_type.support[0]).tolist(), 0.0)
        return
    if input_type.low == input_type.high:
        check_values(slot, [input_type.low], 0.0)
        return
    x = _probes(input_type)
    read = np.array([slot.received(value) for value in input_type.decode(x).tolist()])
    moves = np.abs(input_type.to_unit(read) - input_type.to_unit(x))
    if not input_type.is_continuous:
        moves[~input_type.contains(_rounded_within(x, input_type, [slot]))] = np.inf
    if moves.max() > _LARGEST_MOVE:
        raise _too_coarse(slot, float(x[moves.argmax()]))


def check_values(slot: Slot, values: Sequence[object], share: float = _LARGEST_MOVE) -> None:
    """Refuse a format that moves any value by over a `share` of their span, or of its size."""
    pairs = [(value, slot.received(value)) for value in values]
    numbers = [(value, read) for value, read in pairs if isinstance(value, int | float)]
    span = np.ptp([float(value) for value, _ in numbers] or [0])
    for value, read in numbers:
        if abs(read - value) > share * (span or abs(value)):
            raise _too_coarse(slot, value)


@dataclass(frozen=True)
class InputFile:
    """A file and its `name` in a run's folder.

    The `data` of a template or a small text is held, so that a worker needs no shared disk for it
    and a later edit changes no study half way. Any other file is copied from its `source`. Only a
    template has an `encoding`; the `places` of any other file are bytes that look like one.
    """

    source: Path
    name: Path
    mode: int
    digest: str
    places: tuple[str, ...] = ()
    data: bytes | None = None
    encoding: str | None = None

    @property
    def text(self) -> str:
        """Return the text of a template, and nothing for any other file."""
        return self.data.decode(self.encoding, _LOSSLESS) if self.data and self.encoding else ""

    def slots(self, inputs: Sequence[str]) -> list[Slot]:
        """List the places that are filled in, and refuse an input's place in a binary file."""
        if self.encoding:
            return slots(self.places, self.name.as_posix(), self.encoding, inputs)
        for place in self.places:
            if _split_place(place, inputs):
                raise PlanningError(
                    f"{self.name} has {{{{{place}}}}}, but is not text and so cannot be filled in. "
                    "Save it as UTF-8 text, or use it by its full path if the braces are its own."
                )
        return []

    def contents(self, values: Mapping[str, Any]) -> bytes | None:
        """Return the bytes that a run is given, or None if they are a copy of the source."""
        if self.encoding and any(_split_place(place, values) for place in self.places):
            return filled(self.text, values).encode(self.encoding, _LOSSLESS)
        return self.data

    def write(self, folder: Path, values: Mapping[str, Any]) -> None:
        target = folder / self.name
        if (data := self.contents(values)) is None:
            shutil.copyfile(self.source, target)
        else:
            target.write_bytes(data)
        target.chmod(self.mode)


def _as_template(file: InputFile) -> InputFile:
    """Load a file that has braces as a template, unless it is binary."""
    with file.source.open("rb") as stream:
        data = stream.read(_BLOCK)
        encoding = encoding_of(data)
        is_text = encoding and "\0" not in data.decode(encoding)
        if is_text and (rest := stream.read()):  # A large binary file is never read whole.
            data += rest
            encoding = encoding_of(data)
    # Names and levels must be spelt as the rest of a UTF-8 deck is, even if it has a stray byte.
    if encoding in GUESSED_ENCODINGS and not data.decode(errors="ignore").isascii():
        encoding = "utf_8"
    template = replace(file, data=data, encoding=encoding)
    if encoding is None or "\0" in (text := template.text):
        return file
    return replace(template, places=places(text))


def _input_file(source: Path, name: Path) -> InputFile:
    """Hash a file and scan it for places, a block at a time."""
    digest, letters, block = hashlib.sha256(), "", b""
    seen: list[str] = []
    has_braces = False
    with source.open("rb") as stream:
        for block in iter(lambda: stream.read(_BLOCK), b""):
            digest.update(block)
            # Without its zero bytes, UTF-16 shows its braces as any other encoding does.
            letters = letters[-_OVERLAP:] + block.replace(b"\0", b"").decode("latin-1")
            has_braces |= "{{" in letters
            seen += places(letters)
    stat = source.stat()
    data = block if stat.st_size <= _BLOCK and b"\0" not in block else None
    file = InputFile(source, name, stat.st_mode & 0o777, digest.hexdigest(), tuple(seen), data)
    return _as_template(file) if has_braces else file


def _walk(source: Path, name: Path, above: tuple[Path, ...]) -> Iterator[tuple[Path, Path]]:
    """Yield the source and the name of everything in a tree, through links, but for old runs."""
    yield source, name
    if not source.is_dir():
        return
    if any(parent.is_relative_to(source.resolve()) for parent in above):
        raise PlanningError(f"files has {name}, a link to a folder that holds it. Remove the link.")
    for path in sorted(source.iterdir()):
        if not (_RUN_FOLDER.fullmatch(path.name) and (path / PRINTED).exists()):
            yield from _walk(path, name / path.name, (*above, source.resolve()))


def _within(entry: Path, base: Path) -> Iterator[tuple[Path, Path]]:
    """Walk an entry of `files`. One below `base` keeps its place, and others land at the top."""
    source = Path(os.path.abspath(base / entry.expanduser()))
    is_below = not entry.is_absolute() and source.is_relative_to(base)
    if base.is_relative_to(source):
        raise PlanningError(f"files has {entry}, which holds the study itself. List its files.")
    if not (source.is_file() or source.is_dir()):
        raise PlanningError(f"files has {entry}, but there is no file {source}. Check its name.")
    return _walk(source, source.relative_to(base) if is_below else Path(source.name), ())


@dataclass(frozen=True)
class Case:
    """All that a run's folder starts with. The `links` lead to files that do not exist yet."""

    files: tuple[InputFile, ...]
    folders: tuple[Path, ...]
    links: Mapping[Path, Path]

    def without(self, unwanted: Sequence[InputFile]) -> "Case":
        names = {file.name for file in unwanted}
        return replace(self, files=tuple(file for file in self.files if file.name not in names))

    def write(self, folder: Path, values: Mapping[str, Any]) -> None:
        for name in self.folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name, target in self.links.items():
            (folder / name).symlink_to(target)
        for file in self.files:
            file.write(folder, values)


def read_case(files: Sequence[Any], base: Path) -> Case:
    """Read the files and the contents of the folders, whose names count from `base`."""
    sources: dict[Path, Path] = {}
    try:
        for source, name in (pair for entry in files for pair in _within(Path(entry), base)):
            if sources.setdefault(name, source) != source and not source.is_dir():
                raise PlanningError(f"files has two that are called {name}. Rename one.")
        return Case(
            tuple(_input_file(path, name) for name, path in sources.items() if path.is_file()),
            tuple({name if path.is_dir() else name.parent for name, path in sources.items()}),
            {name: path.readlink() for name, path in sources.items() if not path.exists()},
        )
    except OSError as error:
        raise PlanningError(
            f"files has {error.filename}, which cannot be read ({error.strerror}). Mend or move it."
        ) from None
