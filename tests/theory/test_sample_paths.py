import numpy as np
import pytest

import gp_planning as gpp
from gp_planning.kernels import ProductMatern


def test_sample_paths_have_the_kernels_covariance():
    kernel = ProductMatern([2, 0.4])
    result = gpp.sample_paths(kernel, n_paths=20_000, n_points=6, along=1)
    expected = kernel(np.column_stack([np.zeros(6), result.x]))
    assert np.cov(np.asarray(result).T) == pytest.approx(expected, abs=0.04)
