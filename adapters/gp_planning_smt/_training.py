"""Trains a copy of an SMT kriging model on other runs, with its own options."""

import copy
from math import comb
from typing import Any

import numpy as np

from gp_planning.adapter import Array, PlanningError, library_call, stopped_short
from gp_planning_smt._kernel import DEGREES

_READ = ("KRG", "KPLS", "KPLSK", "MFK")
# A trend must leave this many runs over, from which the kernel's variance is estimated.
_SPARE_RUNS = 2
# The range that SMT makes up reaches this far below the least input, and above the greatest.
_MADE_UP_BELOW, _MADE_UP_ABOVE = 0.99, 1e-4
# An end with no more decimals than this was typed, since the margin above would add another.
_TYPED_DECIMALS = 3


def check_supported(model: Any) -> None:
    name = next(b.__name__ for b in type(model).__mro__ if b.__module__.startswith("smt."))
    if name not in _READ:
        raise PlanningError(f"SMT's {name} cannot be read. Pass a {', '.join(_READ[:-1])} or MFK.")
    space = model.options["design_space"]
    if not getattr(space, "is_all_cont", True):
        raise PlanningError(
            "SMT's kernels for whole and categorical inputs cannot be read. Train it on continuous "
            "inputs and give their types in bounds, or fit AutoGP to the same runs."
        )


def has_levels(model: Any) -> bool:
    return any(base.__name__ == "MFK" for base in type(model).__mro__)


def pools_replicates(model: Any) -> bool:
    """Tell whether the model trains on the mean of replicates, with their scatter as its noise."""
    return bool(model.options["eval_noise"] and model.options["use_het_noise"])


def _is_made_up(model: Any) -> bool:
    """Tell whether SMT made the design space up from its first runs, for want of the user's.

    Every input then holds the very same pair of NumPy numbers, which a user's list or array would
    not give it. With a single input, only a run at the margin from one end can tell.
    """
    first, *others = model.design_space.design_variables
    low, high = first.lower, first.upper
    if not isinstance(low, np.floating):
        return False
    if others:
        return all(other.lower is low and other.upper is high for other in others)
    x = model.training_points[None][0][0].astype(type(low))
    is_typed = high == np.round(high, _TYPED_DECIMALS)
    return bool(high in x + _MADE_UP_ABOVE or (low in x - _MADE_UP_BELOW and not is_typed))


def declared_box(model: Any) -> Array | None:
    """Return the box that the user gave as `design_space` or `xlimits`, if any."""
    box = model.options["xlimits"] if _is_made_up(model) else model.design_space.get_num_bounds()
    return None if box is None else np.array(box, dtype=float)


def _affordable_trend(wanted: str, n_runs: int, n_inputs: int) -> str:
    """Return the model's own trend, or a lower one if the runs cannot bear so many terms."""
    names = [name for name, degree in DEGREES.items() if degree <= DEGREES[wanted]]
    fitting = [n for n in names if comb(n_inputs + DEGREES[n], n_inputs) + _SPARE_RUNS <= n_runs]
    return fitting[-1] if fitting else names[0]


def fit_rows(model: Any, X: Array, Y: Array, rows: Array, *, is_warm: bool) -> Any:
    """Train a copy. `rows` number the runs as the model knew them, for a noise per run."""
    is_trained = hasattr(model, "optimal_theta")
    options = {name: copy.deepcopy(model.options[name]) for name in model.options._dict}
    options |= {"print_global": False, "poly": _affordable_trend(options["poly"], *X.shape)}
    if is_trained and _is_made_up(model):
        options["design_space"] = None
    if pools_replicates(model):  # This is then only the noise of a point without replicates.
        options["noise0"] = [float(np.mean(options["noise0"]))]
    elif options["use_het_noise"] and len(options["noise0"]) > 1:
        noise = np.append(options["noise0"], np.mean(options["noise0"]))
        options["noise0"] = noise[np.minimum(rows, len(noise) - 1)].tolist()
    if is_warm and type(model).__name__ != "KPLSK":
        start = np.clip(model.optimal_theta, *options["theta_bounds"])
        options |= {"theta0": start.tolist(), "n_start": 1}
        if options["eval_noise"] and not options["use_het_noise"]:
            options["noise0"] = np.ravel(model.optimal_noise).tolist()
    options = {name: value for name, value in options.items() if value is not None}
    with library_call():
        fitted = type(model)(**options)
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
    """Train a copy of a model, trained or not, on (n, d) inputs and (n, m) outputs."""
    check_supported(model)
    if has_levels(model):
        raise PlanningError(
            "An MFK keeps its levels out of its inputs, so a study cannot train it. Give the "
            "bounds a Fidelity, and leave model= out."
        )
    runs = np.asarray(X, dtype=float), Y, np.arange(len(X))
    first = fit_rows(model, *runs, is_warm=False)
    # SMT's optimisers take few steps, and often gain from a second turn.
    second = fit_rows(first, *runs, is_warm=True)
    if second.optimal_rlf_value <= first.optimal_rlf_value:
        return first
    second.options["n_start"] = first.options["n_start"]
    return second


def finish_training(
    model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None
) -> Any | None:
    """Return a copy that is trained further if the model stopped short, or else None."""
    if has_levels(model):
        return None
    X, Y = model.training_points[None][0][:2]
    fitted = fit_rows(model, X, Y, np.arange(len(X)), is_warm=True)
    for name in ("n_start", "print_global"):
        fitted.options[name] = model.options[name]
    # The reduced likelihood is twice the log likelihood, in decimal logarithms.
    gain = (fitted.optimal_rlf_value - model.optimal_rlf_value) * np.log(10) / 2
    return fitted if stopped_short(float(np.sum(gain))) else None
