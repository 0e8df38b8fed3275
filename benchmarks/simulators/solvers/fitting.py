"""Further solvers for fitting the ensemble's weights and the forecast."""

import numpy as np

from benchmarks.simulators.base import Simulator
from benchmarks.simulators.solvers._making import solver
from gp_planning._base.types import Array


def _freezer_energy(leak: Array, mass: Array, cooling: Array, band: Array, room: Array) -> Array:
    """A day of a compressor that a thermostat switches on and off."""
    T, is_on, used = np.full_like(leak, -18.0), np.zeros(len(leak), bool), np.zeros_like(leak)
    for _ in range(2400):
        is_on = (band - 18 < T) | (is_on & (-18 - band < T))
        T = T + 0.01 * (leak * (room - T) - cooling * is_on) / mass
        used += 0.01 * is_on * cooling * (room + 30) / 100
    return used


def _overshoot(gain: Array, integral: Array, damping: Array, lag: Array, most: Array) -> Array:
    """How far a servo with a saturating motor passes its mark, which is often not at all."""
    x, v, force, total, peak = np.zeros((5, len(gain)))
    for _ in range(1500):
        total += 0.01 * (1 - x)
        asked = gain * (1 - x) + integral * total - damping * v
        force += 0.01 * (np.clip(asked, -most, most) - force) / lag
        v += 0.01 * (force - 0.5 * v - 0.4 * x)
        x += 0.01 * v
        peak = np.maximum(peak, x - 1)
    return peak


def _american_put(spot: Array, rate: Array, spread: Array, years: Array, paid: Array) -> Array:
    """The price of an option that may be used early, on a tree of 40 steps."""
    h = years / 40
    up = np.exp(spread * np.sqrt(h))
    chance, value = (np.exp((rate - paid) * h) - 1 / up) / (up - 1 / up), np.zeros((42, len(h)))
    for step in range(40, -1, -1):
        held = np.exp(-rate * h) * (chance * value[1:] + (1 - chance) * value[:-1])
        value = np.maximum(held, 100 - spot * up ** (2 * np.arange(step + 1)[:, None] - step))
    return value[0]


def _frost_depth(
    mean: Array, swing: Array, snow: Array, water: Array, conduction: Array, below: Array
) -> Array:
    """The deepest that the ground freezes in a winter, under snow that builds up and melts."""
    depth, cover, deepest = np.zeros((3, len(mean)))
    for day in range(300):
        T = mean - swing * np.sin(np.pi * (day - 40) / 182) + 3 * np.sin(day / 2.3)
        cover = np.maximum(cover + np.where(T < 0, snow, -0.004 * T), 0)
        flow = -T / (0.1 + depth / conduction + cover / 0.25) - below
        depth = np.maximum(depth + 86400 * flow / (3.34e8 * water), 0)
        deepest = np.maximum(deepest, depth)
    return deepest


def _field_length(
    mass: Array, thrust: Array, lift: Array, air: Array, wind: Array, grip: Array, failure: Array
) -> Array:
    """The longer of stopping and going on, for an aircraft that loses an engine as it takes off."""
    flying = 1.15 * np.sqrt(2 * mass * 9.81 / (air * 120 * lift))
    speeds, lengths = np.linspace(0.005, 0.995, 100)[:, None], np.zeros((2, len(mass)))
    for share in speeds:
        v, is_lost = share * flying, np.clip((share - failure) * 100 + 0.5, 0, 1)
        push = thrust * air / 1.225 * (1 - 0.002 * v) / mass
        drag, step = 0.2 + 3.6 * air * v**2 / mass, np.maximum(v - wind, 0) * flying / 100
        lengths[0] += step / (push * (1 - is_lost / 2) - drag)
        lengths[1] += (1 - is_lost) * step * (1 / (push - drag) + 1 / (9.81 * grip + drag))
    return np.maximum(lengths[0] + 250, lengths[1] + 2 * failure * flying)


def _breakthrough(
    flow: Array, feed: Array, capacity: Array, affinity: Array, uptake: Array, length: Array
) -> Array:
    """The hours until a filter bed lets a twentieth of its feed through, or is changed anyway."""
    held, hours = np.zeros((10, len(flow))), np.zeros_like(flow)
    for _ in range(300):
        c = feed.copy()
        for cell in held:
            settled = np.minimum(cell / affinity / np.maximum(capacity - cell, 1e-9), c)
            taken = (c - settled) * -np.expm1(-uptake * length / flow / 10)
            cell += taken * flow * 10 / length
            c = c - taken
        hours += np.clip((0.06 - c / feed) / 0.02, 0, 1)
    return hours


