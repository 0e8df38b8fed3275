"""The files and folders that are copied into each run's folder."""

import hashlib
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._base.files import file_encoding
from gp_planning._study.places import Slot, filled, places, slots, split_place
from gp_planning._study.printed import PRINTED

# Files are scanned in blocks of this many bytes. Text that fits in one travels with the runs.
_BLOCK = 20_000_000
# Blocks overlap by more than the longest place.
_OVERLAP = 1000
_RUN_FOLDER = re.compile(r"run-\d{4,}(-\d+)?")
# Every byte that is not filled in stays as it was, even if the encoding has no letter for it.
_LOSSLESS = "surrogateescape"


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
        """That of a template, and nothing for any other file."""
        return self.data.decode(self.encoding, _LOSSLESS) if self.data and self.encoding else ""

    def slots(self, inputs: Sequence[str]) -> list[Slot]:
        if self.encoding:
            return slots(self.places, self.name.as_posix(), self.encoding, inputs)
        for place in self.places:
            if split_place(place, inputs):
                raise PlanningError(
                    f"{self.name} has {{{{{place}}}}}, but is not text and so cannot be filled in. "
                    "Save it as UTF-8 text, or use it by its full path if the braces are its own."
                )
        return []

    def contents(self, values: Mapping[str, Any]) -> bytes | None:
        """What a run is given, or None if that is a copy of the source."""
        if self.encoding and any(split_place(place, values) for place in self.places):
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
    """The file with the places of its text, or as it was if it is binary."""
    encoding = file_encoding(file.source)
    try:
        with file.source.open(encoding=encoding, errors=_LOSSLESS) as stream:
            if any("\0" in block for block in iter(lambda: stream.read(_BLOCK), "")):
                return file
    except UnicodeError:
        return file
    file = replace(file, data=file.source.read_bytes(), encoding=encoding)
    return replace(file, places=places(file.text))


def _input_file(source: Path, name: Path) -> InputFile:
    digest, letters, block, found, has_braces = hashlib.sha256(), "", b"", list[str](), False
    with source.open("rb") as stream:
        for block in iter(lambda: stream.read(_BLOCK), b""):
            digest.update(block)
            # Without its zero bytes, UTF-16 shows its braces as any other encoding does.
            letters = letters[-_OVERLAP:] + block.replace(b"\0", b"").decode("latin-1")
            has_braces |= "{{" in letters
            found += places(letters)
    facts = source.stat()
    data = block if facts.st_size <= _BLOCK and b"\0" not in block else None
    file = InputFile(source, name, facts.st_mode & 0o777, digest.hexdigest(), tuple(found), data)
    return _as_template(file) if has_braces else file


def _walk(source: Path, name: Path, above: tuple[Path, ...]) -> Iterator[tuple[Path, Path]]:
    """The source and the name of everything in a tree, through links, but for old runs."""
    yield source, name
    if not source.is_dir():
        return
    if any(one.is_relative_to(source.resolve()) for one in above):
        raise PlanningError(f"files has {name}, a link to a folder that holds it. Remove the link.")
    for path in sorted(source.iterdir()):
        if not (_RUN_FOLDER.fullmatch(path.name) and (path / PRINTED).exists()):
            yield from _walk(path, name / path.name, (*above, source.resolve()))


def _within(entry: Path, base: Path) -> Iterator[tuple[Path, Path]]:
    """A file below `base` keeps its place there, and any other lands at the top."""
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
        names = {one.name for one in unwanted}
        return replace(self, files=tuple(one for one in self.files if one.name not in names))

    def write(self, folder: Path, values: Mapping[str, Any]) -> None:
        for name in self.folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name, target in self.links.items():
            (folder / name).symlink_to(target)
        for one in self.files:
            one.write(folder, values)


def read_case(files: Sequence[Any], base: Path) -> Case:
    """The files and the contents of the folders, whose names count from `base`."""
    found: dict[Path, Path] = {}
    try:
        for source, name in (pair for entry in files for pair in _within(Path(entry), base)):
            if found.setdefault(name, source) != source and not source.is_dir():
                raise PlanningError(f"files has two that are called {name}. Rename one.")
        return Case(
            tuple(_input_file(path, name) for name, path in found.items() if path.is_file()),
            tuple({name if path.is_dir() else name.parent for name, path in found.items()}),
            {name: path.readlink() for name, path in found.items() if not path.exists()},
        )
    except OSError as error:
        raise PlanningError(
            f"files has {error.filename}, which cannot be read ({error.strerror}). Mend or move it."
        ) from None
