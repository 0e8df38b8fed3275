"""The random simulators that the manual reports on. None of them chose a constant."""

import numpy as np
from numpy.random import Generator

from benchmarks.simulators.random.base import RandomSimulator, on_ranges
from gp_planning._base.types import Array


def _line_flow_time(
    rng: Generator, arrivals: Array, first: Array, second: Array, third: Array
) -> Array:
    """The mean time of 100 jobs through three stations in a row."""
    clock, total, *free = np.zeros((5, len(arrivals)))
    for _ in range(100):
        done = clock = clock + rng.exponential(1 / arrivals)
        for k, mean in enumerate((first, second, third)):
            done = free[k] = np.maximum(done, free[k]) + rng.exponential(mean)
        total += done - clock
    return np.asarray(total / 100)


def _insured_loss(
    rng: Generator, claims: Array, size: Array, excess: Array, cap: Array, tail: Array
) -> Array:
    """What an insurer pays in a year, above an excess and up to a cap on each claim."""
    sizes = size * rng.lognormal(0, tail, (70, len(claims)))
    is_made = np.arange(70)[:, None] < rng.poisson(claims)
    return np.asarray((np.clip(sizes - excess, 0, cap) * is_made).sum(axis=0))


def _project_overrun(
    rng: Generator, design: Array, build: Array, buy: Array, test: Array, rework: Array, risk: Array
) -> Array:
    """The weeks past a deadline of a project with parallel tasks, and tests that may fail."""

    def weeks(mean: Array) -> Array:
        return np.asarray(rng.gamma(risk**-2, mean * risk**2))

    ready = np.maximum(weeks(design) + weeks(build), weeks(buy))
    return np.asarray(ready + weeks(test) * rng.geometric(1 - rework) - 30)


def _shield_leakage(rng: Generator, thickness: Array, absorbed: Array, forward: Array) -> Array:
    """The share of 60 neutrons that scatter their way through a slab."""
    depth, heading = np.zeros((60, len(thickness))), np.ones((60, len(thickness)))
    is_alive, through = heading > 0, np.zeros(len(thickness))
    for _ in range(25):
        depth += heading * rng.exponential(size=depth.shape)
        through += (is_alive & (depth > thickness)).sum(axis=0)
        is_alive &= (depth > 0) & (depth <= thickness) & (rng.random(depth.shape) > absorbed)
        heading = forward * heading + (1 - forward) * rng.uniform(-1, 1, depth.shape)
    return np.asarray(through / 60)


def _allele_share(rng: Generator, advantage: Array, start: Array, size: Array) -> Array:
    """The share of a gene after 60 generations of drift and selection. It stops at 0 and 1."""
    share, count = start, size.astype(int)
    for _ in range(60):
        favoured = share * (1 + advantage) / (1 + share * advantage)
        share = rng.binomial(count, np.minimum(favoured, 1)) / count
    return np.asarray(share)


def _protein_count(
    rng: Generator, bursts: Array, burst: Array, decay: Array, feedback: Array
) -> Array:
    """The molecules of a protein that is made in bursts, and represses its own gene."""
    count = np.zeros(len(bursts), dtype=int)
    for _ in range(80):
        fires = rng.random(len(count)) < bursts / (1 + (count / feedback) ** 2)
        count = rng.binomial(count, 1 - decay) + fires * (rng.geometric(1 / (1 + burst)) - 1)
    return np.asarray(count)


def _sewer_spill(
    rng: Generator, tank: Array, pump: Array, wet: Array, storm: Array, paved: Array
) -> Array:
    """What a storm tank spills in 180 days. Often it is nothing."""
    level, spilt = np.zeros((2, len(tank)))
    for _ in range(180):
        inflow = paved * rng.exponential(storm) * (rng.random(len(tank)) < wet)
        level = np.maximum(level + inflow - pump, 0)
        spilt, level = spilt + np.maximum(level - tank, 0), np.minimum(level, tank)
    return np.asarray(spilt)


def _bundle_strength(rng: Generator, modulus: Array, length: Array, flawed: Array) -> Array:
    """The load at which twenty fibres fail, when the survivors share it (Daniels, 1945)."""
    strengths = rng.weibull(modulus, (20, len(length))) * length ** (-1 / modulus)
    strengths *= np.where(rng.random(strengths.shape) < flawed, 0.3, 1)
    return np.asarray((np.sort(strengths, axis=0) * np.arange(20, 0, -1)[:, None]).max(axis=0))


def _product_adopters(
    rng: Generator, advertising: Array, hearsay: Array, churn: Array, months: Array
) -> Array:
    """The customers among 400 who have taken up a product, and not left it (Bass, 1969)."""
    users = np.zeros(len(churn), dtype=int)
    for month in range(24):
        step = np.clip(months - month, 0, 1)
        joined = rng.binomial(400 - users, step * (advertising + hearsay * users / 400))
        users += joined - rng.binomial(users, step * churn)
    return np.asarray(users)


def reporting() -> list[RandomSimulator]:
    project = (5, 12), (8, 18), (12, 28), (2, 6), (0.05, 0.4), (0.1, 0.35)
    return [
        on_ranges(_line_flow_time, (0.4, 0.9), (0.4, 1), (0.4, 1), (0.4, 1)),
        on_ranges(_insured_loss, (8, 40), (2, 8), (0, 5), (15, 60), (0.5, 1.1)),
        on_ranges(_project_overrun, *project),
        on_ranges(_shield_leakage, (1, 5), (0.1, 0.5), (0, 0.8)),
        on_ranges(_allele_share, (-0.05, 0.08), (0.1, 0.6), (80, 600)),
        on_ranges(_protein_count, (0.2, 0.8), (2, 10), (0.02, 0.08), (30, 200)),
        on_ranges(_sewer_spill, (10, 40), (2, 6), (0.2, 0.45), (8, 16), (0.5, 0.9)),
        on_ranges(_bundle_strength, (2, 10), (0.5, 5), (0, 0.3)),
        on_ranges(_product_adopters, (0.001, 0.01), (0.15, 0.5), (0.01, 0.1), (10, 24)),
    ]
