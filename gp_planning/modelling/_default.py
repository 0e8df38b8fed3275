"""The models that are fitted for a user who brings only runs."""

from collections.abc import Sequence
from typing import Any

from gp_planning._base.types import Array
from gp_planning.modelling._plain import fit_plain
from gp_planning.space._region import Region
from gp_planning.space._space import as_bounds


def fit_named(
    name: str,
    region: Region,
    X: Array,
    Y: Array,
    outputs: Sequence[str] | None = None,
    progress: bool | None = False,
) -> Any:
    """An `AutoGP`, or scikit-learn's Matérn model, fitted to (n, d) inputs and (n, m) outputs."""
    if name == "plain":
        return fit_plain(region, X, Y)
    import pandas as pd

    from gp_planning.modelling._auto import AutoGP

    y = Y if outputs is None else pd.DataFrame(Y, columns=list(outputs))
    return AutoGP(as_bounds(region), progress=progress).fit(region.as_user_points(X), y)