def _laser_pulse(pump: Array, lifetime: Array, loss: Array, gain: Array, seconds: Array) -> Array:
    """The highest power of a laser that is switched on, which spikes once past its threshold."""
    excited, light, peak, h = np.zeros_like(pump), np.full_like(pump, 1e-4), 0 * pump, seconds / 900
    for _ in range(900):
        excited = (excited + h * pump) / (1 + h / lifetime + h * gain * light)
        light = light * np.exp(h * (gain * excited - loss)) + 1e-4 * h * excited
        peak = np.maximum(peak, light * loss)
    return peak


def _savings_left(
    saved: Array, growth: Array, spent: Array, prices: Array, crash: Array, year: Array, tax: Array
) -> Array:
    """What a pension holds after thirty years with one crash. It may run out."""
    for t in np.arange(0, 30, 0.25):
        falling = crash * np.clip(1 - np.abs(t - year), 0, 1)
        needed = spent * np.exp(prices * t)
        drawn = np.maximum(needed + tax * np.maximum(needed - 40, 0), 0.03 * saved * (t > 10))
        saved = np.maximum(saved * np.exp(0.25 * (growth - falling)) - 0.25 * drawn, 0)
    return saved


def _bounced_range(speed: Array, angle: Array, bounce: Array, drag: Array, grip: Array) -> Array:
    """Where a thrown ball is after eight seconds of flying, bouncing and rolling."""
    u, v = speed * np.cos(np.radians(angle)), speed * np.sin(np.radians(angle))
    x, z = np.zeros((2, len(u)))
    for _ in range(2000):
        slowing = 1 - 0.004 * drag * np.hypot(u, v)
        u, v = u * slowing, v * slowing - 0.004 * 9.81
        x, z = x + 0.004 * u, z + 0.004 * v
        hits = (z < 0) & (v < 0)
        u = np.maximum(u + hits * grip * (1 + bounce) * v, 0)
        v, z = np.where(hits, -bounce * v, v), np.abs(z)
    return x


def _chip_work(
    power: Array, resistance: Array, mass: Array, air: Array, fan: Array, limit: Array
) -> Array:
    """The work of a processor in five minutes, whose fan and then whose clock react to heat."""
    T, work = air.copy(), np.zeros_like(air)
    for t in np.arange(0, 300, 0.25):
        clock = np.clip(1 - (T - limit) / 8, 0.4, 1) * (0.6 if t % 60 > 45 else 1)
        made = power * clock**2.5 + 4 * np.exp((T - 60) / 35)
        T = T + 0.25 * (made - (T - air) * (1 + fan * (T > 70)) / resistance) / mass
        work += 0.25 * clock
    return work


def _column_load(
    length: Array,
    width: Array,
    wall: Array,
    strength: Array,
    bow: Array,
    modulus: Array,
    end: Array,
) -> Array:
    """The load at which a bowed tube yields, or its wall buckles, found by bisection."""
    area, inertia = 4 * width * wall, 2 * width**3 * wall / 3
    euler = np.pi**2 * modulus * inertia / (end * length) ** 2
    allowed = np.minimum(strength, 3.6 * modulus * (wall / width) ** 2)
    low, high = np.zeros_like(euler), euler
    for _ in range(40):
        load = (low + high) / 2
        stress = load / area + load * bow * length / (1 - load / euler) * width / 2 / inertia
        low, high = np.where(stress < allowed, load, low), np.where(stress < allowed, high, load)
    return low / 1e3


def _least_oxygen(
    waste: Array, decay: Array, airing: Array, warmth: Array, algae: Array, second: Array
) -> Array:
    """The least oxygen along a river with two outfalls. It cannot fall below zero."""
    full, rate = 14.6 * np.exp(-0.023 * warmth), decay * 1.047 ** (warmth - 20)
    oxygen = least = 0.9 * full
    for step in range(600):
        waste = waste + second * (step == 250)
        used = rate * waste * oxygen / (0.3 + oxygen)
        made = airing * (full - oxygen) + algae * np.sin(2 * np.pi * step / 50)
        oxygen, waste = np.maximum(oxygen + 0.02 * (made - used), 0), waste - 0.02 * used
        least = np.minimum(least, oxygen)
    return least


