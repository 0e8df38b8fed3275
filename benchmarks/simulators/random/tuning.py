"""The random simulators on which ideas and constants are chosen."""

import numpy as np
from numpy.random import Generator

from benchmarks.simulators.random.base import RandomSimulator, on_ranges
from gp_planning._base.types import Array


def _queue_wait(rng: Generator, load: Array, service: Array, variability: Array) -> Array:
    """The mean wait of 120 customers at one server (Lindley, 1952)."""
    wait, total = np.zeros((2, len(load)))
    for _ in range(120):
        work = rng.gamma(variability**-2, service * variability**2)
        wait = np.maximum(wait + work - rng.exponential(service / load), 0)
        total += wait
    return np.asarray(total / 120)


def _outbreak_size(rng: Generator, spread: Array, immune: Array, seeds: Array) -> Array:
    """The cases of a chain-binomial epidemic among 500, which may die out at once."""
    open_, ill = (500 * (1 - immune)).astype(int), 1 + rng.poisson(seeds)
    cases = ill.copy()
    for _ in range(40):
        ill = rng.binomial(open_, -np.expm1(-spread * ill / 500))
        open_, cases = open_ - ill, cases + ill
    return np.asarray(cases)


def _stock_cost(
    rng: Generator, reorder: Array, batch: Array, demand: Array, penalty: Array
) -> Array:
    """The cost per day of a stock that is topped up below a level."""
    stock, cost = reorder + batch, np.zeros(len(batch))
    for _ in range(30):
        is_low = stock < reorder
        stock = np.where(is_low, reorder + batch, stock) - rng.exponential(demand)
        cost += 30 * is_low + np.maximum(stock, -penalty * stock)
    return np.asarray(cost / 30)


def _option_price(
    rng: Generator, spot: Array, volatility: Array, years: Array, rate: Array
) -> Array:
    """A call option struck at 100, priced from only twenty paths."""
    shocks = volatility * np.sqrt(years) * rng.standard_normal((20, len(spot)))
    final = spot * np.exp((rate - volatility**2 / 2) * years + shocks)
    return np.asarray(np.exp(-rate * years) * np.maximum(final - 100, 0).mean(axis=0))


def _machine_downtime(
    rng: Generator, life: Array, wear: Array, repair: Array, service: Array, travel: Array
) -> Array:
    """The hours lost in twelve cycles by a machine that is serviced unless it breaks first."""
    breaks = life * rng.weibull(wear, (12, len(life))) < service
    return np.asarray(
        np.where(breaks, travel + repair * rng.lognormal(0, 0.6, breaks.shape), 1).sum(0)
    )


def _escape_time(rng: Generator, drift: Array, barrier: Array, diffusion: Array) -> Array:
    """When a drifting particle first reaches a barrier."""
    return np.asarray(rng.wald(barrier / drift, (barrier / diffusion) ** 2))


def _herd_size(
    rng: Generator, growth: Array, capacity: Array, harvest: Array, weather: Array
) -> Array:
    """A harvested population after 25 years of good and bad weather (Ricker, 1954)."""
    herd = np.full(len(growth), 30)
    for _ in range(25):
        change = growth * (1 - herd / capacity) + weather * rng.standard_normal(len(herd))
        herd = rng.poisson(herd * (1 - harvest) * np.exp(change))
    return np.asarray(herd)


def _ringing_sensor(rng: Generator, time: Array, pitch: Array) -> Array:
    """A response of both signs, whose noise has a peak that the mean does not show."""
    sd = 0.08 + 0.5 * np.exp(-(((time - 0.6) / 0.18) ** 2))
    return np.asarray(np.sin(pitch * time) * np.exp(-time) + sd * rng.standard_normal(len(time)))


def _even_noise(rng: Generator, a: Array, b: Array, c: Array, d: Array, e: Array) -> Array:
    """The function of Friedman (1991), with one level of normal noise."""
    mean = 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e
    return np.asarray(mean + 1.5 * rng.standard_normal(len(a)))


def _packet_loss(rng: Generator, load: Array, buffer: Array) -> Array:
    """The share of packets that a buffer drops. It is often zero."""
    held, lost = np.zeros((2, len(load)))
    for _ in range(150):
        held = np.maximum(held + rng.poisson(load) - 1, 0)
        lost, held = lost + np.maximum(held - buffer, 0), np.minimum(held, buffer)
    return np.asarray(lost / (150 * load))


def tuning() -> list[RandomSimulator]:
    return [
        on_ranges(_queue_wait, (0.3, 0.95), (0.5, 2), (0.4, 1.4)),
        on_ranges(_outbreak_size, (0.9, 3), (0, 0.4), (0, 5)),
        on_ranges(_stock_cost, (5, 40), (10, 60), (8, 25), (3, 12)),
        on_ranges(_option_price, (70, 130), (0.1, 0.5), (0.2, 2), (0, 0.08)),
        on_ranges(_machine_downtime, (80, 200), (1.2, 3), (4, 16), (40, 150), (0, 5)),
        on_ranges(_escape_time, (0.4, 2), (2, 6), (0.3, 1)),
        on_ranges(_herd_size, (0.4, 1.2), (60, 300), (0, 0.3), (0.02, 0.2)),
        on_ranges(_ringing_sensor, (0, 1), (5, 10)),
        on_ranges(_even_noise, *[(0, 1)] * 5),
        on_ranges(_packet_loss, (0.7, 1.3), (2, 10)),
    ]
