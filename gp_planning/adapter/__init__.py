"""All that an adapter for another library needs. docs/guides/adapters.md shows how to write one."""

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import PlanningWarning
from gp_planning._base.sharing import library_call
from gp_planning._base.types import Array
from gp_planning._space.bounds import require_n_inputs
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.frames import as_table, find_levels, read_points
from gp_planning._space.types import Categorical, InputType, Integer, Log
from gp_planning.adapter._probing import (
    AxisMap,
    as_components,
    axis_map,
    diagonal_of,
    split_output_map,
)
from gp_planning.adapter._protocol import Adapter, FittingAdapter, TrainingAdapter, stopped_short
from gp_planning.adapter._restating import in_other_units
from gp_planning.adapter._runs import (
    Runs,
    Scaling,
    check_same_runs,
    find_scaling,
    read_runs,
    refuse_likelihood,
    with_users_runs,
)
from gp_planning.adapter._verifying import (
    check_predictions,
    exact_posterior,
    model_warning,
    points_between,
)
from gp_planning.emulator import (
    Companions,
    Covariance,
    Emulator,
    Field,
    Form,
    Hyper,
    LowerRuns,
    Parameter,
    Recipe,
    Search,
    Transform,
)
from gp_planning.kernels._form import product_form

__all__ = [
    "Adapter",
    "Array",
    "AxisMap",
    "Categorical",
    "Companions",
    "Covariance",
    "Emulator",
    "Fidelity",
    "Field",
    "FittingAdapter",
    "Form",
    "Hyper",
    "InputType",
    "Integer",
    "Log",
    "LowerRuns",
    "Parameter",
    "PlanningError",
    "PlanningWarning",
    "Recipe",
    "Runs",
    "Scaling",
    "Search",
    "TrainingAdapter",
    "Transform",
    "as_components",
    "as_table",
    "axis_map",
    "check_predictions",
    "check_same_runs",
    "diagonal_of",
    "exact_posterior",
    "find_levels",
    "find_scaling",
    "in_other_units",
    "library_call",
    "model_warning",
    "points_between",
    "product_form",
    "read_points",
    "read_runs",
    "refuse_likelihood",
    "require_n_inputs",
    "split_output_map",
    "stopped_short",
    "with_users_runs",
]
