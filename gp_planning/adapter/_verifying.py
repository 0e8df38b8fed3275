"""Lets an adapter compare its reading with the library, and warn the user."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import linalg

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Kind, PlanningWarning
from gp_planning._base.linalg import SINGLE_PRECISION_SLACK, cholesky
from gp_planning._base.types import Array
from gp_planning.emulator import Emulator

# Points lie between so many pairs of runs.
_PAIRED_RUNS = 8
# They lie off centre, so that a grid's other runs are missed.
_OFF_CENTRE = 0.6
# Two solves with a nearly singular covariance can differ by this share of the output's range.
_MEAN_SLACK = 5e-3


def exact_posterior(emulator: Emulator, points: Array) -> tuple[Array, Array]:
    """Predict at a few points, by one dense solve with all of an emulator's observations.

    Any `companions` and `trend` are allowed for. The emulator's own `posterior` is not used.

    Parameters
    ----------
    emulator
        The emulator to predict from.
    points
        The (m, d) points, in the user's units.

    Returns
    -------
    tuple of two arrays
        The mean and the variance at each point, on the latent scale and without noise.
    """
    k, X, P, noise = emulator.covariance, emulator.X, points, emulator.noise
    residuals = emulator.to_latent(emulator.y) - emulator.mean_at(X)
    companions = emulator.companions
    if companions is not None:
        X, P = (np.column_stack([A, np.full(len(A), companions.OWN)]) for A in (X, P))
        k, X = companions.covariance, np.vstack([X, companions.points])
        noise = np.append(noise, companions.noise)
        residuals = np.append(residuals, companions.residuals)
    factor = cholesky(k(X, X) + np.diag(noise))
    cross = linalg.solve_triangular(factor, k(X, P), lower=True)
    residuals = linalg.solve_triangular(factor, residuals, lower=True)
    mean = emulator.mean_at(points) + residuals @ cross
    variance = emulator.covariance.diag(points) - (cross**2).sum(axis=0)
    if emulator.trend is None:
        return mean, variance
    basis = linalg.solve_triangular(factor, emulator.trend(X), lower=True)
    weights = (emulator.trend(P) - cross.T @ basis) @ np.linalg.pinv(basis)
    return mean + weights @ residuals, variance + (weights**2).sum(axis=1)


def model_warning(
    code: str,
    statement: str,
    remedy: str = "",
    *,
    value: float | None = None,
    inputs: Iterable[str] = (),
) -> PlanningWarning:
    """Make a warning for `Emulator.warnings`, with its statement, remedy and subject kept apart.

    Parameters
    ----------
    code
        A stable name for programs.
    statement
        The doubt, in finished sentences.
    remedy
        What the user should do about it. It follows the statement in the message.
    value
        The number that the doubt is about, if there is one.
    inputs
        The names of the inputs that it concerns.

    Returns
    -------
    PlanningWarning
        The warning, which has not been issued.
    """
    return Kind.verbatim(code, statement, remedy)(value, inputs=inputs).as_warning()


def points_between(X: Array) -> Array:
    """Choose a few points between the runs, where a misreading of a model shows.

    Parameters
    ----------
    X
        The (n, d) runs.

    Returns
    -------
    array
        A point for each of the first eight runs, on the line to another of them. It is off
        centre, so as to miss the other runs of a grid. Every input is treated as continuous.
    """
    few = X[:_PAIRED_RUNS]
    return _OFF_CENTRE * few + (1 - _OFF_CENTRE) * np.roll(few, 1, axis=0)


def check_predictions(emulator: Emulator, predict: Callable[[Array], Array], name: str) -> None:
    """Refuse a model whose own latent mean is not that of the emulator.

    Parameters
    ----------
    emulator
        The adapter's reading of the model.
    predict
        Maps (m, d) points to the model's own mean on the latent scale, of shape (m,).
    name
        What the error calls the model.

    Returns
    -------
    None
        It returns if the two agree at `points_between` the runs, to 0.5% of the range of the
        latent outputs, with an allowance for single precision.

    Raises
    ------
    PlanningError
        If they differ by more.

    Examples
    --------
    >>> import numpy as np
    >>> from gp_planning.adapter import Emulator, Form, check_predictions
    >>> kernel = Form("squared_exponential", 1.0)
    >>> X, y, exact = np.array([[0.0], [1.0]]), np.array([1.0, 3.0]), np.zeros(2)
    >>> emulator, weights = Emulator(kernel, X, y, exact, exact), np.linalg.solve(kernel(X, X), y)
    >>> check_predictions(emulator, lambda P: kernel(P, X) @ weights, "Kriging")
    >>> check_predictions(emulator, lambda P: kernel(P, X) @ weights + 1, "Kriging")
    Traceback (most recent call last):
    gp_planning.PlanningError: The predictions of this Kriging are not those of its kernel ...
    """
    P, z = points_between(emulator.X), emulator.to_latent(emulator.y)
    gap = np.abs(exact_posterior(emulator, P)[0] - predict(P)).max()
    if not gap <= _MEAN_SLACK * np.ptp(z) + SINGLE_PRECISION_SLACK * np.abs(z).max():
        raise PlanningError(
            f"The predictions of this {name} are not those of its kernel and runs, so a plan "
            "would describe another model. Train it again after any change to it, with a larger "
            "nugget if its covariance is nearly singular."
        )
