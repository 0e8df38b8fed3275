"""Changes of units between a user's runs and a model's, and how they are found."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base.types import Array
from gp_planning.adapter._runs import are_same_runs

# Rounding that left less correlation than this would have spoiled the runs themselves.
_CORRELATED = 0.999


@dataclass(frozen=True, eq=False)
class Scaling:
    """A change of units between the user's values and the model's.

    The user's value, or its natural logarithm, is `shift + scale * z`, where z is the model's.
    Each parameter is one value for an output, or an array with one for each input.

    Parameters
    ----------
    shift
        The user's value, or its logarithm, where the model's is 0.
    scale
        How much that grows when the model's value grows by 1.
    is_log
        Whether the logarithm is taken.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.adapter import Scaling
    >>> Scaling(shift=300.0, scale=50.0).to_user(np.array([-1.0, 0.0, 2.0])).tolist()
    [250.0, 300.0, 400.0]
    """

    shift: Any = 0.0
    scale: Any = 1.0
    is_log: Any = False

    def to_model(self, values: Array) -> Array:
        """The user's values in the model's units."""
        with np.errstate(all="ignore"):
            return (np.where(self.is_log, np.log(values), values) - self.shift) / self.scale

    def to_user(self, values: Array) -> Array:
        """The model's values in the user's units."""
        values = self.shift + self.scale * values
        with np.errstate(over="ignore"):
            return np.where(self.is_log, np.exp(values), values)


def _follows(values: Array, kept: Array) -> bool:
    """Values that hardly vary beside their size are all the same to single precision."""
    return bool(abs(np.corrcoef(values, kept)[0, 1]) > _CORRELATED)


def _column_scaling(given: Array, kept: Array) -> tuple[float, float, bool] | None:
    if are_same_runs(given, kept):
        return 0.0, 1.0, False
    if not np.ptp(kept) or not np.ptp(given):
        return None if np.ptp(kept) or np.ptp(given) else (given[0] - kept[0], 1.0, False)
    for is_log in (False, True) if given.min() > 0 else (False,):
        values, centred = np.log(given) if is_log else given, kept - kept.mean()
        scale = centred @ (values - values.mean()) / (centred @ centred)
        shift = values.mean() - scale * kept.mean()
        # Either side may have been rounded to single precision, in its own units.
        is_close = are_same_runs(shift + scale * kept, values) and _follows(values, kept)
        if scale and (is_close or are_same_runs((values - shift) / scale, kept)):
            return shift, scale, is_log
    return None


def find_scaling(given: Array, kept: Array) -> Scaling | None:
    """Find the scaling that turns every one of the user's values into the model's.

    Parameters
    ----------
    given
        The user's values: (n,) for an output, or (n, d) for the inputs.
    kept
        The same runs as the model holds them, in the same order.

    Returns
    -------
    Scaling or None
        It holds numbers for an output, and arrays for inputs. It is None if the shapes differ, or
        if no shift and scale of some column, or of its logarithm, gives the model's.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.adapter import find_scaling
    >>> found = find_scaling(np.array([250.0, 300.0, 350.0]), np.array([-1.0, 0.0, 1.0]))
    >>> found.shift, found.scale, found.is_log
    (300.0, 50.0, False)
    """
    if given.shape != kept.shape:
        return None
    columns = (values.reshape(len(values), -1).T for values in (given, kept))
    found = list(map(_column_scaling, *columns))
    if None in found:
        return None
    parts = [np.array(part) for part in zip(*found, strict=True)]
    return Scaling(*(parts if given.ndim > 1 else (part.item() for part in parts)))
