"""The scikit-learn regressor that picks its own scales and kernel."""

import copy
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.gaussian_process.kernels import WhiteKernel
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data

from gp_planning._autogp.choices import Changes, choices
from gp_planning._autogp.cokriging import CoKrigingFit, Fit, runs_at, search_levels
from gp_planning._autogp.constant import ConstantPredictor, constant_emulator
from gp_planning._autogp.emulators import as_emulator
from gp_planning._autogp.gain import count_columns
from gp_planning._autogp.search import search
from gp_planning._autogp.sklearn_kernel import as_sklearn_kernel
from gp_planning._base import kinds
from gp_planning._base.checks import as_floats, column_names
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import as_warnings, emit, listed
from gp_planning._base.limits import MAX_EXACT_RUNS
from gp_planning._base.parallel import check_jobs, run_tasks
from gp_planning._base.sharing import one_thread
from gp_planning._base.types import Array
from gp_planning._gp.ensemble import predictor_of
from gp_planning._gp.observations import check_exact_size
from gp_planning._gp.predictor import OutputPredictor
from gp_planning._gp.problem import is_constant
from gp_planning._gp.provenance import NO_PROVENANCE, HasProvenance, Provenance
from gp_planning._gp.reading import check_input_count
from gp_planning._space.bounds import has_types, table_and_region
from gp_planning._space.distributions import packed, unpacked
from gp_planning._space.frames import as_table, find_levels
from gp_planning._space.ladder import ladder_of
from gp_planning._space.region import Region
from gp_planning._space.space import as_bounds
from gp_planning.emulator import Emulator

# One output's runs, and their ensemble unless there is nothing to learn but a mean.
OutputFit = tuple[Array, Array, Fit | None]
# What a new fit must forget, since it may not set them itself.
_FITTED_ATTRIBUTES = (
    "estimators_",
    "kernel_",
    "X_train_",
    "provenance_",
    "_ensemble",
    "_predictor",
)


def fit_output(
    shared: tuple[Array, Region, bool | None, bool | None], output: tuple[Array, Array | None]
) -> OutputFit:
    """Search for one output's ensemble, unless that output or every input is constant."""
    (X, region, deterministic, progress), (y, stated) = shared, output
    if (ladder := ladder_of(region)) is not None:
        if stated is not None:
            raise PlanningError(
                f"noise_sd cannot go with the Fidelity {ladder.name}, since each level's noise is "
                "learned from its runs. Leave it out."
            )
        if fit := search_levels(X, y, region, ladder, deterministic, progress):
            return X, y, fit
        return *runs_at(X, y, ladder.axis, ladder.fidelity.high)[:2], None
    if is_constant(y) or not np.ptp(X, axis=0).any():
        return X, y, None
    ensemble = search(X, y, region, stated=stated, deterministic=deterministic, progress=progress)
    return ensemble.X, ensemble.y, ensemble


def _stated_variances(noise_sd: Any, shape: tuple[int, ...]) -> list[Array | None]:
    """Turn the user's standard deviations into each output's variance for each run."""
    if noise_sd is None:
        return [None] * shape[1]
    sds = as_floats(noise_sd, "noise_sd")
    sds = sds[:, None] if sds.shape == shape[:1] else sds
    if sds.shape not in ((), shape[1:], shape, (shape[0], 1)):
        raise PlanningError(
            f"noise_sd has shape {sds.shape}, for {shape[0]:,} runs of {shape[1]} output(s). Pass "
            "one number, one for each run, or one for each value of y."
        )
    if (sds < 0).any():
        raise PlanningError("noise_sd is negative. Pass standard deviations, in the units of y.")
    return list(np.broadcast_to(sds**2, shape).T.copy())


def _checked_deterministic(told: Any, stated: Sequence[Array | None]) -> bool | None:
    if not (told is None or isinstance(told, bool | np.bool_)):
        raise PlanningError(f"deterministic={told!r} is unknown. Pass True, False or None.")
    if told and any(variances is not None and variances.any() for variances in stated):
        raise PlanningError(
            "deterministic=True says that the runs have no noise, and noise_sd gives them some. "
            "Leave one of them out."
        )
    return None if told is None else bool(told)


