"""Tuning solvers from earth science, biology, economics, civil engineering and operations."""

import numpy as np

from benchmarks.simulators.base import Simulator
from benchmarks.simulators.solvers._making import solver
from gp_planning._base.types import Array


def _glacier_length(
    summit: Array, slope: Array, snowline: Array, gradient: Array, calving: Array, rise: Array
) -> Array:
    """The kilometres of a glacier after 300 years (Oerlemans). It calves if it reaches the sea."""
    length = np.full_like(summit, 1.5e4)
    for year in range(300):
        thickness = 3 * np.sqrt(length) / (1 + 10 * slope)
        surface = summit - slope * length / 2 + thickness
        water = np.maximum(slope * length - summit, 0)
        gained = gradient * (surface - snowline - rise * year) * length
        lost = calving * water * np.maximum(thickness, 1.13 * water)
        length = np.maximum(length + (gained - lost) / (1.5 * thickness), 100)
    return length / 1e3


def _summer_ice(
    albedo: Array, imported: Array, ocean: Array, conduction: Array, warming: Array
) -> Array:
    """The metres of sea ice that outlast the tenth summer, which may be none."""
    heat, least = np.full_like(albedo, -19.0), np.full_like(albedo, np.inf)
    for step in range(1200):
        t, ice = step / 120, np.maximum(-heat, 0) / 9.5
        sun = max(-540 * np.cos(2 * np.pi * t), 0)
        net = (0.8 - (albedo - 0.2) * np.tanh(ice / 0.2)) * sun + imported + warming * t - 193
        T = np.minimum(net, 0) * ice / (2.1 * ice + conduction) + np.maximum(heat, 0) / 6.3
        heat = heat + (net - 2.1 * T + ocean) / 120
        if t >= 9:
            least = np.minimum(least, ice)
    return least


def _overturning(
    contrast: Array, conductance: Array, fresh: Array, gyre: Array, melt: Array, years: Array
) -> Array:
    """The sverdrups of an ocean's circulation long after meltwater, which can stop it (Stommel)."""
    salt = np.ones_like(contrast)
    for year in range(0, 4000, 4):
        flow = conductance * (1.7e-4 * contrast - 8e-4 * salt)
        added = fresh + melt * np.clip((years - year) / 4, 0, 1)
        salt = salt + 4 * 1e-3 * (35 * added - (np.abs(flow) + gyre) * salt)
    return flow


def _storm_energy(
    ground: Array, humidity: Array, lapse: Array, aloft: Array, mixing: Array, tropopause: Array
) -> Array:
    """The work of buoyancy (CAPE) on rising air, which condenses and mixes with its surrounds."""

    def saturated(T: Array, pressure: Array) -> Array:
        return 380 * np.exp(17.67 * (T - 273.15) / (T - 29.65)) / pressure

    pressure, cloudy, work = np.full_like(ground, 1e5), ground, np.zeros_like(ground)
    water = humidity * saturated(ground, pressure)
    energy = 1005 * ground + 2.5e6 * water
    for z in range(100, 15001, 100):
        air = ground - 1e-3 * lapse * np.minimum(z, tropopause)
        pressure = pressure * np.exp(-981 / (287 * air))
        vapour = aloft * saturated(air, pressure)
        energy = energy + 0.1 * mixing * (1005 * air + 9.81 * z + 2.5e6 * vapour - energy)
        water = water + 0.1 * mixing * (vapour - water)
        for _ in range(3):
            latent = 2.5e6 * saturated(cloudy, pressure)
            excess = 1005 * cloudy + 9.81 * z + latent - energy
            cloudy = cloudy - excess / (1005 + 4303 * latent / (cloudy - 29.65) ** 2)
        T = np.maximum(cloudy, (energy - 9.81 * z - 2.5e6 * water) / 1005)
        held = np.minimum(water, saturated(T, pressure))
        work += 981 * np.maximum(T * (1 + 0.61 * held) / (air * (1 + 0.61 * vapour)) - 1, 0)
    return work


def _marsh_depth(
    tide: Array, mud: Array, roots: Array, rise: Array, quickening: Array, start: Array
) -> Array:
    """The metres of high tide over a marsh after 150 years. Its plants die if it sinks too deep."""
    depth, deepest = start, 0.24 * tide + 0.2
    for year in np.arange(0, 150, 0.5):
        plants = np.maximum(4 * depth * (deepest - depth) / deepest**2, 0)
        settled = 705 * 1e-3 * mud * np.clip(depth, 0, tide) * (0.2 + 0.3 * plants) / 900
        depth = depth + 0.5 * (1e-3 * (rise + quickening * year - roots * plants) - settled)
    return depth


