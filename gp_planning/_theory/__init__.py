"""Sample size from a kernel's spectrum (Harari et al., 2018), and the BLHS bootstrap.

=================================  ==========  =================================================
In the paper                       Module      Function
=================================  ==========  =================================================
Section 2.2: IMSPE, eq. (2.3)      rauv        `imspe_of_prefixes`, for each size of a design
Definition 1: RAUV                 rauv        `rauv`, `design_rauv`
Theorem 1, eq. (3.1); section 3.2  spectrum    `spectrum`, `Spectrum.rauv_bound`, `rauv_bound`
Corollary 1, eq. (3.2); sec. 3.1   spectrum    `Spectrum.n_bound`, `size_bound`
Section 3.3: most complexity       complexity  `max_complexity`
Section 4.1 and Figure 4           complexity  `sample_paths`
Section 4.3: eliminating inputs    complexity  `fix_inputs`
Section 5: ERAUV                   rauv        `erauv`
Section 6: robust sample size      robust      `robust_n`, in which `_size_bounds` is the map g
=================================  ==========  =================================================

The paper leaves the eigenproblem to Harari and Steinberg (2014). Here `eigensolvers` solves it.

The bootstrap follows the R package laGP, and not the paper: `blhs` draws the block Latin hypercube
subsamples, and `bootstrap` refits the kernel to them. Its replicates can serve as section 6's π(θ).

=================================  =============================================================
Symbol                             Name
=================================  =============================================================
𝒳 = [0, 1]ᵈ                        `Region`, which may be any probability measure on the inputs
𝒟, n, d                            `emulator.X`, `n`, `region.n_inputs`
σ² R(x, x')                        `emulator.covariance`
σ²                                 `problem.prior_variance`, a mean over the region
θ of eq. (3.3), φ of Example 2     `theta`; `Form.theta` converts the libraries' `lengthscales`
ν                                  `nu`, or `Form.shape`
Var{y(x) | 𝒟}, eq. (2.2)           `Posterior.variance`
λₖ, φₖ(x)                          `Eigenvalues.values`, `Solver.eigenfunctions`
Σ λₖ over k ≥ n + 1                the *tail* at n: `Eigenvalues.tail_at(n)`
ε, ε²                              `rauv` (as a target), `tail`
nᶜ's lower bound, eq. (3.2)        `n_bound`, `SizeBound.n`
π(θ), π(nᶜ)                        `prior` or `draws`, `RobustSize.sizes`
=================================  =============================================================
"""
