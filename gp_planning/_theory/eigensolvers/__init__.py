"""Solvers of Mercer's eigenproblem, ∫ R(x, x') φₖ(x') dμ(x') = λₖ φₖ(x), scaled so that Σ λₖ = 1.

μ is the region's measure. `protocol` says what a solver offers, and `spectrum.choose_solver` picks
one of `product`, `radial`, `nystrom` and `haar`. All but `nystrom` build on `univariate`, as does
`tabulated`, which serves thousands of product kernels at once.
"""
