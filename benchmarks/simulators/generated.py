"""Random simulators of several kinds, for tuning only."""

from collections.abc import Callable

import numpy as np

from benchmarks.simulators.base import Simulator
from gp_planning._base.types import Array

Function = Callable[[Array], Array]
Rng = np.random.Generator

_CURVES: list[Function] = [
    lambda u: u,
    lambda u: u,
    lambda u: u**2,
    lambda u: (2 * u - 1) ** 2,
    lambda u: u**3,
    lambda u: np.expm1(2 * u) / 6,
    lambda u: np.sin(2 * np.pi * u) / 2,
    lambda u: np.sin(np.pi * u),
    lambda u: 0.2 / (u + 0.2),
    lambda u: np.log1p(9 * u) / 2,
    lambda u: np.sqrt(u),
    lambda u: np.abs(2 * u - 0.8),
    lambda u: np.tanh(8 * u - 4) / 2,
]


def _activity(d: int, rng: Rng) -> Array:
    """Weights that fall off at a random rate, some of them to zero."""
    weights = np.exp(-rng.uniform(0, 4) * np.arange(d) / d) * rng.uniform(0.6, 1.4, d)
    if d > 3 and rng.random() < 0.4:
        weights[rng.integers(2, min(d, 10)) :] = 0
    return weights / np.linalg.norm(weights)


def _gaussian_process(d: int, rng: Rng) -> Function:
    nu = rng.choice([1.5, 2.5, 4, 100])
    W = rng.standard_normal((400, d)) / np.sqrt(rng.gamma(nu, 1 / nu, (400, 1)))
    W *= _activity(d, rng) * rng.uniform(1.5, 6)
    phase, height = rng.uniform(0, 2 * np.pi, 400), rng.standard_normal(400)
    return lambda U: np.cos(U @ W.T + phase) @ height


def _engineering(d: int, rng: Rng) -> Function:
    """Sums, ratios and roots of power laws, as formulas of engineering are."""
    spread = _activity(d, rng) * rng.uniform(0.8, 3.5)
    powers = rng.choice([-2, -1, -0.5, 0.5, 1, 1, 2], (5, d)) * (rng.random((5, d)) < 0.6)
    powers[0, :2] = rng.choice([-1, 1], 2)
    c, form = rng.uniform(0.3, 1.5, 5), rng.integers(5)

    def function(U: Array) -> Array:
        x = np.exp(-spread / 2) + U * 2 * np.sinh(spread / 2)
        p, q, r, s, t = (c * np.exp(np.log(x) @ powers.T)).T
        return [
            p / (1 + q + r),
            np.sqrt(p + q) - r / (1 + s),
            p + q - r,
            np.log(p + q / (s + t)),
            p * np.exp(-q / (1 + r)) + s / 3,
        ][form]

    return function


def _additive(d: int, rng: Rng) -> Function:
    curves = [_CURVES[i] for i in rng.integers(len(_CURVES), size=d)]
    weights = _activity(d, rng) * rng.choice([-1, 1], d)
    terms = [
        (rng.choice(min(d, 6), min(d, rng.integers(2, 4)), replace=False), rng.normal(0, 0.7))
        for _ in range(rng.integers(0, 4))
    ]

    def function(U: Array) -> Array:
        F = np.column_stack([curve(u) for curve, u in zip(curves, U.T, strict=True)])
        return F @ weights + sum(size * F[:, axes].prod(axis=1) for axes, size in terms)

    return function


def _multiplicative(d: int, rng: Rng) -> Function:
    curves = [_CURVES[i] for i in rng.integers(len(_CURVES), size=d)]
    weights = _activity(d, rng) * rng.uniform(0.7, 2.5)
    return lambda U: np.prod([1 + weights[i] * (curves[i](U[:, i]) - 0.4) for i in range(d)], 0)


def _ridges(d: int, rng: Rng) -> Function:
    count = rng.integers(1, 7)
    W = rng.standard_normal((count, d)) * _activity(d, rng) * rng.uniform(2, 7)
    shift, height = rng.normal(0, 0.7, count), rng.standard_normal(count)
    shapes = [np.tanh, np.sin, lambda t: np.logaddexp(0, 2 * t), lambda t: np.maximum(t, -t / 4)]
    shape = shapes[rng.integers(4)]
    return lambda U: shape((U - 0.5) @ W.T + shift) @ height


def _peaks(d: int, rng: Rng) -> Function:
    count = rng.integers(1, 5)
    centres, height = rng.random((count, 1, d)), rng.standard_normal(count)
    sharp = _activity(d, rng) * rng.uniform(1.5, 5, (count, 1, 1))
    shapes = [lambda s: np.exp(-s), lambda s: 1 / (1 + s), lambda s: np.exp(-np.sqrt(s))]
    shape = shapes[rng.integers(3)]
    return lambda U: height @ shape((((U - centres) * sharp) ** 2).sum(axis=2))


def _regimes(d: int, rng: Rng) -> Function:
    """One smooth response gives way to another, at a kink or now and then at a jump."""
    probe = rng.random((200, d))
    parts = [_engineering(d, rng), _gaussian_process(d, rng)]
    moments = [(part(probe).mean(), part(probe).std()) for part in parts]
    jump = 0.5 * (rng.random() < 0.25)

    def function(U: Array) -> Array:
        a, b = ((part(U) - m) / s for part, (m, s) in zip(parts, moments, strict=True))
        return np.maximum(a, 0.6 * b - 0.4) + jump * (a > 0)

    return function


