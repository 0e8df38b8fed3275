"""The random simulators on which ideas and constants are chosen."""

import numpy as np
from numpy.random import Generator
from scipy import special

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


def _flood_height(
    rng: Generator, flow: Array, spread: Array, friction: Array, width: Array, fall: Array
) -> Array:
    """A river's greatest depth in a year, by Manning's formula."""
    peak = flow * np.maximum(rng.gumbel(1, spread), 0.05)
    return np.asarray((peak * friction / (width * np.sqrt(fall))) ** 0.6)


def _crack_life(rng: Generator, stress: Array, flaw: Array, power: Array, scatter: Array) -> Array:
    """The cycles in which a flaw of random size grows to unit length, by Paris's law."""
    start, k = np.minimum(flaw * rng.lognormal(0, 0.5, len(flaw)), 0.9), 1 - power / 2
    return np.asarray((1 - start**k) / k / stress**power * rng.lognormal(0, scatter))


def _flight_profit(
    rng: Generator, sold: Array, shows: Array, fare: Array, payout: Array, demand: Array
) -> Array:
    """What an overbooked flight of 100 seats earns."""
    booked = np.minimum(rng.poisson(demand), sold.astype(int))
    return np.asarray(fare * booked - payout * np.maximum(rng.binomial(booked, shows) - 100, 0))


def _bit_errors(rng: Generator, decibels: Array, direct: Array, bits: Array) -> Array:
    """The wrong bits of a frame that is sent over eight fading paths."""
    gain = rng.gamma(direct, 1 / direct, (8, len(bits))) * 10 ** (decibels / 10)
    return np.asarray(rng.binomial(bits.astype(int), np.exp(-gain).mean(axis=0) / 2))


def _wind_energy(rng: Generator, wind: Array, shape: Array, rated: Array, cut_out: Array) -> Array:
    """A turbine's share of its rated output over twenty hours."""
    speeds = wind * rng.weibull(shape, (20, len(wind)))
    return np.asarray((np.minimum(speeds / rated, 1) ** 3 * (speeds < cut_out)).mean(axis=0))


def _trial_power(rng: Generator, effect: Array, patients: Array, dropout: Array) -> Array:
    """The share of ten clinical trials that find an effect."""
    stayed = rng.binomial(patients.astype(int), 1 - dropout, (10, len(effect)))
    return np.asarray((rng.normal(effect * np.sqrt(stayed / 2)) > 1.96).mean(axis=0))


def _drug_level(rng: Generator, *inputs: Array) -> Array:
    """The concentration in the blood of a random patient, some hours after a tablet."""
    dose, uptake, clearance, volume, hours, absorbed, variety = inputs
    uptake, clearance, volume = (v * rng.lognormal(0, variety) for v in (uptake, clearance, volume))
    loss = clearance / volume
    course = (np.exp(-loss * hours) - np.exp(-uptake * hours)) / (uptake - loss)
    return np.asarray(dose * absorbed / volume * uptake * course)


def _credit_loss(rng: Generator, margin: Array, shared: Array, lost: Array, loans: Array) -> Array:
    """The loss on loans whose borrowers share one economy. A bad year is far worse than most."""
    economy = np.sqrt(shared) * rng.standard_normal(len(margin))
    chance = special.ndtr((economy - margin) / np.sqrt(1 - shared))
    return np.asarray(lost * rng.binomial(loans.astype(int), chance))


def _assembly_gap(rng: Generator, *inputs: Array) -> Array:
    """How far the end of a chain of four links lies from its place. Some links hardly count."""
    lengths, plays = np.array(inputs[:4]), np.array(inputs[4:])
    ends = rng.normal(lengths, 0.05) * np.exp(1j * rng.normal(0.4, plays).cumsum(axis=0))
    return np.asarray(np.abs(ends.sum(axis=0) - (2 + 2j)))


def _auction_price(rng: Generator, reserve: Array, bidders: Array, spread: Array) -> Array:
    """The mean price of five lots, each sold at the second bid or the reserve, or else unsold."""
    bids = rng.lognormal(0, spread, (8, 5, len(spread))) * (
        rng.random((8, 5, len(spread))) < bidders
    )
    second, first = np.sort(bids, axis=0)[-2:]
    return np.asarray(((first > reserve) * np.maximum(second, reserve)).mean(axis=0))


def _plume_dose(
    rng: Generator, release: Array, stack: Array, wind: Array, far: Array, aside: Array, veer: Array
) -> Array:
    """The mean concentration at a house over twelve hours of a wandering plume."""
    offsets = far * rng.normal(aside, veer, (12, len(far)))
    width, speeds = 0.15 * far, wind * rng.lognormal(0, 0.3, offsets.shape)
    shape = np.exp(-(offsets**2 + 4 * stack**2) / (2 * width**2)) / width**2
    return np.asarray(release * (shape / speeds).mean(axis=0))


def _rotor_shake(rng: Generator, speed: Array, stiff: Array, damping: Array, mass: Array) -> Array:
    """The vibration of a rotor near its resonance, with a random unbalance and stiffness."""
    ratio = speed / np.sqrt(stiff * rng.lognormal(0, 0.05, len(speed)))
    unbalance = mass * rng.gamma(40, 1 / 40, len(speed))
    return np.asarray(unbalance * ratio**2 / np.hypot(1 - ratio**2, 2 * damping * ratio))


def tuning() -> list[RandomSimulator]:
    drug = (50, 150), (0.8, 2), (2, 6), (20, 50), (2, 12), (0.6, 0.9), (0.15, 0.4)
    links = (1, 3), (0.5, 1.5), (0.3, 0.6), (0.1, 0.2), *[(0.02, 0.2)] * 4
    plume = (1, 3), (0.02, 0.08), (2, 6), (0.8, 2), (0, 0.3), (0.1, 0.3)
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
        on_ranges(_flood_height, (500, 2000), (0.2, 0.5), (0.02, 0.06), (150, 350), (3e-4, 2e-3)),
        on_ranges(_crack_life, (0.8, 1.6), (0.02, 0.1), (2.5, 3.5), (0.1, 0.4)),
        on_ranges(_flight_profit, (100, 130), (0.8, 0.97), (0.9, 1.1), (2, 6), (95, 140)),
        on_ranges(_bit_errors, (4, 12), (1, 4), (200, 1000)),
        on_ranges(_wind_energy, (5, 12), (1.5, 3), (10, 15), (16, 25)),
        on_ranges(_trial_power, (0.1, 0.8), (20, 150), (0, 0.3)),
        on_ranges(_drug_level, *drug),
        on_ranges(_credit_loss, (1, 2.2), (0.03, 0.2), (0.3, 0.7), (200, 600)),
        on_ranges(_assembly_gap, *links),
        on_ranges(_auction_price, (0.3, 2.5), (0.2, 0.8), (0.2, 0.7)),
        on_ranges(_plume_dose, *plume),
        on_ranges(_rotor_shake, (0.5, 1.5), (0.8, 1.3), (0.08, 0.25), (1, 2)),
    ]