class AutoGP(HasProvenance, MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A Gaussian process regressor that picks its own scales and kernel from the runs.

    It is a scikit-learn regressor. It fits several kinds of model to each output, and predicts with
    a weighted mean of the best. Their disagreement widens the error bars.

    Parameters
    ----------
    bounds
        The region in which the model will be used, as `recommend_n` takes it. By default it is
        read from the runs, and a column of text, truth values or categories is categorical. With a
        `Fidelity` the model learns from all levels, and predicts the top one: the points that it is
        asked about may have any level, or leave that column out.
    deterministic
        Whether the simulator repeats its output exactly. With True, detail too fine for the runs
        is never taken for noise, and only repeats that differ give a model of a random simulator.
        False says that there is noise. By default the runs decide. Plans for the model follow it.
    n_jobs, progress
        joblib's number of workers for several outputs, and whether a long fit shows a bar (by
        default, if watched).

    Attributes
    ----------
    choices_
        What the model with most weight does, as a tuple of `Change` that prints as words.
    kernel_
        For one output: that model's scikit-learn kernel, as constant * correlation + noise. It
        takes inputs in your units, and describes the standardised output on its chosen scale.
        With a `Fidelity` it is that of the lowest level.
    X_train_
        For one output: the inputs of the runs. Levels that are text count by their places in
        sorted order, here and in `kernel_`.
    estimators_
        For several outputs: a fitted `AutoGP` for each.

    Examples
    --------
    >>> import numpy as np
    >>> import gp_planning as gpp
    >>> X = np.random.default_rng(0).uniform(1, 20, (30, 2))
    >>> model = gpp.AutoGP().fit(X, X[:, 0] / X[:, 1] ** 2)
    >>> model.predict([[8, 2]]).round(2)
    array([2.])
    """

    __module__ = "gp_planning"
    choices_: Changes
    _region: Region

    def __init__(
        self,
        bounds: Any = None,
        *,
        deterministic: bool | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.bounds = bounds
        self.deterministic = deterministic
        self.n_jobs = n_jobs
        self.progress = progress

    @classmethod
    def _copy_of(cls, model: Any, provenance: Provenance) -> "AutoGP":
        """Make a model that shares a fitted one's ensembles, with this provenance."""
        twin: AutoGP = copy.copy(model)
        twin.provenance_ = provenance
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "bounds": packed(self.bounds)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.bounds = unpacked(self.bounds)

    @property
    def _names(self) -> tuple[str, ...] | None:
        names = getattr(self, "feature_names_in_", None)
        return None if names is None else tuple(map(str, names))

    def _checked_runs(self, X: Any, y: Any) -> tuple[Array, Array]:
        """Read the runs as floats, and record the inputs' names and their region."""
        if find_levels(X) is None and not has_types(self.bounds):
            numbers, y = validate_data(
                self, X, y, multi_output=True, y_numeric=True, dtype=np.float64
            )
            X = as_table(numbers, (), self._names)
        else:
            validate_data(self, X, skip_check_array=True)
        points, self._region = table_and_region(X, self.bounds, "the box around the training data")
        points, y = check_X_y(points, y, multi_output=True, y_numeric=True, estimator=self)
        if logs := self._region.labels_where(self._region.is_log & (points.min(axis=0) <= 0)):
            raise PlanningError(
                f"bounds puts {listed(logs)} on a logarithmic scale, but some runs are zero or "
                "negative there. Remove those runs, or give a plain (low, high) range."
            )
        return np.array(points, order="C"), np.array(y, dtype=float).reshape(len(points), -1)

    def fit(self, X: Any, y: Any, noise_sd: Any = None) -> "AutoGP":
        """Search for the best model of each output.

        Parameters
        ----------
        X
            The inputs, as a data frame or an array with a row for each run.
        y
            The outputs, of shape (n,) or (n, outputs).
        noise_sd
            The standard deviation of the noise, if you know it: one number, one for each run, or
            one for each value of y. By default it is learned from the runs.

        Returns
        -------
        AutoGP
            This model, fitted.
        """
        # A copy is fitted, so that bad input or an interrupt leaves an earlier fit as it was.
        fitted: Any = copy.copy(self)
        for name in _FITTED_ATTRIBUTES:
            vars(fitted).pop(name, None)
        self.__dict__ = vars(fitted._search(X, y, noise_sd))
        return self

    def _search(self, X: Any, y: Any, noise_sd: Any) -> "AutoGP":
        check_jobs(self.n_jobs)
        label = getattr(y, "name", None)
        outputs = column_names(y) or ((label,) if isinstance(label, str) else None)
        X, Y = self._checked_runs(X, y)
        stated = _stated_variances(noise_sd, Y.shape)
        deterministic = _checked_deterministic(self.deterministic, stated)
        check_exact_size(len(X) if len(X) <= MAX_EXACT_RUNS else len(np.unique(X, axis=0)))
        check_input_count(count_columns(self._region))
        emit(as_warnings(f for f in self._region.findings if f.kind == kinds.AMBIGUOUS_BOUNDS))
        # One output shows its members' progress, and several show how many are done.
        inner, outer = (self.progress, False) if Y.shape[1] == 1 else (False, self.progress)
        fits = run_tasks(
            fit_output,
            (X, self._region, deterministic, inner),
            list(zip(Y.T, stated, strict=True)),
            n_jobs=self.n_jobs,
            progress=outer,
            label="Outputs",
        )
        return self._adopt(fits, outputs)

    def _adopt(
        self,
        fits: Sequence[OutputFit],
        outputs: Sequence[str | None] | None,
        label: str = "y",
    ) -> "AutoGP":
        """Become the model of these outputs' runs and ensembles."""
        outputs = outputs or [None] * len(fits)
        if len(fits) > 1:
            self.estimators_ = [
                _unfitted(clone(self), self._region, self._names)._adopt([fit], [name], f"y{place}")
                for place, (fit, name) in enumerate(zip(fits, outputs, strict=True))
            ]
            self.choices_ = Changes(
                change for model in self.estimators_ for change in model.choices_
            )
            return self
        ((self.X_train_, y, ensemble),) = fits
        self._y, self._ensemble, self._output = y, ensemble, outputs[0]
        self._predictor: OutputPredictor
        if ensemble is None:
            self._predictor, self.choices_ = ConstantPredictor(y), Changes()
            self.kernel_ = WhiteKernel(1.0, "fixed")
            return self
        emulator = as_emulator(ensemble)
        lowest = as_emulator(ensemble.base) if isinstance(ensemble, CoKrigingFit) else emulator
        self._predictor, self.kernel_ = predictor_of(emulator), as_sklearn_kernel(lowest)
        with one_thread():  # It conditions now, so that no prediction changes the model.
            self._predictor.predict(emulator.X[:1])
        self.choices_ = choices(ensemble, self._region.labels, outputs[0] or label)
        return self

    def _output_models(self) -> list["AutoGP"]:
        """List the model of each output."""
        check_is_fitted(self, "choices_")
        return getattr(self, "estimators_", [self])

    def _predictors_at(self, X: Any) -> tuple[list[OutputPredictor], Array]:
        """Return each output's predictor, and X as numbers."""
        predictors = [model._predictor for model in self._output_models()]
        if self._region.is_nominal.any():
            return predictors, self._region.at_top(self._region.read(X, "X"))
        return predictors, np.asarray(validate_data(self, X, reset=False, dtype=np.float64))

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """Predict the outputs in their own units.

        Parameters
        ----------
        X
            The m points at which to predict.
        return_std
            Also give each prediction's standard deviation, noise included. Where a
            deterministic output was transformed, it is that of a normal distribution with as wide
            a 90% interval.
        return_cov
            Also give the predictions' covariance, of shape (m, m) or (m, m, outputs).

        Returns
        -------
        array or tuple
            The predictions, of shape (m,) or (m, outputs), and then whatever else was asked for.
            For a random simulator a prediction is the mean of its runs. Where a deterministic
            output was transformed, it is the median of what the model finds plausible.
        """
        if return_std and return_cov:
            raise PlanningError("return_std and return_cov exclude each other. Ask for one.")
        predictors, points = self._predictors_at(X)
        if not (return_std or return_cov):
            return _stacked([predictor.predict(points) for predictor in predictors], axis=-1)
        moments = [predictor.predict_with_std(points) for predictor in predictors]
        means, sds = map(list, zip(*moments, strict=True))
        mean = _stacked(means, axis=-1)
        if return_std:
            return mean, _stacked(sds, axis=-1)
        covariances = [
            predictor.correlation(points) * np.outer(sd, sd)
            for predictor, sd in zip(predictors, sds, strict=True)
        ]
        return mean, _stacked(covariances, axis=-1)

    def predict_noise(self, X: Any) -> Array:
        """Predict how much repeats of a run differ.

        Parameters
        ----------
        X
            The m points.

        Returns
        -------
        array
            The standard deviation between repeats, in the outputs' units, of shape (m,) or
            (m, outputs). Without repeats, detail too fine for the runs can pass for noise.
        """
        predictors, points = self._predictors_at(X)
        return _stacked([predictor.noise_sd(points) for predictor in predictors], axis=-1)

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> Array:
        """Draw outputs that the model finds plausible, jointly at several points.

        Parameters
        ----------
        X
            The m points.
        n_samples
            How many draws to make.
        random_state
            A seed, as scikit-learn takes it.

        Returns
        -------
        array
            Of shape (m, n_samples), or (m, outputs, n_samples).
        """
        rng = check_random_state(random_state)
        predictors, points = self._predictors_at(X)
        draws = [predictor.draws(points, n_samples, rng) for predictor in predictors]
        return _stacked([noisy for _, noisy in draws], axis=1)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model as plain JSON, which `load` reads in any later release.

        The file holds the runs, the inputs' names and region, and the model's stated error.

        Parameters
        ----------
        path
            The file to write, such as "wing.json". An existing one is replaced.
        """
        from gp_planning._stored.writing import save

        save(self, path)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the model's predictions as one C99 file or an ONNX model, which needs no Python.

        Parameters
        ----------
        path
            The file to write, whose name ends in ".c" or ".onnx". "wing.c" defines
            `void wing_predict(const double *x, double *y)`. An existing file is replaced.
        """
        from gp_planning._stored.writing import export

        export(self, path)

    def to_emulators(self) -> list[Emulator]:
        """One `gp_planning.emulator.Emulator` per output, for an adapter."""
        emulators, models = [], self._output_models()
        if all(model._ensemble is None for model in models):
            raise PlanningError(
                "The output, or every input, is constant in all runs, so there is nothing to "
                "emulate. Check the columns, or widen the inputs' ranges and refit."
            )
        for model in models:
            if model._ensemble is None:
                emulator = constant_emulator(model.X_train_, model._y, self._region)
            else:
                emulator = as_emulator(model._ensemble, self._names)
            emulators.append(replace(emulator, output_name=model._output))
        return emulators


def _stacked(parts: list[Array], axis: int) -> Array:
    return parts[0] if len(parts) == 1 else np.stack(parts, axis=axis)


def _unfitted(model: AutoGP, region: Region, names: tuple[str, ...] | None) -> AutoGP:
    model._region, model.n_features_in_ = region, region.n_inputs
    if names is not None:
        model.feature_names_in_ = np.array(names, dtype=object)
    return model


def from_fits(
    region: Region,
    fits: Sequence[OutputFit],
    outputs: Sequence[str | None],
    provenance: Provenance = NO_PROVENANCE,
) -> AutoGP:
    """Make a fitted AutoGP from searches that are done, each of which may have runs of its own."""
    told = (ensemble.deterministic for _, _, ensemble in fits if ensemble is not None)
    model = AutoGP(as_bounds(region), deterministic=next(told, None))
    model.provenance_ = provenance
    return _unfitted(model, region, region.names)._adopt(fits, outputs)


def from_ensembles(ensembles: Sequence[Fit], outputs: Sequence[str | None]) -> AutoGP:
    fits = [(ensemble.X, ensemble.y, ensemble) for ensemble in ensembles]
    return from_fits(ensembles[0].region, fits, outputs)
