"""The parametric bootstrap of a selected kernel, which has no single set of length scales."""

from dataclasses import replace
from typing import Any

import numpy as np

from gp_planning._base.limits import MAX_COMMITTEE_RUNS
from gp_planning._base.parallel import run_tasks
from gp_planning._base.types import Array
from gp_planning._gp.conditioning import average_prior_mean
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.posterior import Posterior
from gp_planning._gp.problem import Problem, make_problem, thinned
from gp_planning.emulator import Emulator, Search


def _fitted(shared: tuple[Search, Array], latent: Array) -> Emulator:
    search, X = shared
    return search.fit_kernel(X, latent)


def redrawn_problems(
    problem: Problem, count: int, rng: np.random.Generator, **parallel: Any
) -> list[Problem]:
    """The problem with its kernel refitted to each of `count` draws from that kernel."""
    e, part = problem.emulator, thinned(problem, MAX_COMMITTEE_RUNS, rng)[0].emulator
    deviations = Posterior(part).factor @ rng.standard_normal((len(part.y), count))
    draws = list(average_prior_mean(e) + deviations.T)
    fits = run_tasks(_fitted, (e.search, part.X), draws, label="Bootstrap", **parallel)
    problems = []
    for fit in fits:
        noise = np.full(len(e.y), fit.noise.mean())
        whole = replace(fit, X=e.X, y=LatentScale(e).outputs, noise=noise, given_noise=0 * noise)
        problems.append(make_problem(whole, problem.region))
    return problems
