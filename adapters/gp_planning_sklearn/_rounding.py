"""How far two computations of one value may differ by rounding alone, as a share of its size."""

# Single precision rounds to about 1e-7, and a few operations lose some more.
SINGLE_PRECISION_SLACK = 1e-6
# Double precision rounds to about 1e-16, and a sum over the runs loses some more.
DOUBLE_PRECISION_SLACK = 1e-13
