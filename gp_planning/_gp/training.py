"""Fitting a user's model again: refits to other runs, and finishing training that stopped short."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding
from gp_planning._base.limits import MAX_CONDITIONED_RUNS, MAX_SHAPE_RUNS
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.fitting import fit_afresh, fit_recipe
from gp_planning._gp.levels import at_top_level
from gp_planning._gp.likelihood import Likelihood
from gp_planning._gp.observations import per_run, with_rows, with_runs
from gp_planning._gp.problem import Problem, is_constant, thinned_rows, with_emulator
from gp_planning._gp.reading import read_problems
from gp_planning._gp.registry import adapter_for, library_of
from gp_planning.adapter import TrainingAdapter, stopped_short
from gp_planning.emulator import Emulator

# Some libraries' optimisers take only a few steps at a time, and are started again this often.
_MOST_ROUNDS = 8
_RUNS = ("X", "y", "likelihood")
READING = ("bounds", "inputs", *_RUNS, "output")


@dataclass(frozen=True)
class Effort:
    """The iterations of a fit by a recipe, and the gain in log likelihood at which it stops."""

    iterations: int
    tolerance: float
    prefers_library: bool = False


# For refits that start from one another, of which only a mean is used.
ROUGH = Effort(20, 0.1)
# A gain of a hundredth shows in no prediction.
QUICK = Effort(40, 1e-2)
# For a model that gets a report of its own, which must be the one that its user would get.
FAITHFUL = Effort(QUICK.iterations, QUICK.tolerance, prefers_library=True)


def refit(emulator: Emulator, rows: Array | None = None, effort: Effort = QUICK) -> Emulator:
    """Fit the model to some of its runs, or to all those that it has been conditioned on.

    The first of these ways that is open is taken, but `FAITHFUL` tries the second first.

    1. Its recipe, which is quick.
    2. Its own library, which knows only the runs that the user gave it, and so needs `rows`.
    3. No fit: the model keeps its hyperparameters.
    """
    wants_library = emulator.recipe is None or effort.prefers_library
    if wants_library and rows is not None and emulator.refit is not None:
        return emulator.refit(rows)
    start = emulator if rows is None else with_rows(emulator, rows)
    if emulator.recipe is None:
        return start
    return fit_recipe(start, max_iter=effort.iterations, tolerance=effort.tolerance).emulator


@dataclass(frozen=True, eq=False)
class Finished:
    """A model's problems once its training is finished, and the `code` that finishes it.

    `model` is None if only its emulators were refitted, as those of a large model are.
    """

    problems: list[Problem]
    model: Any
    code: str
    finding: Finding


def _training_adapter(model: Any) -> TrainingAdapter | None:
    adapter = adapter_for(model) if library_of(model) else None
    return adapter if isinstance(adapter, TrainingAdapter) else None


def finished_model(model: Any, X: Any = None, y: Any = None, likelihood: Any = None) -> Any:
    """Have its library train the model until it no longer `stopped_short`, if it did."""
    if (adapter := _training_adapter(model)) is None:
        return model
    with one_thread():
        for _ in range(_MOST_ROUNDS):
            further = adapter.finish_training(model, X=X, y=y, likelihood=likelihood)
            if further is None:
                break
            model, likelihood = further, None
    return model


def _log_posterior(emulator: Emulator) -> float:
    likelihood = Likelihood(emulator)
    return -likelihood.value(likelihood.start)


def _finished_by_recipe(emulator: Emulator) -> Emulator | None:
    """Converge the hyperparameters by the recipe, or return None if that gains little.

    They are fitted to `MAX_SHAPE_RUNS` runs at most, and their gain is measured on all.
    """
    part = with_rows(emulator, thinned_rows(emulator, MAX_SHAPE_RUNS, as_rng(None)))
    on_all_runs = partial(with_runs, X=emulator.X, y=emulator.y, given=emulator.given_noise)
    fitted = refit(part)
    if not stopped_short(_log_posterior(on_all_runs(fitted)) - _log_posterior(emulator)):
        return None
    return on_all_runs(max(fitted, fit_afresh(part), key=_log_posterior))


def _code(reading: dict[str, Any]) -> str:
    """Write the line of Python with which the user finishes the training."""
    given = "".join(f", {name}={name}" for name in _RUNS if reading.get(name) is not None)
    return f"import gp_planning; model = gp_planning.finish_training(model{given})"


def read_finished(problems: Sequence[Problem], given: Mapping[str, Any]) -> Finished | None:
    """Finish and read again a model that stopped short, and else return None.

    `given` has the "model" and the options of `READING`, from which the problems were read. A refit
    by the recipe is the quick test. The library then finishes the model, so that a report is about
    the very model that its user will get.
    """
    model, reading = given["model"], {name: given[name] for name in READING}
    is_kernel_only = all(problem.whole is None for problem in problems)
    problems = [problem.whole or problem for problem in problems]
    emulators = [problem.emulator for problem in problems]
    size = max(len(emulator.y) * per_run(emulator) for emulator in emulators)
    free = [
        j
        for j, emulator in enumerate(emulators)
        if not (emulator.is_frozen or emulator.search or emulator.outliers)
        and not is_constant(emulator.y)
    ]
    if not free or not 0 < size <= MAX_CONDITIONED_RUNS or not _training_adapter(model):
        return None
    refits: list[Emulator | None] = [None] * len(emulators)
    with_recipes = [j for j in free if emulators[j].recipe is not None]
    for j in with_recipes:
        with one_thread(), suppress(PlanningError):
            refits[j] = _finished_by_recipe(emulators[j])
    if size <= MAX_SHAPE_RUNS and (with_recipes != free or any(refits)):
        with suppress(PlanningError):  # The library may fail where the recipe does not.
            finished = finished_model(model, *map(reading.get, _RUNS))
            if finished is model:
                return None
            as_before: dict[str, Any] = reading | {
                "likelihood": None,
                "is_kernel_only": is_kernel_only,
            }
            reread = read_problems(finished, keeps_constants=True, **as_before)
            became_exact = emulators[0].is_approximate and not reread[0].emulator.is_approximate
            kind = kinds.STOPPED_SHORT_OF_EXACT if became_exact else kinds.STOPPED_SHORT
            return Finished(reread, finished, _code(reading), kind())
    if not any(refits):
        return None
    reread = [
        old if emulator is None else with_emulator(old, emulator)
        for old, emulator in zip(problems, refits, strict=True)
    ]
    reread = reread if is_kernel_only else list(map(at_top_level, reread))
    return Finished(reread, None, _code(reading), kinds.STOPPED_SHORT())


def finish_training(model: Any, *, X: Any = None, y: Any = None, likelihood: Any = None) -> Any:
    """Train a model to convergence, if its own training stopped short.

    The model's library maximises its own objective, with the same runs, kernel, priors and
    bounds. A report that tells you to finish the training is about the model that this returns.

    Parameters
    ----------
    model
        A fitted model. It is not changed.
    X, y, likelihood
        As in `recommend_n`, for a model that does not keep them.

    Returns
    -------
    model
        A finished copy, or the model itself if it had converged. A copy of a GPyTorch model is in
        float64 on the CPU, and has its own `likelihood`. A variational one of a single output
        becomes an `ExactGP` with the same mean and kernel.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> from sklearn.gaussian_process import GaussianProcessRegressor
    >>> from sklearn.gaussian_process.kernels import Matern
    >>> X = gpp.Space([(0, 1), (0, 1)]).sample(20)
    >>> def hasty(objective, start, bounds):  # An optimiser that takes no step.
    ...     return start, objective(start)[0]
    >>> model = GaussianProcessRegressor(Matern(0.2), optimizer=hasty).fit(X, X[:, 0] * X[:, 1])
    >>> finished = gpp.finish_training(model)
    >>> bool(finished.log_marginal_likelihood() > model.log_marginal_likelihood() + 10)
    True
    >>> gpp.finish_training(finished) is finished
    True
    """
    if not len(read_problems(model, X=X, y=y, likelihood=likelihood)[0].emulator.y):
        raise PlanningError("A bare kernel has no runs to train on. Pass a fitted model.")
    return finished_model(model, X, y, likelihood)
