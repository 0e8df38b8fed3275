"""The distributions that --bounds and a study file can state."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base.errors import PlanningError
from gp_planning._space.distributions import as_type
from gp_planning._space.types import InputType


def _lognormal(mean: float, sd: float) -> Any:
    variance = np.log1p((sd / mean) ** 2)
    return stats.lognorm(np.sqrt(variance) * np.sign(sd), scale=mean * np.exp(-variance / 2))


def _gumbel(mean: float, sd: float) -> Any:
    scale = sd * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _cut_normal(mean: float, sd: float, low: float, high: float) -> Any:
    return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


# Each family's forms. A mean and a standard deviation are always those of the input itself.
_FORMS: dict[str, dict[str, Callable[..., Any]]] = {
    "normal": {"MEAN:SD": stats.norm, "MEAN:SD:LOW:HIGH": _cut_normal},
    "lognormal": {"MEAN:SD": _lognormal},
    "gumbel": {"MEAN:SD": _gumbel},
    "gamma": {"MEAN:SD": lambda m, s: stats.gamma((m / s) ** 2, scale=s * abs(s) / m)},
    "weibull": {"SHAPE:SCALE": lambda shape, scale: stats.weibull_min(shape, scale=scale)},
    "exponential": {"MEAN": lambda mean: stats.expon(scale=mean)},
    "triangular": {"LOW:MODE:HIGH": lambda a, c, b: stats.triang((c - a) / (b - a), a, b - a)},
    "beta": {"A:B": stats.beta, "A:B:LOW:HIGH": lambda a, b, lo, hi: stats.beta(a, b, lo, hi - lo)},
    "uniform": {"LOW:HIGH": lambda low, high: stats.uniform(low, high - low)},
    "poisson": {"MEAN": lambda mean: stats.poisson(mean if mean < _LARGEST_COUNT else np.nan)},
}
FAMILIES = tuple(_FORMS)
# SciPy's quantiles of a count take too long past this mean.
_LARGEST_COUNT = 1e6


def read_law(family: str, numbers: Sequence[float | None]) -> InputType:
    forms = _FORMS[family]
    make = next((f for form, f in forms.items() if form.count(":") + 1 == len(numbers)), None)
    try:
        if make is not None and None not in numbers:
            with np.errstate(all="ignore"):
                law = make(*numbers)
                law.stated_as = f"{family}({', '.join(f'{one:.15g}' for one in numbers)})"
                return as_type(law, family)
    except (ValueError, ArithmeticError):
        pass
    ways = " or ".join(f"{family}:{form}" for form in forms)
    raise PlanningError(f"that is no {family} distribution. Write {ways}, with valid numbers.")
