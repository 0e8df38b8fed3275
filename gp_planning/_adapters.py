"""Finds the plugin that reads a model, and loads no other."""

from importlib.metadata import entry_points
from typing import Any

from gp_planning._errors import PlanningError

GROUP = "gp_planning.adapters"


def adapter_for(model: Any) -> Any:
    """The adapter named after the nearest package among the model's class and its bases."""
    if isinstance(model, type):
        raise PlanningError(f"{model.__name__} is a class. Pass a fitted model or a kernel object.")
    installed = entry_points(group=GROUP)
    names = installed.names
    for base in type(model).__mro__:
        package = base.__module__.partition(".")[0]
        if package in names:
            return installed[package].load()
    raise PlanningError(
        f"A {type(model).__name__} is not a model that gp_planning can read. Pass a fitted "
        "Gaussian process or a kernel from scikit-learn, GPyTorch or BoTorch, a kernel from "
        "gp_planning.kernels, or install an adapter for its library."
    )