def _analytic(d: int, rng: Rng) -> Function:
    """A few entire terms in one to three inputs each, of very unequal sizes."""
    active = d if rng.random() < 0.5 else int(rng.integers(min(3, d), min(d, 8) + 1))
    shapes = [
        lambda t: t,
        np.square,
        np.exp,
        lambda t: t**3,
        lambda t: np.sin(3 * t),
        lambda t: np.cos(5 * t),
    ]
    fall, terms = rng.uniform(0, 5), []
    for i in range(count := active + int(rng.integers(0, 3))):
        others = rng.choice(active, rng.choice(3, p=[0.6, 0.3, 0.1]))
        combine = np.prod if rng.random() < 0.6 else np.sum
        size = np.exp(-fall * i / count) * rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)
        terms.append(
            ([i % active, *others], combine, shapes[rng.integers(6)], rng.uniform(0, 0.6), size)
        )
    return lambda U: sum(size * f(join(U[:, axes], axis=1) - c) for axes, join, f, c, size in terms)


def _network(d: int, rng: Rng) -> Function:
    """A state of saturating reactions with feedback, in which each input scales one constant."""
    m, spread = int(rng.integers(4, 9)), rng.uniform(0.3, 0.8)
    gains = rng.uniform(0.3, 1.5, (m, m)) * (np.eye(m, k=-1) + (rng.random((m, m)) < 0.2))
    brakes = rng.uniform(0.3, 2, (m, m)) * (rng.random((m, m)) < 0.15)
    owners, roles, hill = rng.integers(m, size=d), rng.integers(5, size=d), rng.choice([1, 2, 3], m)
    powers = rng.choice([0.3, 1, 1], d)

    def function(U: Array) -> Array:
        factors = np.ones((5, len(U), m))
        for j, values in enumerate((1 + spread * (2 * U - 1)).T ** powers[:, None]):
            factors[roles[j], :, owners[j]] *= values
        feed, top, half, decay, brake = factors
        x = np.full((len(U), m), 0.3)
        for _ in range(40):
            active = x**hill / (x**hill + (0.6 * half) ** hill)
            made = 0.2 * feed + top * (active @ gains.T) / (1 + brake * (x @ brakes.T))
            x = x + 0.3 * (made - decay * x)
        return x[:, -1] if m % 2 else x[:, -1] * x[:, -2] / (1 + x[:, 1])

    return function


_KINDS = [
    _gaussian_process,
    _engineering,
    _additive,
    _ridges,
    _engineering,
    _multiplicative,
    _peaks,
    _regimes,
]


def generated(index: int) -> Simulator:
    """The index-th random simulator. Of every 4,200, the last 600 are analytic."""
    rng = np.random.default_rng([2018, index])
    d = int(rng.choice([1, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 6, 6, 7, 8, 8, 10, 12, 15, 20]))
    kind = _KINDS[index % len(_KINDS)] if d > 1 else [_gaussian_process, _peaks][index % 2]
    if index % 4200 >= 3600:
        d = max(d, 2)
        kind = _analytic
    noise = float(np.exp(rng.uniform(np.log(0.01), np.log(0.4)))) if rng.random() < 0.15 else 0.0
    return Simulator(f"generated-{index}", kind.__name__[1:], d, kind(d, rng), noise)


def with_many_inputs(index: int) -> Simulator:
    """The index-th random simulator with 12 to 50 inputs. Half are networks of reactions."""
    rng = np.random.default_rng([2026, index])
    d = int(rng.choice([12, 15, 18, 20, 24, 27, 30, 36, 45, 50]))
    others = [_gaussian_process, _engineering, _additive, _ridges, _multiplicative, _regimes]
    kind = _network if rng.random() < 0.5 else others[rng.integers(len(others))]
    return Simulator(f"generated-large-{index}", kind.__name__[1:], d, kind(d, rng))


def with_kinks(index: int) -> Simulator:
    """The index-th random simulator that is the largest or the least of a few smooth responses.

    Every third stops at a limit.
    """
    rng = np.random.default_rng([2027, index])
    d, makers = int(rng.integers(4, 9)), [_engineering, _engineering, _network, _multiplicative]
    parts = [makers[k](d, rng) for k in rng.integers(len(makers), size=rng.integers(2, 4))]
    probe, sign = rng.random((200, d)), rng.choice([-1, 1])
    moments = [(part(probe).mean(), part(probe).std() + 1e-12) for part in parts]
    lags = np.append(0, rng.uniform(0, 1.5, len(parts) - 1))

    def largest(U: Array) -> Array:
        each = [(part(U) - m) / s for part, (m, s) in zip(parts, moments, strict=True)]
        return np.asarray((sign * np.array(each) - lags[:, None]).max(axis=0))

    has_limit = index % 3 == 0
    least = np.quantile(largest(probe), rng.uniform(0.1, 0.4)) if has_limit else -np.inf
    kind = "limit" if has_limit else "kink"
    return Simulator(f"generated-kinks-{index}", kind, d, lambda U: np.maximum(largest(U), least))
