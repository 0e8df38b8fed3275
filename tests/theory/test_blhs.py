"""Block Latin hypercube subsamples."""

import numpy as np
import pytest
from scipy import stats

import gp_planning as gpp


def test_a_subsample_is_a_latin_hypercube_of_whole_blocks():
    U = stats.qmc.LatinHypercube(2, rng=0).random(216)
    X, box = [5, -300] + U * [0.01, 600], [(5, 5.01), (-300, 300)]
    rows, blocks = gpp.blhs_subsample(X, m=6, bounds=box), (6 * U).astype(int)
    chosen = np.unique(blocks[rows], axis=0)
    assert np.array_equal(np.sort(chosen, axis=0), np.repeat(np.arange(6)[:, None], 2, axis=1))
    assert np.array_equal(rows, np.flatnonzero((blocks[:, None] == chosen).all(2).any(1)))
    sizes = [len(gpp.blhs_subsample(X, m=6, rng=seed)) for seed in range(200)]
    assert np.mean(sizes) == pytest.approx(36, rel=0.05)


def test_grid_points_on_block_edges_are_shared_out_evenly():
    grid = np.stack(np.meshgrid(*[np.linspace(0.1, 0.7, 7)] * 2), axis=-1).reshape(-1, 2)
    X = np.column_stack([grid, np.ones(49)])
    counts = np.bincount(np.concatenate([gpp.blhs_subsample(X, m=3, rng=s) for s in range(600)]))
    assert counts / 600 == pytest.approx(1 / 3, abs=0.07)


def test_many_inputs_and_one_input():
    rng = np.random.default_rng(0)
    assert len(gpp.blhs_subsample(rng.random((100_000, 8)), m=2)) == pytest.approx(781, rel=0.15)
    assert len(gpp.blhs_subsample(rng.random(50), m=5)) == 50
    with pytest.raises(gpp.PlanningError, match="Only m=1"):
        gpp.blhs_subsample(rng.random((100, 60)), m=10)
