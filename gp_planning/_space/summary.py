"""Each input of a region as plain data, for results and their reports."""

from dataclasses import dataclass
from typing import Any

from gp_planning._space.categorical import Categorical
from gp_planning._space.region import Region


@dataclass(frozen=True)
class InputSummary:
    """One input of the region that a result is about.

    Attributes
    ----------
    name
        The input's name.
    kind
        "continuous", "log", "integer", "categorical", "share", "distribution" or "fidelity".
    low, high
        Its range, which holds the bulk of an unbounded distribution. None for a categorical input.
    levels
        The levels of a categorical input.
    is_log
        Whether it is spread evenly in its logarithm, as an integer can be too.
    total
        What a share and the others of its mixture sum to.
    distribution
        A distribution's name and parameters.
    is_guessed
        Whether the type was read from the runs.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] * X["span"] ** 2)
    >>> first = gpp.diagnose(model).inputs[0]
    >>> first.name, first.kind, first.low, first.high
    ('load', 'continuous', 1.0, 9.0)
    """

    __module__ = "gp_planning"
    name: str
    kind: str
    low: float | None
    high: float | None
    levels: tuple[Any, ...] | None
    is_log: bool
    total: float | None
    distribution: str | None
    is_guessed: bool


def summarise(region: Region) -> tuple[InputSummary, ...]:
    totals = {axis: mixture.total for mixture in region.mixtures for axis in mixture.axes}
    summaries = []
    for axis, (name, one) in enumerate(zip(region.labels, region.types, strict=True)):
        levels = None
        if isinstance(one, Categorical):
            levels = tuple(level for level in one.known if level in one.levels)
        summaries.append(
            InputSummary(
                name=name,
                kind="share" if axis in totals else one.kind,
                low=None if levels else float(one.low),
                high=None if levels else float(one.high),
                levels=levels,
                is_log=one.is_log,
                total=totals.get(axis),
                distribution=repr(one) if one.kind == "distribution" else None,
                is_guessed=axis in region.guessed_types,
            )
        )
    return tuple(summaries)
