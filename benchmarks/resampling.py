"""The uncertainty of a figure, from resampling the simulators, since one's cases go together."""

from collections.abc import Callable

import numpy as np
import pandas as pd

_RESAMPLES = 1000

Statistic = Callable[[pd.DataFrame], float]


def resampled(cases: pd.DataFrame, statistic: Statistic) -> tuple[float, float, float]:
    """The statistic, and its 5% and 95% points over resamples of the column "simulator".

    Each point is a value that some resample had, so it may be infinite. A resample for which the
    statistic is NaN is left out.
    """
    groups = list(cases.groupby("simulator").indices.values())
    picks = np.random.default_rng(0).integers(len(groups), size=(_RESAMPLES, len(groups)))
    rows = (np.concatenate([groups[k] for k in pick]) for pick in picks) if groups else ()
    values = np.array([statistic(cases.iloc[own].reset_index(drop=True)) for own in rows], float)
    values = values[~np.isnan(values)]
    if not len(values):
        return float(statistic(cases)), np.nan, np.nan
    low, high = np.quantile(values, [0.05, 0.95], method="inverted_cdf")
    return float(statistic(cases)), float(low), float(high)


def with_range(cases: pd.DataFrame, statistic: Statistic, spec: str) -> str:
    """Such as "1.32 (1.25 to 1.41)", for the format `spec` ".2f"."""
    value, low, high = resampled(cases, statistic)
    return f"{value:{spec}} ({low:{spec}} to {high:{spec}})"
