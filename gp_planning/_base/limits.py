"""The limits on size that a user can meet. docs/reference/limits.md tabulates the main ones."""

# Probing a kernel takes work that grows with the square of the inputs.
MAX_INPUTS = 1000
# A constraint must leave this share of its ranges, or finding enough points would take minutes.
LEAST_FEASIBLE_SHARE = 1e-3
# The covariance of this many runs takes 800 MB.
MAX_EXACT_RUNS = 10_000
# A larger model is thinned to this many runs, which keeps a call near 1 GB and ten seconds. A
# study stops here too, since every step conditions on all of its runs.
MAX_CONDITIONED_RUNS = 5000
# Hyperparameters are searched for on this many runs at most: one evaluation of the likelihood
# then takes some tens of milliseconds, and more runs hardly move the optimum.
MAX_SEARCH_RUNS = 800
# A whole committee of models is fitted to this many runs at most, which tell its members apart.
MAX_COMMITTEE_RUNS = 400
# A learning curve takes its shape from this many runs at most, since that needs several refits.
MAX_SHAPE_RUNS = 1000
# A curve of our own has so many principal components at most, or their fits would take too long.
MAX_CURVE_COMPONENTS = 12

# Posterior draws for a question condition on this many runs at most. A point costs their square.
MAX_DRAWN_RUNS = 600
# A question reads so many points of a curve at most, each a quarter of a million times.
MAX_QUESTION_VALUES = 2000
# A calibration predicts so many outputs or components, times its experiments. Each point that is
# tried takes a factor of their covariance.
MAX_CALIBRATED_PREDICTIONS = 200
# It has so many measurements at most, each of which is compared at every such point.
MAX_MEASUREMENTS = 5000

# Enough pairs of observed and predicted values for a plot, however large the holdout.
MAX_STORED_PREDICTIONS = 2000

# Points in one call. Optimising them takes cubic time, and filling space quadratic time.
MAX_OPTIMISED_POINTS = 1000
MAX_SPACE_FILLING_POINTS = 20_000
# The most runs beyond those in hand for which an RAUV is constructed, in a few seconds.
MAX_CONSTRUCTED_POINTS = 4096
# Terms of the entropy method's expansion. Each update solves a system with a row for each.
MAX_ENTROPY_TERMS = 200
# The variogram is refitted without each run in turn, so the work grows as the fourth power of the
# runs. Each refit needs a pair of them.
LEAST_VARIOGRAM_RUNS, MAX_VARIOGRAM_RUNS = 3, 300

# The eigenvalues of a product kernel are enumerated in a few arrays, each then of 64 MB.
MAX_EIGENVALUES = 8_000_000
# The enumeration lowers a threshold in steps and so overshoots, for which this leaves room.
MAX_REQUESTED_EIGENVALUES = MAX_EIGENVALUES // 2
# Eigenfunctions in one call. The finest grids have only a few thousand nodes to resolve them.
MAX_EIGENFUNCTIONS = 1000
# Inputs of a kernel that is no product, for Haar wavelets. A fourth would leave 8 cells a side.
MAX_HAAR_INPUTS = 3
# Runs in max_complexity, each step of whose search finds that many eigenvalues.
MAX_COMPLEXITY_RUNS = 1_000_000
# The target of robust_n and max_complexity. Its square is ten times the least tail that rounding
# leaves visible.
LEAST_RAUV = 1e-6

# The share of predictions within a tolerance. Past the largest, too few points of a region lie
# beyond it to place it.
LEAST_FRACTION, MAX_FRACTION = 0.5, 0.999

# Sample paths, and the points along each, whose covariance is decomposed in cubic time. Together
# they keep the result to 1.6 GB.
MAX_PATHS, MAX_PATH_POINTS = 100_000, 2000
# Points along a main effect, each of which takes some hundreds of predictions for every input.
MAX_EFFECT_POINTS = 1000

# Draws of robust_n, which take about fifteen seconds a million.
MAX_DRAWS = 1_000_000
# Bootstrap replicates, and the rows of each, whose fit then takes about a minute.
MAX_REPLICATES = 10_000
MAX_REPLICATE_RUNS = 4000
# Blocks per input. Their numbers are held in 16 bits.
MAX_BLOCKS = 30_000

# A table is read whole into lists of text, which take some twenty times its size.
MAX_TABLE_BYTES = 50_000_000
# Rows that are very short take more than that, and no spreadsheet has more columns.
MAX_TABLE_ROWS, MAX_TABLE_COLUMNS = 3_000_000, 16_384
# The squares of a table's numbers, and those of their inverses, must fit in a float with room left.
LARGEST_TABLE_VALUE = 1e100
# A saved emulator of a million runs is smaller than this.
MAX_SAVED_BYTES = 300_000_000
# Each input of a table adds parameters to the search for its model.
MAX_TABLE_INPUTS = 200

# With fewer distinct runs, half of them are too few to fit a model to.
LEAST_DISTINCT_RUNS = 5
# The usual size of a pilot (Loeppky, Sacks and Welch, 2009), to which smaller ones are referred.
USUAL_RUNS_PER_INPUT = 10

# The levels of a Fidelity, each of which gets a model of its own.
MAX_FIDELITY_LEVELS = 8
# Fewer runs at the top level cannot judge the error there, however many there are below it.
LEAST_TOP_RUNS = 8