def _leaf_carbon(
    rubisco: Array, transport: Array, light: Array, warmth: Array, co2: Array, stomata: Array
) -> Array:
    """A leaf's moles of carbon a day and square metre, held back by enzyme or light (Farquhar)."""
    total = np.zeros_like(light)
    for sun in np.sin(np.pi * (np.arange(24) + 0.5) / 24):
        above = warmth + 6 * sun - 25
        most, breathed = rubisco * np.exp(0.07 * above), 0.015 * rubisco * 2 ** (above / 10)
        balance, half = 42.75 * np.exp(0.05 * above), 710 * np.exp(0.09 * above)
        electrons = 1 / np.hypot(1 / (0.3 * light * sun), np.exp(-0.04 * above) / transport)
        low, high = balance, 2 * co2
        for _ in range(30):
            inside = (low + high) / 2
            rate = np.minimum(most / (inside + half), electrons / (4 * inside + 8 * balance))
            fixed = rate * (inside - balance) - breathed
            is_fed = stomata * (co2 - inside) > fixed
            low, high = np.where(is_fed, inside, low), np.where(is_fed, high, inside)
        total += 1800e-6 * fixed
    return total


def _toggled_protein(
    first: Array, second: Array, hill: Array, inducer: Array, hours: Array
) -> Array:
    """One of two proteins that repress each other, long after a pulse that may flip the pair."""
    u, v = first, np.zeros_like(first)
    for t in np.arange(0, 30, 0.05):
        active = u / (1 + inducer * np.clip((hours - t) / 0.05, 0, 1))
        u, v = u + 0.05 * (first / (1 + v**hill) - u), v + 0.05 * (second / (1 + active**hill) - v)
    return v


def _spring_bloom(
    growth: Array,
    nitrate: Array,
    winter: Array,
    summer: Array,
    murk: Array,
    grazing: Array,
    death: Array,
    onset: Array,
) -> Array:
    """The peak of plankton as the mixed layer shoals, held back by light or by nitrate."""
    food, algae, grazers, peak = nitrate, 0.05 + 0 * growth, 0.05 + 0 * growth, 0 * growth
    for day in np.arange(0, 200, 0.25):
        depth = winter + (summer - winter) * np.clip((day - onset) / 40, 0, 1)
        shade = (murk + 0.03 * algae) * depth
        light = (90 - 70 * np.cos(2 * np.pi * day / 365)) * -np.expm1(-shade) / shade
        grown = growth * algae * np.minimum(light / (30 + light), food / (0.5 + food))
        grown = np.minimum(grown, food / 0.25)
        eaten = grazing * grazers * algae**2 / (1 + algae**2)
        food = food + 0.25 * (0.3 * eaten - grown + 0.3 * (nitrate - food) / depth)
        algae = algae + 0.25 * (grown - eaten - death * algae)
        grazers = grazers + 0.25 * (0.3 * eaten - 0.2 * grazers**2)
        peak = np.maximum(peak, algae)
    return peak


def _lost_output(
    shock: Array,
    lasting: Array,
    neutral: Array,
    response: Array,
    phillips: Array,
    sensitivity: Array,
    stimulus: Array,
) -> Array:
    """The per cent of a year's output lost in a slump, in which interest cannot go below zero."""
    gap, prices, lost = np.zeros((3, len(shock)))
    for quarter in range(40):
        cut = np.minimum(-response * prices - 0.5 * gap, neutral + 2)
        gap = (0.7 - stimulus) * gap + sensitivity * (cut + prices) - shock * lasting**quarter
        prices = 0.6 * prices + phillips * gap
        lost -= gap / 4
    return lost


