"""The three correlation families of Harari et al. (2018), on the unit cube."""

from gp_planning.kernels._native import PowerExponential, ProductMatern, SquaredExponential

__all__ = ["PowerExponential", "ProductMatern", "SquaredExponential"]
