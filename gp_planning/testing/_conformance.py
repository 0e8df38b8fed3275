"""Checks an adapter's reading of a model against the model's own library."""

import warnings
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import PlanningWarning
from gp_planning._base.types import Array
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem
from gp_planning._gp.reading import read_problems
from gp_planning._space.frames import has_text
from gp_planning.testing._fits import check_fits
from gp_planning.testing._state import unchanged

# Points at which predictions are compared. A misreading shows at nearly every point.
_PROBES = 32
# A mean comes from a solve with the outputs, which loses a digit more than a variance does.
_MEAN_SLACK = 10


def _agree(ours: Array, theirs: Array, slack: float, what: str) -> None:
    gap = np.abs(ours - theirs).max()
    assert gap <= slack, f"The {what} is off by {gap:.3g}, and {slack:.3g} is allowed."


def _predictions(problem: Problem, P: Array, tolerance: float) -> tuple[Array, Array]:
    """Check that the emulator agrees with itself, and return its latent mean and variance."""
    emulator, slack, half = problem.emulator, tolerance * problem.prior_variance, len(P) // 2
    K, posterior = emulator.covariance(P, P), Posterior(emulator)
    _agree(emulator.covariance.diag(P), K.diagonal(), slack, "covariance's diag")
    cross = emulator.covariance(P[: half - 1], P[half:])
    _agree(cross, K[: half - 1, half:], slack, "cross-covariance")
    variance = posterior.variance(P)
    sent = Posterior(cloudpickle.loads(cloudpickle.dumps(emulator)))
    _agree(sent.variance(P), variance, slack, "variance after pickling")
    return posterior.mean(P), variance


def _check_refuses_wrong_bounds(model: Any, n_inputs: int, options: dict[str, Any]) -> None:
    too_many: dict[str, Any] = {"inputs": None, "bounds": [(0, 1)] * (n_inputs + 3)}
    try:
        read_problems(model, **options | too_many)
    except PlanningError:
        return
    raise AssertionError("Bounds of the wrong shape were accepted.")


def check_adapter(
    model: Any,
    reference: Callable[[Array], tuple[Array, Array]],
    *,
    tolerance: float = 1e-6,
    **options: Any,
) -> None:
    """Assert that a fitted model is read exactly, is refitted as its library would, and is intact.

    Whichever of `recipe`, `refit` and `fit_copy` the adapter offers must agree with one another.
    A recipe that stands alone must have the model's own hyperparameters as its optimum.

    Parameters
    ----------
    model
        A fitted model whose adapter is installed, or an `Emulator`. `fit_copy` is checked only
        for the model itself, with all its outputs.
    reference
        Maps (m, d) points to the library's own exact posterior mean and latent variance, each
        (m,) or (m, outputs), on the latent scale. If some level of an input is text, the points
        are the user's own kind of table.
    tolerance
        The gap allowed in a variance, relative to the prior variance. A mean may be off by ten
        times this share of the prior standard deviation.
    **options
        `bounds`, `inputs`, `X`, `y`, `likelihood` and `output`, as in `recommend_n`.

    Returns
    -------
    None
        It returns if every check passes.

    Raises
    ------
    AssertionError
        If a check fails. The message says which.
    PlanningError
        If the model cannot be read with these options.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.adapter import Emulator, Form
    >>> from gp_planning.testing import check_adapter
    >>> kernel, X = Form("matern", 0.5, shape=1.5), np.linspace(0, 1, 6)[:, None]
    >>> y, exact = np.sin(3 * X[:, 0]), np.zeros(6)
    >>> def reference(P):  # It stands for your library's own prediction.
    ...     weights = np.linalg.solve(kernel(X, X), kernel(X, P)).T
    ...     return weights @ y, 1 - (weights * kernel(P, X)).sum(axis=1)
    >>> check_adapter(Emulator(kernel, X, y, exact, exact), reference)
    >>> check_adapter(Emulator(kernel, X, 2 * y, exact, exact), reference)
    Traceback (most recent call last):
    AssertionError: The mean is off by ...
    """
    with warnings.catch_warnings(), unchanged(model, options):
        warnings.simplefilter("ignore", PlanningWarning)
        problems = read_problems(model, **options)
        P = problems[0].region.points(_PROBES, np.random.default_rng(1))
        ours = [_predictions(problem, P, tolerance) for problem in problems]
        _check_refuses_wrong_bounds(model, P.shape[1], options)
        check_fits(model, problems)
    region = problems[0].region
    theirs = reference(region.as_user_points(P) if has_text(region.types) else P)
    means, variances = (np.reshape(part, (len(P), -1)).T for part in theirs)
    assert len(means) == len(problems), f"{len(problems)} outputs were read, of {len(means)}."
    for problem, (mean, variance), *expected in zip(problems, ours, means, variances, strict=True):
        _agree(mean, expected[0], _MEAN_SLACK * tolerance * np.sqrt(problem.prior_variance), "mean")
        _agree(variance, expected[1], tolerance * problem.prior_variance, "latent variance")