def _tranche_loss(
    defaults: Array, fall: Array, lent: Array, prepaid: Array, spread: Array, cushion: Array
) -> Array:
    """The share lost of a mortgage bond that a reserve and a junior bond shield. Often none is."""
    pool, (reserve, lost) = np.ones_like(fall), np.zeros((2, len(fall)))
    for month in range(120):
        owed = lent * (1 - month / 600) / (1 - fall * min(month / 30, 1))
        failed = pool * defaults / 12 * min(month / 18, 1) * np.exp(3 * (owed - 0.9))
        reserve = reserve + pool * spread / 12 - failed * np.maximum(1 - 0.7 / owed, 0)
        lost, reserve = lost + np.maximum(-reserve, 0), np.clip(reserve, 0, 0.01)
        pool = pool * (1 - prepaid / 12) - failed
    return np.clip((lost - cushion) / 0.1, 0, 1)


def _permit_price(
    growth: Array, tightening: Array, cost: Array, learning: Array, rate: Array, bank: Array
) -> Array:
    """Today's price that clears twenty years of carbon permits, between a floor and a ceiling."""
    low, high = np.full_like(cost, 25.0), np.full_like(cost, 100.0)
    years = np.arange(20)[:, None]
    usual, ease = 1000 * np.exp(growth * years), np.exp((rate + learning) * years) / cost
    allowed = bank + np.cumsum(1000 * (1 - tightening * years), axis=0)
    for _ in range(40):
        price = (low + high) / 2
        emitted = usual * np.maximum(1 - (price * ease) ** 0.8, 0.2)
        is_short = (np.cumsum(emitted, axis=0) > allowed).any(axis=0)
        low, high = np.where(is_short, price, low), np.where(is_short, high, price)
    return price.round(8)


def _clay_settlement(
    load: Array,
    thickness: Array,
    past: Array,
    virgin: Array,
    reloading: Array,
    draining: Array,
    years: Array,
) -> Array:
    """The millimetres that clay sinks under a fill (Terzaghi). It is softer past its old load."""
    before, step = 20 + 7 * thickness * (np.arange(8)[:, None] + 0.5) / 8, years / 300
    excess, share = np.tile(load, (10, 1)), draining * step * (8 / thickness) ** 2
    for _ in range(300):
        excess[0], excess[-1] = -excess[1], excess[-2]
        excess[1:-1] += share * np.diff(excess, 2, axis=0)
    after = before + load - excess[1:-1]
    softened = (virgin - reloading) * np.log10(np.maximum(after / (before + past), 1))
    return 1e3 * thickness * sum(reloading * np.log10(after / before) + softened) / 8 / 2.1


def _section_moment(
    width: Array,
    depth: Array,
    concrete: Array,
    steel: Array,
    bottom: Array,
    top: Array,
    cover: Array,
    axial: Array,
) -> Array:
    """The kNm that crush a reinforced concrete section, whose bars may or may not yield first."""
    low, high = np.ones_like(depth), 1.25 * depth
    for _ in range(45):
        neutral = (low + high) / 2
        block = 0.85 * concrete * width * 0.8 * neutral
        pushing = top * np.clip(700 * (1 - cover / neutral), -steel, steel)
        pulling = bottom * np.clip(700 * ((depth - cover) / neutral - 1), -steel, steel)
        is_short = block + pushing - pulling < 1e3 * axial
        low, high = np.where(is_short, neutral, low), np.where(is_short, high, neutral)
    return (block * (depth / 2 - 0.4 * neutral) + (pushing + pulling) * (depth / 2 - cover)) / 1e6


def _pier_scour(
    flood: Array, hours: Array, pier: Array, critical: Array, erodibility: Array
) -> Array:
    """The metres of clay that a flood digs out at a bridge pier. A weak one digs none."""
    hole = np.zeros_like(flood)
    for t in np.arange(0.005, 5, 0.01):
        speed = 0.3 + (flood - 0.3) * (t * np.exp(1 - t)) ** 2
        shear = 94 * speed**2 * (1 / np.log10(1e6 * speed * pier) - 0.1)
        excess = np.maximum(shear * np.exp(-hole / pier) - critical, 0)
        hole += 0.01 * hours * 1e-3 * erodibility * excess
    return hole


def _fill_rate(
    demand: Array, season: Array, target: Array, lead: Array, capacity: Array, spoiling: Array
) -> Array:
    """The share of a year's demand met from a stock that is ordered up to a target. It can be 1."""
    stock, coming = target, np.zeros((3, len(lead)))
    missed, asked = np.zeros((2, len(lead)))
    for day in range(365):
        wanted = demand * (1 + season * np.sin(2 * np.pi * day / 365) + 0.2 * np.sin(day / 1.7))
        ordered = np.clip(target - stock - coming[0] - coming[1] - coming[2], 0, capacity)
        moving = 3 * coming / lead
        coming = coming - moving + np.vstack([ordered, moving[:-1]])
        stock = stock * (1 - spoiling) + moving[-1] - wanted
        missed, asked, stock = missed + np.maximum(-stock, 0), asked + wanted, np.maximum(stock, 0)
    return 1 - missed / asked


