"""How much each input matters to a model's predictions."""

from typing import Any

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import MAX_CONDITIONED_RUNS
from gp_planning._base.types import Array
from gp_planning._goals.questions.sensitivity import changed, pairs
from gp_planning._gp.predictor import Predictor
from gp_planning._gp.problem import thinned
from gp_planning._gp.reading import read_problems
from gp_planning._gp.responses import SingleOutput
from gp_planning._space.region import Region

# Pairs of points for each input. They fix a share to about 0.01.
_PAIRS = 2048
# With very many inputs there are fewer pairs, to keep within this many predictions in all.
_MOST_PREDICTIONS = 16_384
_LEAST_PAIRS = 64


def influences(predictor: Predictor, region: Region) -> Array:
    """Estimate each input's total Sobol index, by the estimator of Jansen (1999).

    That is the share of the prediction's variance in which it takes part, alone or with others.
    """
    count = int(np.clip(_MOST_PREDICTIONS // region.n_inputs, _LEAST_PAIRS, _PAIRS))
    A, B = pairs(region, count, as_rng(None))
    before = predictor.predict(A)
    shares = np.zeros(region.n_inputs)
    for axis in np.flatnonzero(region.varies).tolist():
        X = changed(region, A, B, [axis])
        if (is_feasible := region.allows(X)).any():
            changes = predictor.predict(X[is_feasible]) - before[is_feasible]
            shares[axis] = np.mean(changes**2) / 2
    return np.minimum(shares / (before.var() or 1.0), 1.0)


def influence_on_any_output(model: Any) -> tuple[tuple[str, ...], Array]:
    """Return the names of a model's inputs, and each one's largest influence on an output."""
    problems = [thinned(p, MAX_CONDITIONED_RUNS, as_rng(None))[0] for p in read_problems(model)]
    if not len(problems[0].emulator.y):
        raise PlanningError("A bare kernel predicts nothing. Pass a fitted model, or columns=.")
    each = [influences(SingleOutput(problem).predictor(), problem.region) for problem in problems]
    return problems[0].region.labels, np.max(each, axis=0)
