"""Trains a copy of an SMT kriging model on other runs, with its own options."""

import copy
from math import comb
from typing import Any

import numpy as np

from gp_planning.adapter import Array, PlanningError, library_call
from gp_planning_smt._kernel import DEGREES

_READ = ("KRG", "KPLS", "KPLSK")
# A trend must leave this many runs over, from which the kernel's variance is estimated.
_SPARE_RUNS = 2
# The range that SMT makes up starts this far below the least of all inputs.
_MADE_UP_MARGIN = 0.99


def check_supported(model: Any) -> None:
    name = next(b.__name__ for b in type(model).__mro__ if b.__module__.startswith("smt."))
    if name not in _READ:
        raise PlanningError(
            f"SMT's {name} cannot be read. Pass a {', '.join(_READ[:-1])} or KPLSK."
        )
    space = model.options["design_space"]
    if not getattr(space, "is_all_cont", True):
        raise PlanningError(
            "SMT's kernels for whole and categorical inputs cannot be read. Train it on continuous "
            "inputs and give their types in bounds, or fit AutoGP to the same runs."
        )


def declared_box(model: Any) -> Array | None:
    """Without a design space, SMT makes up one in which all inputs share a range."""
    box = np.asarray(model.design_space.get_num_bounds(), dtype=float)
    X = model.training_points[None][0][0]
    is_shared = not np.ptp(box, axis=0).any()
    is_made_up = (
        is_shared and np.isclose(X, box[0, 0] + _MADE_UP_MARGIN, rtol=1e-12, atol=1e-12).any()
    )
    return None if is_made_up else box


def _affordable_trend(wanted: str, n_runs: int, n_inputs: int) -> str:
    """The model's own trend, or a lower one if it has more terms than the runs can bear."""
    names = [name for name, degree in DEGREES.items() if degree <= DEGREES[wanted]]
    fitting = [n for n in names if comb(n_inputs + DEGREES[n], n_inputs) + _SPARE_RUNS <= n_runs]
    return fitting[-1] if fitting else names[0]


def fit_rows(model: Any, X: Array, Y: Array, rows: Array, *, is_warm: bool) -> Any:
    """`rows` number the runs as the model knew them, for a noise per run."""
    is_trained = hasattr(model, "optimal_theta")
    options = {name: copy.deepcopy(model.options[name]) for name in model.options._dict}
    options |= {"print_global": False, "poly": _affordable_trend(options["poly"], *X.shape)}
    if is_trained and declared_box(model) is None:
        options["design_space"] = None
    if options["use_het_noise"] and len(options["noise0"]) > 1:
        noise = np.append(options["noise0"], np.mean(options["noise0"]))
        options["noise0"] = noise[np.minimum(rows, len(noise) - 1)].tolist()
    if is_warm and type(model).__name__ != "KPLSK":
        start = np.clip(model.optimal_theta, *options["theta_bounds"])
        options |= {"theta0": start.tolist(), "n_start": 1}
        if options["eval_noise"] and not options["use_het_noise"]:
            options["noise0"] = np.ravel(model.optimal_noise).tolist()
    with library_call():
        fitted = type(model)(
            **{name: value for name, value in options.items() if value is not None}
        )
        fitted.set_training_values(X.copy(), Y.copy())
        try:
            fitted.train()
        except Exception as error:  # SMT raises no narrower kind.
            raise PlanningError(
                f"SMT could not train the model on {len(X)} runs ({error}). Add runs, or use a "
                "lower trend or a larger nugget."
            ) from error
    return fitted


def fit_copy(model: Any, X: Array, Y: Array, names: tuple[str, ...] | None = None) -> Any:
    """A copy of a model, trained or not, trained on (n, d) inputs and (n, m) outputs."""
    check_supported(model)
    runs = np.asarray(X, dtype=float), Y, np.arange(len(X))
    first = fit_rows(model, *runs, is_warm=False)
    # SMT's optimisers take few steps, and often gain from a second turn.
    second = fit_rows(first, *runs, is_warm=True)
    if second.optimal_rlf_value <= first.optimal_rlf_value:
        return first
    second.options["n_start"] = first.options["n_start"]
    return second
