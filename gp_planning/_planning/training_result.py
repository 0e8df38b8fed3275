"""What a result says of a model whose training stopped short."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Training:
    """How to finish a model whose training stopped short, and the error that it then has.

    Attributes
    ----------
    code
        A line of Python that finishes the training. It costs no run.
    finished_rmse
        The RMSE of the finished model on the same runs, as its own report would give it. It is
        None for an RAUV target, for a question, and where the runs cannot tell.
    finished_n
        In a plan: the runs in all that the finished model needs, or None if no size can be given.
    is_assumed
        Whether a plan's sizes, odds and curve are those of the finished model. They are not for a
        target that is surely met already, nor for an RAUV, which takes the kernel as it is given.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> from sklearn.gaussian_process import GaussianProcessRegressor
    >>> from sklearn.gaussian_process.kernels import Matern
    >>> X = gpp.Space([(0, 1), (0, 1)]).sample(20)
    >>> def hasty(objective, start, bounds):  # An optimiser that takes no step.
    ...     return start, objective(start)[0]
    >>> model = GaussianProcessRegressor(Matern(0.2), optimizer=hasty).fit(X, X[:, 0] * X[:, 1])
    >>> check = gpp.diagnose(model)
    >>> check.training.finished_rmse < check.present_rmse
    True
    """

    code: str
    finished_rmse: float | None = None
    finished_n: int | None = None
    is_assumed: bool = False