def _prey_peak(
    growth: Array, room: Array, attack: Array, handling: Array, death: Array, cull: Array
) -> Array:
    """The largest late stock of prey, which is steady until its predators make it cycle."""
    prey, hunters, peak = 0.5 * room, np.full_like(room, 0.5), np.zeros_like(room)
    for step in range(2000):
        eating = attack / (1 + attack * handling * prey)
        prey = prey * np.exp(0.04 * (growth * (1 - prey / room) - eating * hunters))
        hunters = hunters * np.exp(0.04 * (0.6 * eating * prey - death - cull * (hunters > 1)))
        peak = np.maximum(peak, prey * (step > 1000))
    return peak


def _grid_nadir(
    lost: Array, inertia: Array, droop: Array, lag: Array, reserve: Array, battery: Array
) -> Array:
    """The lowest frequency after a plant trips. Load is shed in steps if it falls too far."""
    f, raised, least = np.zeros((3, len(lost)))
    for _ in range(1500):
        shed = 0.03 * ((least < -0.8).astype(float) + (least < -1.1))
        raised += 0.02 * (np.clip(-f / 50 / droop, 0, reserve) - raised) / lag
        helped = battery * np.clip(-2 * f - 0.2, 0, 1)
        f = f + 0.02 * 25 * (raised + helped + shed - lost - 0.03 * f) / inertia
        least = np.minimum(least, f)
    return 50 + least


def _lap_time(
    power: Array, mass: Array, grip: Array, wing: Array, drag: Array, brake: Array, top: Array
) -> Array:
    """A lap at the least of what the bends, the engine, the brakes and the gearing allow."""
    place = np.arange(300)[:, None]
    bend = 1e-4 + 0.03 * np.sin(place / 19) ** 8 * (1.1 + np.sin(place / 47)) / 2
    v = np.minimum(np.sqrt(9.81 * grip / np.maximum(bend - grip * wing / mass, 1e-6)), top)
    for k in range(1, 300):
        pull = np.minimum(1e3 * power / v[k - 1] / mass, 6 * grip)
        v[k] = np.minimum(
            v[k], np.sqrt(v[k - 1] ** 2 * (1 - 20 * (drag + wing / 4) / mass) + 20 * pull)
        )
    for k in range(298, -1, -1):
        v[k] = np.minimum(v[k], np.sqrt(v[k + 1] ** 2 + 20 * np.minimum(brake, 9.81 * grip)))
    return np.sum(10 / v, axis=0)


def _fermented(
    sugar: Array, growth: Array, airing: Array, feed: Array, start: Array, poison: Array
) -> Array:
    """The product of a fed batch, whose cells run short of sugar or of oxygen."""
    cells, product = np.full_like(sugar, 0.2), np.zeros_like(sugar)
    for t in np.arange(0, 40, 0.04):
        rate = growth * sugar / (0.5 + sugar + sugar**2 / 80) * np.maximum(1 - product / poison, 0)
        grown = np.minimum(np.minimum(rate * cells, airing), sugar / 0.2)
        made = np.minimum(0.3 * grown + 0.02 * cells, sugar / 0.2)
        sugar = sugar + 0.04 * (feed * np.clip(t - start, 0, 1) - 2 * grown - 1.5 * made)
        cells, product = cells + 0.04 * grown, product + 0.04 * made
    return product


def _slid_block(
    shaking: Array, pitch: Array, friction: Array, slope: Array, weakening: Array
) -> Array:
    """How far a block slides down a shaken slope (Newmark), which is often not at all."""
    v, x = np.zeros((2, len(pitch)))
    for t in np.arange(0, 8, 0.005):
        wave = np.sin(2 * np.pi * pitch * t) + 0.5 * np.sin(3.4 * np.pi * pitch * t + 1)
        holding = friction * (1 - weakening * np.minimum(x / 0.1, 1)) - slope
        v = np.maximum(v + 0.005 * 9.81 * (shaking * t / 2 * np.exp(1 - t / 2) * wave - holding), 0)
        x += 0.005 * v
    return x


