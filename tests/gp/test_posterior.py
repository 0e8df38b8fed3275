import numpy as np
import pytest

import gp_planning as gpp
from gp_planning.kernels import SquaredExponential


def test_too_large_a_design_is_refused_before_it_is_allocated():
    with pytest.raises(gpp.PlanningError, match="limit"):
        gpp.rauv(SquaredExponential([1]), np.linspace(0, 1, 3_000_000))
