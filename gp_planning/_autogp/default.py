"""The models that are fitted for a user who brings only runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gp_planning._autogp.plain import fit_plain
from gp_planning._base.types import Array
from gp_planning._gp.provenance import NO_PROVENANCE, Provenance
from gp_planning._space.region import Region
from gp_planning._space.space import as_bounds

# The name of the model that takes its outputs for one curve.
CURVE = "curve"


def fit_named(
    name: str,
    region: Region,
    X: Array,
    Y: Array,
    outputs: Sequence[str] | None = None,
    progress: bool | None = False,
    deterministic: bool | None = None,
    provenance: Provenance = NO_PROVENANCE,
) -> Any:
    """Fit the model of this name to (n, d) inputs and (n, m) outputs.

    An output is fitted to the runs in which it is not NaN. `deterministic` is that of `AutoGP`.
    """
    if name == "plain":
        return fit_plain(region, X, Y, outputs, provenance)
    # These load pandas and scikit-learn, which a plan for the user's own model does not need.
    from gp_planning._autogp.auto import AutoGP, fit_output, from_fits
    from gp_planning._autogp.functional import fit_functional

    is_whole = np.asarray(np.isfinite(Y).all(axis=1))
    if name == CURVE:
        X, Y = X[is_whole], Y[is_whole]
        return fit_functional(region, X, Y, outputs, progress, deterministic, provenance)
    if is_whole.all():
        model = AutoGP(as_bounds(region), deterministic=deterministic, progress=progress)
        model.fit(region.as_user_points(X), named_outputs(Y, outputs))
    else:
        fits = [
            fit_output((X[is_known], region, deterministic, progress), (y[is_known], None))
            for y, is_known in zip(Y.T, np.isfinite(Y).T, strict=True)
        ]
        model = from_fits(region, fits, outputs or [None] * len(fits))
    return AutoGP._copy_of(model, provenance)


def named_outputs(Y: Array, outputs: Sequence[str] | None) -> Any:
    """Return (n, m) outputs as a data frame if they have names."""
    import pandas as pd

    return Y if outputs is None else pd.DataFrame(Y, columns=list(outputs))
