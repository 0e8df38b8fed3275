"""The question of which inputs explain some measurements."""

from collections.abc import Sequence
from typing import Any

from gp_planning._goals.calibration.statements import array_width, read_cells
from gp_planning._goals.questions.question import BaseQuestion
from gp_planning._space.names import columns_named


class Calibration(BaseQuestion):
    """The question of which inputs explain some measurements.

    The region's distributions are the prior, and every input that no experiment set is unknown.
    The answer is a `CalibrationEstimate`.

    Parameters
    ----------
    measurements
        A mapping from outputs' names to values, or to `(low, high)` tuples in which they must lie.
        Or an array with a value for each output, such as a curve. Or a table with a row for each
        experiment, whose columns are outputs and the inputs that were set; an empty cell was not
        measured, and a column such as `peak_sd` has that output's sd. Or a table with a row for
        each measurement, whose columns are `output`, then `value` and `sd` or else `low` and
        `high`, and any inputs that were set.
    sd
        The standard deviation of a value's error: one number, a share of the value such as "5%", a
        mapping from outputs' names, or one for each row of a table or value of an array. The errors
        are taken to be normal and independent.
    discrepancy
        How far the simulator may be from reality even at the best inputs, as a further standard
        deviation in the same forms. It also softens the ends of a range.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> space = gpp.Space({"load": (1, 9), "span": (2, 4)})
    >>> X = space.sample(20)
    >>> Y = X.assign(stress=X["load"] * X["span"], sag=X["span"] ** 2)[["stress", "sag"]]
    >>> model = gpp.AutoGP(space).fit(X, Y)
    >>> fit = gpp.Calibration({"stress": 15.0, "sag": 9.0}, sd={"stress": 0.3, "sag": 0.2})
    >>> answer = gpp.estimate(model, fit)
    >>> answer.input_names, answer.value.round(1).tolist()
    (('load', 'span'), [5.0, 3.0])
    """

    __module__ = "gp_planning"
    kind = "calibration"
    of_single_runs = True

    def __init__(self, measurements: Any, *, sd: Any = None, discrepancy: Any = None) -> None:
        self.measurements, self.sd, self.discrepancy = measurements, sd, discrepancy
        self._cells = read_cells(measurements, sd, discrepancy)
        self._width = array_width(measurements)

    def describe(self, output: str) -> str:
        return "the inputs that explain the measurements"

    def named_outputs(self, inputs: Sequence[str]) -> list[str]:
        keys = (
            cell.key
            for cell in self._cells
            if cell.is_output or (inputs and not columns_named(str(cell.key), inputs))
        )
        return list(dict.fromkeys(key for key in keys if isinstance(key, str)))
