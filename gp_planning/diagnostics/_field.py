"""One diagnosis for a whole curve or field, from those of its components."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.limits import MAX_CONDITIONED_RUNS, MAX_STORED_PREDICTIONS
from gp_planning._base.result import joined_warnings
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import thinned, thinned_rows
from gp_planning._measures.fields import WholeField, telling
from gp_planning._measures.groups import group_runs
from gp_planning._measures.validation import Predictions, leave_out, rms
from gp_planning.diagnostics._diagnosis import Diagnosis
from gp_planning.diagnostics._worst import worst_runs


def _at_worst_values(whole: WholeField, Y: Any, parts: Sequence[Predictions]) -> Predictions:
    """Each run by the value of its field that is predicted worst."""
    predicted = whole.from_components([part.predicted for part in parts])
    runs, places = np.arange(len(Y)), np.abs(Y - predicted).argmax(axis=1)
    doubts = np.column_stack([np.abs(part.errors / (part.standardised + 1e-300)) for part in parts])
    variance = (doubts**2 * whole.field.shapes[:, places].T ** 2).sum(axis=1) + whole.truncation**2
    observed, predicted = Y[runs, places], predicted[runs, places]
    return Predictions(observed, predicted, (observed - predicted) / np.sqrt(variance), variance)


def field_diagnosis(whole: WholeField, parts: Sequence[Diagnosis], holdout: Any) -> Diagnosis:
    rows = thinned_rows(whole.problems[0].emulator, MAX_CONDITIONED_RUNS, as_rng(None))
    problems = [thinned(p, MAX_CONDITIONED_RUNS, as_rng(None))[0] for p in whole.problems]
    groups = group_runs(problems[0].emulator.X, problems[0].region)
    left_out = [leave_out(Posterior(problem.emulator), groups) for problem in problems]
    observed = whole.field.Y[rows]
    predicted = whole.from_components([part.predicted for part in left_out])
    worst = worst_runs(_at_worst_values(whole, observed, left_out), rows)
    unseen = whole.truncation**2 - whole.seen_truncation**2
    cv_rmse = float(np.sqrt(rms(observed - predicted) ** 2 + unseen))
    errors = [part.present_rmse for part in parts]
    present = (
        cv_rmse * whole.with_truncation(errors) / whole.with_truncation([p.cv_rmse for p in parts])
    )
    if holdout is not None:
        X, observed = whole.read_holdout(holdout)
        predicted = whole.predict(X)
        present = rms(observed - predicted)

    def mean_of(name: str, shares: Any, power: int = 1) -> Any:
        return (shares @ np.array([getattr(part, name) for part in parts]) ** power) ** (1 / power)

    by_error = whole.shares(errors)
    by_signal = whole.shares([np.sqrt(part.signal_variance) for part in parts])
    stored = as_rng(None).permutation(observed.size)[:MAX_STORED_PREDICTIONS]
    rauv = float(mean_of("rauv", by_signal, 2))
    return replace(
        parts[int(by_error.argmax())],
        rauv=rauv,
        rauv_bound=float(mean_of("rauv_bound", by_signal, 2)),
        explained=1 - rauv**2,
        rauv_interval=None,
        rauv_bound_interval=None,
        theta=None,
        lengthscales=None,
        signal_variance=whole.signal_sd**2,
        noise_variance=float(mean_of("noise_variance", whole.weights**2)),
        cv_rmse=cv_rmse,
        present_rmse=present,
        holdout_rmse=None if holdout is None else present,
        erauv=None if holdout is None else present / whole.signal_sd,
        error_ratio=float(mean_of("error_ratio", by_error, 2)),
        coverage=float(mean_of("coverage", by_error)),
        observed=observed.ravel()[stored],
        predicted=predicted.ravel()[stored],
        output=whole.name,
        output_sd=whole.sd,
        transform=None,
        influence=mean_of("influence", whole.shares([part.output_sd for part in parts])),
        worst_runs=worst,
        warnings=joined_warnings([parts[j] for j in telling(by_error)]),
        model_choices=whole.description,
    )
