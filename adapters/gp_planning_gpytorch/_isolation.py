"""Keeps the user's model and the process's settings out of harm's way."""

import copy
import types
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

import torch
from gpytorch import settings
from linear_operator.utils.errors import NotPSDError
from torch.distributions import Transform
from torch.overrides import TorchFunctionMode

from gp_planning.adapter import Array, PlanningError, library_call

_CACHES = ("_memoize_cache", "_cached_kernel_mat", "_cached_kernel_inv_root")
# No matrix is this large, so GPyTorch never turns from Cholesky to an iterative solver.
_ANY_SIZE = 10**9
# Its own limit for Cholesky, within which the prior is always evaluated.
_USUAL_SIZE = 800
_DRAWS = frozenset(
    "rand randn randint randperm normal normal_ uniform_ bernoulli bernoulli_ multinomial "
    "exponential_ cauchy_".split()
)
_DRAWS_LIKE = ("rand_like", "randn_like")
_DROPOUTS = ("dropout", "dropout1d", "dropout2d", "alpha_dropout")


@torch.inference_mode(False)
def private_copy(model: Any) -> Any:
    """Make a float64 copy on the CPU that shares nothing with the model and has no caches.

    `copy.deepcopy` will not do: it fails on tensors with a gradient history, and a copy of an
    InducingPointKernel shares its likelihood with the original.
    """
    modules = list(model.modules())
    memo: dict[int, Any] = {id(module): object.__new__(type(module)) for module in modules}
    states = []
    for module in modules:
        state = {name: value for name, value in vars(module).items() if name not in _CACHES}
        if "prediction_strategy" in state:
            state["prediction_strategy"] = None
        if "_added_loss_terms" in state:  # They hold the graph of the last step of training.
            state["_added_loss_terms"] = dict.fromkeys(state["_added_loss_terms"])
        _convert_tensors(state, memo, set())
        states.append(state)
    try:
        for module, state in zip(modules, states, strict=True):
            vars(memo[id(module)]).update(copy.deepcopy(state, memo))
    except (TypeError, RuntimeError) as error:
        raise PlanningError(
            f"The model cannot be copied ({error}). Remove the attribute that prevents it."
        ) from error
    return memo[id(model)]


def _convert_tensors(value: Any, memo: dict[int, Any], seen: set[int]) -> None:
    """Enter a float64 copy of every tensor that can be reached into deepcopy's memo."""
    if isinstance(value, Transform) and id(value) not in memo:
        # Pyro, which BoTorch may import, has deepcopy clear the weak references of the original.
        state = {k: None if isinstance(v, weakref.ref) else v for k, v in vars(value).items()}
        memo[id(value)] = object.__new__(type(value))
        _convert_tensors(state, memo, set())
        vars(memo[id(value)]).update(copy.deepcopy(state, memo))
    if id(value) in memo or id(value) in seen or callable(value):
        return
    seen.add(id(value))
    if isinstance(value, torch.Tensor):
        dtype = torch.float64 if value.is_floating_point() else value.dtype
        data = value.detach().to("cpu", dtype, copy=True)
        is_parameter = isinstance(value, torch.nn.Parameter)
        memo[id(value)] = torch.nn.Parameter(data, value.requires_grad) if is_parameter else data
    elif not isinstance(value, types.ModuleType):
        holder = value if isinstance(value, dict | list | tuple) else getattr(value, "__dict__", ())
        for item in holder.values() if isinstance(holder, dict) else holder:
            _convert_tensors(item, memo, seen)


class OwnDraws(TorchFunctionMode):
    """Serves this thread's random draws from a generator of its own, and switches dropout off.

    Saving and restoring the global generator would rewind the draws of other threads.
    """

    def __init__(self) -> None:
        super().__init__()
        self.generator, self.was_needed = torch.Generator().manual_seed(0), False

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, kwargs = getattr(func, "__name__", ""), kwargs or {}
        self.was_needed |= name in _DRAWS or name in _DRAWS_LIKE or name in _DROPOUTS
        if name in _DRAWS:
            return func(*args, **kwargs | {"generator": self.generator})
        if name in _DRAWS_LIKE:
            draw = getattr(torch, name.removesuffix("_like"))
            return draw(args[0].shape, dtype=args[0].dtype, generator=self.generator)
        return args[0] if name in _DROPOUTS else func(*args, **kwargs)


def _needed_settings(solving: Any) -> Iterator[Any]:
    """Yield overrides of just those of GPyTorch's global settings that would spoil a solve."""
    size = _USUAL_SIZE
    if solving is not None:
        flags = settings.fast_pred_var, settings.skip_posterior_variances, settings.prior_mode
        yield from (flag(False) for flag in flags if flag.on())
        held = getattr(solving, "train_targets", None), *solving.parameters(), *solving.buffers()
        size = max(size, *(tensor.numel() for tensor in held if tensor is not None))
    if size > settings.max_cholesky_size.value():
        yield settings.max_cholesky_size(_ANY_SIZE)
        yield settings.fast_computations(False, False, False)


@contextmanager
def exactly(
    *, solving: Any = None, gradients: bool = False, drawing: bool = False
) -> Iterator[None]:
    """Guard a call into the library, with exact solves at any size for the model `solving`.

    `drawing` says that the call may draw random numbers. Watching for that doubles its time.
    """
    with (
        library_call(),
        torch.inference_mode(False),
        torch.set_grad_enabled(gradients),
        OwnDraws() if drawing else nullcontext(),
        ExitStack() as stack,
    ):
        for setting in _needed_settings(solving):
            stack.enter_context(setting)
        try:
            yield
        except PlanningError:
            raise
        except NotPSDError as error:
            raise PlanningError(
                "The kernel is not a covariance on these points: it is not positive definite. "
                "Use a valid kernel, or more noise, and refit."
            ) from error
        except (RuntimeError, ValueError, IndexError, TypeError) as error:
            raise PlanningError(
                f"The model cannot be evaluated in float64 on the region ({error}). Give bounds "
                "one pair per input, inside where the model is defined, and let forward follow "
                "the dtype of its input."
            ) from error


def as_tensor(X: Array) -> torch.Tensor:
    return torch.tensor(X, dtype=torch.float64)


def as_array(tensor: torch.Tensor) -> Array:
    return tensor.detach().to(torch.float64).numpy().copy()


def required(holder: Any, attribute: str, *, nullable: bool = False) -> Any:
    """Get a private attribute of a library's object, whose absence must not pass for a default."""
    if not hasattr(holder, attribute) or (getattr(holder, attribute) is None and not nullable):
        raise PlanningError(
            f"This {type(holder).__name__} has no {attribute}, so it cannot be read safely. "
            "Rebuild the model with the installed library, or update gp_planning."
        )
    return getattr(holder, attribute)


def count_weights(model: Any) -> int:
    """Count the parameters of any neural network in the model."""
    networks = [
        module for module in model.modules() if type(module).__module__.startswith("torch.nn")
    ]
    return sum(tensor.numel() for module in networks for tensor in module.parameters(recurse=False))


def is_from(value: Any, package: str) -> bool:
    """Tell whether a value's class, or a base of it, belongs to a package."""
    return any(base.__module__.partition(".")[0] == package for base in type(value).__mro__)


def is_a(value: Any, *names: str) -> bool:
    """Test `isinstance` by class name, since BoTorch is never imported."""
    return any(base.__name__ in names for base in type(value).__mro__)
