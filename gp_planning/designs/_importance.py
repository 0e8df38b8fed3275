"""How much a model's latent variance at each point costs in the user's own units."""

import numpy as np

from gp_planning._base.limits import MAX_COMMITTEE_RUNS
from gp_planning._base.types import Array
from gp_planning._gp.posterior import Posterior
from gp_planning._measures.noise import user_errors
from gp_planning._measures.validation import committee_weights, leave_out
from gp_planning.emulator import Emulator

# Every point keeps this share of the mean weight, since a model may be wrong about where its
# outputs are small.
_LEAST_SHARE = 0.03


def _disagreement(e: Emulator, Q: Array) -> Array | float:
    """The mean squared distance from the models among which this one was selected."""
    if e.search is None or len(e.y) > MAX_COMMITTEE_RUNS or not (rivals := e.search.rivals()):
        return 0.0
    posteriors, own = list(map(Posterior, rivals)), Posterior(e).predict(Q)
    errors = [leave_out(one, np.arange(len(e.y))).rmse for one in posteriors]
    return committee_weights(np.array(errors)) @ [(one.predict(Q) - own) ** 2 for one in posteriors]


def importance(e: Emulator, Q: Array) -> Array:
    """The squared error to expect at each of Q, in the output's units, per unit of variance.

    On a logarithmic scale that is large where the output is. It is also raised where other good
    models of the same runs disagree.
    """
    if not len(e.y) or (e.transform is None and e.search is None):
        return np.ones(len(Q))
    latent, user = user_errors(Posterior(e), Q)
    weights = np.nan_to_num((user**2 + _disagreement(e, Q)) / (latent**2 + 1e-300), posinf=0.0)
    return weights + _LEAST_SHARE * weights.mean() + 1e-300
