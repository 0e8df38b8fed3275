"""Finds the plugin that reads a model, and loads no other."""

from functools import lru_cache
from importlib.metadata import entry_points
from typing import Any

from gp_planning._base.errors import PlanningError
from gp_planning.adapter import Adapter, FittingAdapter

GROUP = "gp_planning.adapters"
# The cache is bounded so that classes made on the fly are not kept alive for ever.
_CACHED_CLASSES = 64


@lru_cache(maxsize=_CACHED_CLASSES)
def _library_of(kind: type) -> str | None:
    """Name the nearest package with an adapter, among a class and its bases.

    It is cached, since listing entry points reads every installed package's metadata.
    """
    installed = entry_points(group=GROUP).names
    packages = (base.__module__.partition(".")[0] for base in kind.__mro__)
    return next((name for name in packages if name in installed), None)


@lru_cache(maxsize=_CACHED_CLASSES)
def _adapter_of(kind: type) -> Adapter | None:
    name = _library_of(kind)
    return None if name is None else entry_points(group=GROUP)[name].load()


def library_of(model: Any) -> str:
    """Name the package whose adapter reads the model, or return "" if it needs none."""
    return _library_of(type(model)) or ""  # type: ignore[arg-type]


def adapter_for(model: Any) -> Adapter:
    """Load the adapter for a model, or refuse the model."""
    if isinstance(model, type):
        raise PlanningError(f"{model.__name__} is a class. Pass a fitted model or a kernel object.")
    adapter = _adapter_of(type(model))  # type: ignore[arg-type]
    if adapter is not None:
        return adapter
    raise PlanningError(
        f"A {type(model).__name__} is not a model that gp_planning can read. Pass a fitted "
        "Gaussian process from scikit-learn, GPyTorch, BoTorch, AutoEmulate, SMT, OpenTURNS or "
        "GPy, or a kernel, or install an adapter for its library."
    )


def fitting_adapter_for(model: Any) -> FittingAdapter:
    """Load the model's adapter, which must be able to fit a copy of it."""
    adapter = adapter_for(model)
    if not isinstance(adapter, FittingAdapter):
        raise PlanningError("This model's adapter cannot refit it. Leave model= out.")
    return adapter
