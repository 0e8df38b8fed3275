"""Turns a solver's function into a simulator."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.simulators.base import Simulator, on_box
from gp_planning._base.types import Array

# What a code that writes a text file often keeps.
_DIGITS = 4


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values])


def solver(
    kind: str,
    function: Callable[..., Array],
    *box: tuple[float, float],
    is_normal: bool = False,
    is_rounded: bool = False,
) -> Simulator:
    """`kind` is the worst thing that one output does ("kink", "limit" or "jump"), or "curve"."""

    def output(*inputs: Array) -> Array:
        return _rounded(function(*inputs)) if is_rounded else function(*inputs)

    name = function.__name__.strip("_").replace("_", "-")
    return replace(on_box(name, kind, box, output), is_normal=is_normal)
