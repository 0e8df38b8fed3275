"""How good is a Gaussian process emulator, how many more runs does it need, and where?

Begin with `recommend_n(model)`. `diagnose(model)` judges the model in hand, and
`next_points(model, k)` says where to run next.
"""

from gp_planning import kernels
from gp_planning._errors import PlanningError, PlanningWarning

__all__ = [
    "PlanningError",
    "PlanningWarning",
    "kernels",
]