def _well_drawdown(
    pumped: Array,
    passing: Array,
    storage: Array,
    river: Array,
    bed: Array,
    rain: Array,
    dry: Array,
    leak: Array,
    thickness: Array,
) -> Array:
    """The deepest water in a well by a river, which gives no more once the water is below it."""
    fall, deepest = np.zeros((6, len(rain))), np.zeros_like(rain)
    for day in range(365):
        wet = passing * np.maximum(1 - fall / thickness, 0.2)
        flows = (wet[1:] + wet[:-1]) / 2 * np.diff(fall, axis=0)
        given = np.vstack([-pumped * (1 + np.sin(np.pi * day / 365)), flows, 0 * rain])
        change = np.diff(given, axis=0) - leak * fall - rain * np.clip(day - dry, 0, 1)
        change[-1] -= river * np.minimum(fall[-1], bed)
        fall = fall + change / storage
        deepest = np.maximum(deepest, fall[0])
    return deepest


def fitting() -> list[Simulator]:
    freezer = (0.8, 2), (8, 25), (70, 140), (0.5, 2), (15, 32)
    servo = (1, 5), (0.05, 0.6), (1.5, 4), (0.05, 0.3), (0.8, 3)
    option = (65, 125), (0.02, 0.1), (0.12, 0.45), (0.25, 2), (0, 0.04)
    ground = (0, 8), (9, 17), (0, 0.008), (0.15, 0.4), (1, 2.4), (0.5, 3)
    plane = (5e4, 7.5e4), (2e5, 2.6e5), (1.8, 2.4), (1, 1.25), (-3, 10), (0.2, 0.5), (0.8, 0.97)
    bed = (0.6, 1.5), (0.5, 1.5), (120, 260), (1, 5), (6, 14), (0.8, 1.5)
    pension = (600, 1200), (0.03, 0.07), (25, 45), (0.01, 0.03), (0, 0.4), (2, 20), (0.1, 0.4)
    chip = (40, 110), (0.6, 1.4), (15, 60), (18, 40), (0.2, 1), (80, 95)
    tube = (2e3, 6e3), (90, 160), (2, 5), (235, 460), (5e-4, 4e-3), (1.9e5, 2.1e5), (0.7, 1)
    river = (8, 35), (0.15, 0.45), (0.4, 1.2), (10, 28), (0, 4), (3, 20)
    hunt = (0.8, 1.4), (2, 6), (0.8, 1.5), (0.5, 0.9), (0.25, 0.45), (0, 0.1)
    grid = (0.04, 0.12), (3, 7), (0.03, 0.08), (3, 9), (0.08, 0.2), (0, 0.04)
    car = (150, 400), (800, 1400), (1, 1.6), (0.2, 2.5), (0.3, 0.6), (9, 16), (55, 80)
    tank = (10, 40), (0.25, 0.5), (0.5, 2), (1, 4), (6, 20), (25, 60)
    aquifer = (0.5, 2), (1, 4), (15, 40), (0.5, 3), (0.5, 3), (0.05, 0.3), (120, 280), (0, 0.03)
    return [
        solver("jump", _freezer_energy, *freezer, is_rounded=True),
        solver("limit", _overshoot, *servo),
        solver("kink", _american_put, *option, is_rounded=True),
        solver("kink", _frost_depth, *ground),
        solver("kink", _field_length, *plane, is_normal=True, is_rounded=True),
        solver("limit", _breakthrough, *bed),
        solver("kink", _laser_pulse, (0.8, 3), (0.6, 1.5), (8, 20), (10, 20), (2, 6)),
        solver("limit", _savings_left, *pension, is_rounded=True),
        solver("kink", _bounced_range, (10, 30), (15, 70), (0.4, 0.8), (0.005, 0.04), (0.02, 0.2)),
        solver("limit", _chip_work, *chip, is_rounded=True),
        solver("kink", _column_load, *tube, is_normal=True),
        solver("kink", _least_oxygen, *river, is_rounded=True),
        solver("kink", _prey_peak, *hunt),
        solver("kink", _grid_nadir, *grid),
        solver("kink", _lap_time, *car, is_normal=True),
        solver("kink", _fermented, *tank, is_rounded=True),
        solver("limit", _slid_block, (0.1, 0.45), (0.8, 3), (0.45, 0.7), (0.1, 0.3), (0, 0.25)),
        solver("kink", _well_drawdown, *aquifer, (15, 40), is_normal=True, is_rounded=True),
    ]
