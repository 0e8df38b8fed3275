"""Our own model of a random simulator, by which any model's error in the mean is judged."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from gp_planning._autogp.reading import as_emulator
from gp_planning._autogp.repeats import is_deterministic, repeats_agree
from gp_planning._autogp.search import search
from gp_planning._base.checks import as_rng
from gp_planning._base.limits import LEAST_DISTINCT_RUNS, MAX_CONDITIONED_RUNS
from gp_planning._base.types import Array
from gp_planning._diagnostics.noise import is_stated
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.problem import Problem, thinned
from gp_planning._gp.replicates import DistinctPoints
from gp_planning.emulator import Emulator


def measured_noise(emulator: Emulator) -> Array | None:
    """The variance that the user gave for each run, in the output's units."""
    e, scale = emulator, LatentScale(emulator)
    if not (e.noise_is_measured and is_stated(e)):
        return None
    return scale.spread(scale.outputs, np.sqrt(np.maximum(e.given_noise, 0.0))) ** 2


def model_of_the_mean(
    problem: Problem, deterministic: bool | None = None, is_random: bool = True
) -> Emulator | None:
    """A model of the mean and the noise of the problem's runs, or None if noise hardly matters.

    Unless the simulator `is_random` for certain, the runs must show its noise plainly.
    """
    e, sites = problem.emulator, DistinctPoints.of(problem.emulator.X)
    has_repeats = sites.show_noise(e.y)
    deterministic = is_deterministic(e, deterministic)
    if deterministic and not has_repeats:
        return None
    if e.noise_skew is not None:
        return e
    if len(sites.X) < LEAST_DISTINCT_RUNS or (has_repeats and e.search and not LatentScale(e).name):
        return None
    if len(sites.X) > MAX_CONDITIONED_RUNS or e.outliers:
        e = thinned(problem, MAX_CONDITIONED_RUNS, as_rng(None))[0].emulator
    if deterministic and not repeats_agree(e.X, e.y):  # They differ, and may lie where it is quiet.
        deterministic = None
    if deterministic is None and is_random:
        deterministic = False
    found = search(e.X, e.y, problem.region, stated=measured_noise(e), deterministic=deterministic)
    return None if found.random is None else replace(as_emulator(found), refit=None)


def modelling_once(deterministic: bool | None = None) -> Callable[[Problem], Emulator | None]:
    """A `model_of_the_mean` that fits each problem at most once."""
    return cache(partial(model_of_the_mean, deterministic=deterministic))
