"""Where a file breaks its schema, so that its reader can say so in the user's terms."""

import re
from dataclasses import dataclass

from msgspec import ValidationError

# msgspec gives the place of an error only in its message.
_MESSAGE = re.compile(
    r"(?:Object missing required field `(?P<missing>.*?)`"
    r"|Object contains unknown field `(?P<unknown>.*?)`"
    r"|.*?)"
    r"(?: - at `\$\.?(?P<path>[^`]*)`)?",
    re.DOTALL,
)


@dataclass(frozen=True)
class Violation:
    """A missing key, an unknown key, or else a bad value, at a path such as "outputs[0].model"."""

    path: str
    missing_key: str | None
    unknown_key: str | None


def read_violation(error: ValidationError) -> Violation:
    parts = _MESSAGE.fullmatch(str(error))
    assert parts is not None
    return Violation(parts["path"] or "", parts["missing"], parts["unknown"])
