"""The answer to a `Calibration`."""

from dataclasses import dataclass
from typing import Any

from gp_planning._goals.questions.result import Estimate


@dataclass(frozen=True)
class UnknownInput:
    """What the measurements say of one input.

    Attributes
    ----------
    name
        The input's name.
    constraint
        "pinned" down by the measurements; "combined", if they fix it only together with other
        inputs; "narrowed" somewhat; or "free", if they say next to nothing of it.
    share_left
        About the share of its prior that is left: exp(-KL) from the prior to the posterior.
    movement
        How far more runs could move its median or an end of its interval, as a share of that
        interval's width.
    modes
        If its values fall into separate groups, or it has levels: the middle of each group, or the
        level, with its probability.
    """

    __module__ = "gp_planning"
    name: str
    constraint: str
    share_left: float
    movement: float
    modes: tuple[tuple[Any, float], ...]


@dataclass(frozen=True)
class Comparison:
    """One measurement, beside what the inputs that were found predict for it.

    Attributes
    ----------
    output, settings
        What was measured, and the inputs that its experiment set, by name.
    low, high, sd
        Its range, or its value twice, and its sd with any discrepancy.
    predicted, interval
        The median and the interval of the output over the posterior, with the emulator's error.
    miss
        How far that median lies past the measurement, in standard deviations of both together.
    """

    __module__ = "gp_planning"
    output: str
    settings: dict[str, Any]
    low: float
    high: float
    sd: float
    predicted: float
    interval: tuple[float, float]
    miss: float

    @property
    def _name(self) -> str:
        settings = (
            f"{name} {value if isinstance(value, str) else format(value, '.4g')}"
            for name, value in self.settings.items()
        )
        return self.output + (f" at {' and '.join(settings)}" if self.settings else "")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibrationEstimate(Estimate):
    """The `Estimate` of a `Calibration`, whose `input_names` are those of the p unknown inputs.

    `value` has their medians, (p,), and `interval` their intervals, (p, 2), which hold the
    emulator's error. Both are NaN for an input with levels. If the status is "unknown", as it is
    when no input explains the measurements, each interval is the input's whole range.

    Attributes
    ----------
    sample
        Draws of the unknown inputs, as a data frame if they have names. It has no rows if the
        status is "unknown".
    not_ruled_out
        The share of the region in which no measurement is missed by over three standard
        deviations, the emulator's included. From eight measurements on, that cutoff grows slowly.
    plausible_runs
        The rows of the runs in hand whose unknown inputs are not ruled out.
    movement
        How far more runs could still move any median or interval's end, as a share of that
        interval's width, with the probability `confidence`. It is what `within` bounds.
    unknowns, comparisons
        An `UnknownInput` for each input, unless the status is "unknown", and a `Comparison` for
        each measurement.
    conflicts
        If no input explains the measurements: the outputs that conflict.
    effective_size
        How many independent draws the sample is worth.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4), "colour": (0, 1)})
    >>> X = space.sample(20)
    >>> model = gpp.AutoGP(space).fit(X, X["load"] + 4 * X["span"])
    >>> answer = gpp.estimate(model, gpp.Calibration(17.0, sd=0.2))
    >>> [unknown.constraint for unknown in answer.unknowns]
    ['combined', 'combined', 'free']
    """

    __module__ = "gp_planning"
    sample: Any
    not_ruled_out: float
    plausible_runs: tuple[int, ...]
    movement: float | None
    unknowns: tuple[UnknownInput, ...]
    comparisons: tuple[Comparison, ...]
    conflicts: tuple[str, ...]
    effective_size: float
    _cutoff: float
    _conflicting_rows: tuple[int, ...]
