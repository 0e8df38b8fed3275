"""Turns bytes into text, and writes a file whole or not at all."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import from_bytes

from gp_planning._base.errors import PlanningError

# Left free, the detector takes a Western header such as "T (°C)" for another script. Of the
# encodings that fit, the one with the lowest rank is taken, and the detector settles a tie.
_ENCODING_RANKS = {
    "utf_8": 0,
    "cp1252": 1,
    "latin_1": 2,
    "utf_16": 3,
    "utf_16_le": 3,
    "utf_16_be": 3,
    "utf_32": 3,
}
# Any other code page passes for these, so the user is told when one is taken.
GUESSED_ENCODINGS = ("cp1252", "latin_1")
# The detector's own threshold suits prose, and rejects units and colour codes. This one rejects
# only the like of UTF-16 that is read a byte at a time, which scores 4.
_MESS_THRESHOLD = 3.0


class Decoded(NamedTuple):
    text: str
    encoding: str


def encoding_of(data: bytes) -> str | None:
    """Name the encoding of text, or return None for binary data."""
    matches = from_bytes(
        data,
        steps=1,
        chunk_size=2048,
        threshold=_MESS_THRESHOLD,
        cp_isolation=list(_ENCODING_RANKS),
        preemptive_behaviour=False,
    )
    return min((match.encoding for match in matches), key=_ENCODING_RANKS.__getitem__, default=None)


def decode(data: bytes, encoding: str | None = None) -> Decoded:
    """Decode bytes in the given encoding, or else as UTF-8, Windows-1252, UTF-16 or UTF-32.

    The text has no byte-order marks, which files that were joined have in the middle too, and no
    padding at its end.
    """
    if encoding := encoding or encoding_of(data):
        with suppress(UnicodeError, LookupError):
            return Decoded(data.decode(encoding).replace("\ufeff", "").rstrip("\x1a\0"), encoding)
    raise PlanningError(
        "it is not text in that encoding. Save it as CSV or xlsx, or pass --encoding."
    )


def write_through(path: Path, mode: str, data: bytes) -> None:
    """Write, and wait until the disk has it."""
    with path.open(mode) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _flush_folder(folder: Path) -> None:
    """Flush a folder where the system can, so that a power cut does not lose a new name."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_whole(path: Path, data: bytes) -> None:
    """Write a file that takes any old one's place only once it is whole. A link is followed."""
    if path.exists() and not path.is_file():  # A device or a pipe must not be replaced.
        path.write_bytes(data)
        return
    target = Path(os.path.realpath(path))
    part = target.with_name(f".{secrets.token_hex(4)}.part")
    try:
        if target.exists():
            target.open("ab").close()  # A file that is read-only stays as it is.
        write_through(part, "xb", data)
        if target.exists():
            shutil.copymode(target, part)
        part.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        part.unlink(missing_ok=True)
    _flush_folder(target.parent)
