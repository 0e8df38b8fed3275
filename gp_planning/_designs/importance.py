"""How much a model's latent variance at each point costs in the user's own units."""

import numpy as np

from gp_planning._base.limits import MAX_COMMITTEE_RUNS
from gp_planning._base.types import Array
from gp_planning._diagnostics.validation import committee_weights
from gp_planning._gp.blend import predictor_of
from gp_planning._gp.process import ProcessPredictor
from gp_planning.emulator import Emulator

# Every point keeps this share of the mean weight, since a model may be wrong about where its
# outputs are small.
_LEAST_SHARE = 0.03


def _disagreement(e: Emulator, Q: Array) -> Array | float:
    """The mean squared distance from the models from which this one was selected.

    A blend needs none, since its spread holds that already.
    """
    if e.search is None or e.blend or len(e.y) > MAX_COMMITTEE_RUNS:
        return 0.0
    if not (rivals := e.search.rivals()):
        return 0.0
    others, own = list(map(ProcessPredictor, rivals)), ProcessPredictor(e).predict(Q)
    errors = [one.left_out().rmse for one in others]
    return committee_weights(np.array(errors)) @ [(one.predict(Q) - own) ** 2 for one in others]


def importance(e: Emulator, Q: Array) -> Array:
    """The squared error to expect at each of Q, in the output's units, per unit of variance.

    On a logarithmic scale that is large where the output is. It is also raised where other good
    models of the same runs disagree.
    """
    predictor = ProcessPredictor(e)
    if not len(e.y) or (predictor.scale.name is None and not (e.search or e.blend or e.limits)):
        return np.ones(len(Q))
    latent, user = predictor.latent_sd(Q), predictor_of(e).spread(Q)
    weights = np.nan_to_num((user**2 + _disagreement(e, Q)) / (latent**2 + 1e-300), posinf=0.0)
    return weights + _LEAST_SHARE * weights.mean() + 1e-300
