"""The accuracy that the user asks for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gp_planning._base.checks import as_number
from gp_planning._base.errors import PlanningError


@dataclass(frozen=True)
class Target:
    """`kind` is "rauv", "rmse", "nrmse" or "r2". `sd` is the output's standard deviation."""

    kind: str
    value: float

    def as_rmse(self, sd: float) -> float:
        if self.kind == "r2":
            return float(np.sqrt(1 - self.value)) * sd
        return self.value * (sd if self.kind == "nrmse" else 1.0)

    def express(self, rmse: Any, sd: float) -> Any:
        """An RMSE in this target's terms."""
        if self.kind == "r2":
            return 1 - (rmse / sd) ** 2
        return rmse / sd if self.kind == "nrmse" else rmse


def read_target(**given: float | None) -> Target | None:
    """The one target among the keywords that is not None, if any."""
    chosen = {kind: value for kind, value in given.items() if value is not None}
    if len(chosen) > 1:
        raise PlanningError(f"{' and '.join(chosen)} are both targets. Pass only one of them.")
    for kind, value in chosen.items():
        return Target(kind, as_number(value, kind, below=np.inf if kind == "rmse" else 1.0))
    return None
