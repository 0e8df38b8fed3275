"""Reads the log of a stepped SPICE run, which has its inputs and each measurement apart."""

import re

from gp_planning._base.errors import PlanningError
from gp_planning._cli.tables.cells import Row

_STEP = re.compile(r"^\.step((?: +[^\s=]+=\S+)+)[ \r]*$", re.MULTILINE | re.IGNORECASE)
_MEASUREMENT = re.compile(r"^Measurement: *(.*)\n(.*)\n((?: *\d+\t.*\n?)+)", re.MULTILINE)


def stepped_rows(text: str) -> tuple[list[Row], int] | None:
    """A header and a row for each step, and the number of measurements. None for any other text."""
    if ".step" not in text or not (steps := list(_STEP.finditer(text))):
        return None
    settings = [dict(pair.split("=", 1) for pair in step[1].split()) for step in steps]
    header, measured = list(settings[0]), list[dict[str, str]]()
    for name, titles, body in _MEASUREMENT.findall(text.replace("\r", "")):
        title = [*titles.strip().split("\t"), ""][1].strip()
        header.append(title if title and title not in header else name.strip())
        lines = [line.split("\t") for line in body.splitlines() if "\t" in line]
        measured.append({cells[0].strip(): cells[1].strip() for cells in lines})
    if not measured:
        raise PlanningError(
            "it has .step lines, but no table of measurements. Add a .meas line to the circuit."
        )
    rows, number, end = [(0, header)], 1, 0
    for k, (step, own) in enumerate(zip(steps, settings, strict=True), 1):
        number, end = number + text.count("\n", end, step.start()), step.start()
        inputs = [own.get(name, "").removesuffix("°C") for name in settings[0]]
        rows.append((number, inputs + [one.get(str(k), "") for one in measured]))
    return rows, len(measured)
