"""The places between double braces, and the text that a value becomes in each."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import listed

# What a template may ask for beside the inputs.
OWN_NAMES = ("run", "seed")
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


def places(text: str) -> tuple[str, ...]:
    """What stands between double braces, without repeats."""
    return tuple(dict.fromkeys(_PLACE.findall(text)))


def split_place(place: str, names: Collection[str]) -> tuple[str, str] | None:
    """The name and the format specification, or None if the place is not one to fill in."""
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

    def replacement(found: re.Match[str]) -> str:
        parts = split_place(found[1], values)
        return found[0] if parts is None else _formatted(values[parts[0]], parts[1])

    return _PLACE.sub(replacement, text)


@dataclass(frozen=True)
class Slot:
    """A place that is filled in: in a file with an `encoding`, or else in the command."""

    name: str
    specification: str
    where: str
    encoding: str | None = None

    def __str__(self) -> str:
        return f"{{{{{self.name}{':' * bool(self.specification)}{self.specification}}}}}"

    def refusal(self, value: Any, problem: str) -> PlanningError:
        return PlanningError(f"{self} in {self.where} cannot hold {value!r}: {problem}")

    def received(self, value: Any) -> Any:
        """The value that a program reads here. One that does not fit is refused."""
        try:
            text = _formatted(value, self.specification)
            text.encode(self.encoding or "utf-8", "surrogateescape")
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
    found: Collection[str], where: str, encoding: str | None, inputs: Collection[str]
) -> list[Slot]:
    """The places of one text that are filled in. Any other that seems meant to be is refused."""
    names, known = (*inputs, *OWN_NAMES), []
    mentioned = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, names))})(?!\w)")
    for place in found:
        if parts := split_place(place, names):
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