def _project_weeks(
    design: Array,
    permit: Array,
    digging: Array,
    delivery: Array,
    frame: Array,
    services: Array,
    fitting_out: Array,
    winter: Array,
    start: Array,
) -> Array:
    """The weeks to finish a building along its critical path. Winter slows the outdoor tasks."""

    def outdoors(week: Array, work: Array) -> Array:
        for _ in range(60):
            week = week + work / 60 / (1 - winter * np.cos(np.pi * week / 52) ** 4)
        return week

    founded = outdoors(start + np.maximum(design, 0.4 * design + permit), digging)
    framed = outdoors(np.maximum(founded, start + design + delivery), frame)
    return np.maximum(outdoors(framed, 0.5 * frame), framed + services) + fitting_out - start


def further() -> list[Simulator]:
    glacier = (1600, 2400), (0.06, 0.12), (800, 1300), (0.005, 0.009), (0.5, 2.5), (0, 1)
    ice = (0.6, 0.7), (82, 102), (0, 5), (1.6, 2.3), (0, 0.8)
    ocean = (16, 22), (6500, 9000), (0.5, 0.9), (2, 6), (0, 0.5), (50, 400)
    storm = (296, 306), (0.6, 0.9), (6.2, 7.5), (0.4, 0.8), (0.01, 0.12), (1e4, 1.3e4)
    marsh = (1, 3.5), (15, 80), (1, 4), (2, 5), (0, 0.08), (0.1, 0.35)
    leaf = (40, 100), (90, 180), (600, 2000), (14, 26), (350, 700), (0.08, 0.3)
    sea = (0.8, 1.6), (4, 12), (100, 250), (15, 40), (0.04, 0.1), (0.5, 1.2), (0.03, 0.08)
    slump = (0.8, 3), (0.6, 0.85), (0, 2), (1.2, 2), (0.03, 0.12), (0.1, 0.3), (0, 0.15)
    bond = (0.02, 0.07), (0.1, 0.4), (0.75, 0.95), (0.05, 0.2), (0.003, 0.012), (0.01, 0.05)
    permits = (0, 0.015), (0.015, 0.04), (200, 500), (0, 0.03), (0.03, 0.07), (200, 1500)
    clay = (40, 140), (5, 10), (10, 70), (0.25, 0.6), (0.03, 0.07), (1, 4), (2, 10)
    section = (300, 450), (450, 650), (25, 45), (400, 550), (1500, 3500), (600, 1500), (45, 70)
    store = (70, 110), (0.1, 0.4), (700, 1300), (5, 11), (105, 150), (0, 0.015)
    project = (10, 20), (6, 20), (6, 14), (10, 24), (10, 20), (6, 14), (8, 14), (0.1, 0.5), (0, 26)
    return [
        solver("kink", _glacier_length, *glacier),
        solver("limit", _summer_ice, *ice, is_rounded=True),
        solver("jump", _overturning, *ocean),
        solver("kink", _storm_energy, *storm, is_normal=True, is_rounded=True),
        solver("kink", _marsh_depth, *marsh),
        solver("kink", _leaf_carbon, *leaf, is_normal=True),
        solver("jump", _toggled_protein, (5, 12), (5, 12), (2, 3), (2, 20), (1, 6)),
        solver("kink", _spring_bloom, *sea, (60, 110), is_rounded=True),
        solver("kink", _lost_output, *slump),
        solver("limit", _tranche_loss, *bond),
        solver("limit", _permit_price, *permits, is_rounded=True),
        solver("kink", _clay_settlement, *clay, is_normal=True),
        solver("kink", _section_moment, *section, (200, 2200), is_rounded=True),
        solver("limit", _pier_scour, (0.9, 3), (8, 40), (1, 3), (3, 15), (0.5, 3)),
        solver("limit", _fill_rate, *store),
        solver("kink", _project_weeks, *project, is_normal=True),
    ]
