"""The conformance suite for adapters. docs/adapters.md shows its use."""

import hashlib
import sys
import types
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_info

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import PlanningWarning
from gp_planning._base.types import Array
from gp_planning._gp.fitting import refit
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.reading import read_problems

__all__ = ["check_adapter", "unchanged"]

_OPAQUE = (type, types.ModuleType, types.FunctionType, types.MethodType)


def _fingerprint(value: Any, path: str, seen: set[int], found: dict[str, Any]) -> None:
    """Everything that can be reached from a value, by its path."""
    if hasattr(value, "detach") and hasattr(value, "is_leaf"):
        found[f"{path} flags"] = (value.requires_grad, value.is_leaf and value.grad is None)
        value = value.detach().cpu().numpy()
    if isinstance(value, np.ndarray) and value.dtype != object:
        found[path] = (value.dtype.str, value.shape, hashlib.sha1(value.tobytes()).hexdigest())
    elif value is None or isinstance(value, int | float | str | np.generic):
        found[path] = repr(value)
    elif id(value) not in seen and not isinstance(value, _OPAQUE):
        seen.add(id(value))
        found[path] = type(value).__name__
        items = dict(enumerate(value)) if isinstance(value, list | tuple) else value
        for key, item in (
            items if isinstance(items, dict) else getattr(value, "__dict__", {})
        ).items():
            _fingerprint(item, f"{path}.{key}", seen, found)


def _settings() -> dict[str, Any]:
    """The global state of the libraries that are loaded."""
    state: dict[str, Any] = {"numpy": (np.geterr(), np.random.get_state())}  # noqa: NPY002
    state["threads"] = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
    if sklearn := sys.modules.get("sklearn"):
        state["sklearn"] = sklearn.get_config()
    if torch := sys.modules.get("torch"):
        flags = str(torch.get_default_dtype()), torch.is_grad_enabled(), torch.get_num_threads()
        state["torch"] = (flags, torch.get_rng_state())
    for name in ("gpytorch.settings", "linear_operator.settings"):
        for label, setting in getattr(sys.modules.get(name), "__dict__", {}).items():
            for attribute in ("_state", "_global_value", "_global_double_value"):
                if isinstance(setting, type) and hasattr(setting, attribute):
                    state[f"{name}.{label}.{attribute}"] = repr(getattr(setting, attribute))
    return state


@contextmanager
def unchanged(*objects: Any) -> Iterator[None]:
    """Assert that the block leaves these objects and the global settings as they were."""
    states: list[dict[str, Any]] = [{}, {}]
    _fingerprint({"model": objects, "settings": _settings()}, "", set(), states[0])
    try:
        yield
    finally:
        _fingerprint({"model": objects, "settings": _settings()}, "", set(), states[1])
        before, after = states
        # A library that the block imported has settings that did not exist before.
        paths = [*before, *(path for path in after if path.startswith(".model"))]
        changed = [path for path in paths if before.get(path) != after.get(path)]
        assert not changed, f"These changed: {changed[:5]}"


def _agree(ours: Array, theirs: Array, slack: float, what: str) -> None:
    gap = np.abs(ours - theirs).max()
    assert gap <= slack, f"The {what} is off by {gap:.3g}, and {slack:.3g} is allowed."


def check_adapter(
    model: Any,
    reference: Callable[[Array], tuple[Array, Array]],
    *,
    tolerance: float = 1e-6,
    **options: Any,
) -> None:
    """Assert that a fitted model is read exactly, and left as it was.

    `reference` maps (m, d) points to the library's own exact posterior mean and latent variance,
    each (m,) or (m, outputs), on the latent scale. `tolerance` is relative to the prior. The
    other options, such as `bounds`, `X`, `y` and `likelihood`, are those of `recommend_n`.
    """
    with warnings.catch_warnings(), unchanged(model, options):
        warnings.simplefilter("ignore", PlanningWarning)
        problems = read_problems(model, **options)
        P = problems[0].region.points(32, np.random.default_rng(1))
        ours = []
        for problem in problems:
            e = problem.emulator
            K, posterior = e.covariance(P, P), Posterior(e)
            slack = tolerance * problem.prior_variance
            _agree(e.covariance.diag(P), K.diagonal(), slack, "covariance's diag")
            _agree(e.covariance(P[:5], P[5:]), K[:5, 5:], slack, "covariance of two sets")
            ours.append((posterior.mean(P), posterior.variance(P)))
            sent = Posterior(cloudpickle.loads(cloudpickle.dumps(e)))
            _agree(sent.variance(P), ours[-1][1], slack, "variance after pickling")
        rows = np.arange(0, min(len(e.y), 60), 2)
        _agree(refit(e, rows).y, e.y[rows], 1e-4 * np.ptp(e.y), "refit's y")
        too_many: Any = [(0, 1)] * (P.shape[1] + 3)
        try:
            read_problems(model, **options | {"inputs": None, "bounds": too_many})
        except PlanningError:
            pass
        else:
            raise AssertionError("Bounds of the wrong shape were accepted.")
    means, variances = (np.reshape(part, (len(P), -1)).T for part in reference(P))
    assert len(means) == len(problems), f"{len(problems)} outputs were read, of {len(means)}."
    for problem, (mean, variance), *theirs in zip(problems, ours, means, variances, strict=True):
        _agree(mean, theirs[0], 10 * tolerance * np.sqrt(problem.prior_variance), "mean")
        _agree(variance, theirs[1], tolerance * problem.prior_variance, "latent variance")
