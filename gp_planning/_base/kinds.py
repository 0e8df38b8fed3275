"""Every kind of finding that the core can make, each with all of its words.

A code is released and never changes; several kinds may share one. A new code also needs a row in
docs/reference/warnings.md.
"""

from gp_planning._base.findings import Kind

# Headlines that several kinds share

_CANNOT_TELL = "This pilot cannot tell how many runs {target} needs"
_ASK_AGAIN = "; ask again with {next_pilot}."
_CANNOT_SHOW = (
    "These runs cannot show whether {target} is met; spread more over the region, and ask again "
    "with {next_pilot}."
)
_NO_NUMBER_REACHES = "No number of runs reaches {target}: it is below the noise floor."
_UNCONSTRUCTIBLE = "{target} is out of reach of any design that can be constructed."

# The fit

_CHECK_THE_RUNS = "Check the output for failed or mistyped runs"
_COLLAPSED = (
    "The length scale{of_inputs} has collapsed: the model finds neighbouring runs unrelated, so "
    "the fit failed."
)
_MEND_COLLAPSE = (
    "Scale the inputs, standardise the output, add a noise term or raise the length scale's "
    "lower bound, and refit from several starts."
)
COLLAPSED = Kind(
    "collapsed_lengthscale", _COLLAPSED, _MEND_COLLAPSE, command_remedy=_CHECK_THE_RUNS + "."
)
COLLAPSED_NO_SIZE = Kind(
    "collapsed_lengthscale",
    _COLLAPSED,
    _MEND_COLLAPSE + " As it is, the model predicts no better than its mean; if it stays so, ask "
    "again with a pilot of {next_pilot:,} runs.",
    command_remedy=_CHECK_THE_RUNS + ", or ask again with {next_pilot:,} runs.",
    headline="This model cannot tell how many runs {target} needs: its fit failed.",
)
COLLAPSED_ONLY_FILLING = Kind(
    "collapsed_lengthscale",
    "The fit failed, so these points only fill space. " + _COLLAPSED,
    _MEND_COLLAPSE,
    command_remedy=_CHECK_THE_RUNS + ".",
)
_PASS_ORIGINALS = (
    "If they were, rmse= is in those scaled units: pass the original runs as X= and y=, or ask for "
    "nrmse=."
)
STANDARDISED_OUTPUT = Kind(
    "standardised_output",
    "The outputs have mean {mean:.2f} and standard deviation {value:.2f}, as if they were "
    "standardised before the fit.",
    _PASS_ORIGINALS,
    command_remedy="If they were, --rmse is in those scaled units; --nrmse has none.",
)
STRETCHED_OUTPUT = Kind(
    "standardised_output",
    "The outputs run from exactly 0 to exactly 1, as if they were scaled before the fit.",
    _PASS_ORIGINALS,
    command_remedy=STANDARDISED_OUTPUT.command_remedy,
)
UNTRAINED = Kind(
    "untrained",
    "These were never trained and hold their starting values: {parameters}.",
    "Unless you set them on purpose, scale the inputs and train the model.",
    in_command="hidden",
)
_STOPPED_SHORT = (
    "The training stopped before the likelihood settled, and a forecast holds only for fits that "
    "converge."
)
STOPPED_SHORT = Kind(
    "stopped_short",
    _STOPPED_SHORT,
    "Use the copy that gp_planning.finish_training returns, now and after every refit.",
)
STOPPED_SHORT_OF_EXACT = Kind(
    "stopped_short",
    _STOPPED_SHORT,
    STOPPED_SHORT.remedy + " So few runs need no inducing points, so that copy is an exact model "
    "with the same mean and kernel.",
)
FINISHED_ANSWERS = Kind(
    "stopped_short",
    "This model's training stopped short, so the answer is from a copy that was finished.",
    "To get that copy, run `{code}`.",
)
LENGTH_AT_UPPER_BOUND = Kind(
    "at_bound",
    "The fit stopped at the upper bound of {parameters}. Such an input has no effect, or the runs "
    "missed it; the model cannot tell which.",
    "Raise the bound if it should matter little, and add runs if it should matter.",
    in_command="hidden",
)
AT_BOUND = Kind(
    "at_bound",
    "The fit stopped at the {side} bound of {parameters}.",
    "The fit may be held back: widen the bound, or rescale the data, and refit.",
    in_command="hidden",
)
NOISE_AT_BOUND = Kind(
    "noise_at_bound",
    "{parameter} is at its lower bound, {value:.3g}. That is usual for a deterministic simulator.",
    "Lower the bound if you need errors near that noise level.",
    in_command="hidden",
)
UNSCALED_INPUTS = Kind(
    "unscaled_inputs",
    "The kernel sees unscaled inputs ({spans}), and its length scales could not follow.",
    "Scale each input to about [0, 1], and refit.",
    in_command="hidden",
)
UNSCALED_OUTPUT = Kind(
    "unscaled_outputs",
    "The output {name} (mean {mean:.3g}, standard deviation {value:.3g}) is far from the scale "
    "that the model expects.",
    "Standardise it, as normalize_y=True does, and refit.",
    in_command="hidden",
)
OVERCONFIDENT = Kind(
    "overconfident",
    "The model's error bars are too narrow: {source} errors are {value:.2g} times what it expects.",
    "Try a rougher kernel or a noise term.",
    command_remedy=_CHECK_THE_RUNS + ".",
)
UNDERCONFIDENT = Kind(
    "underconfident",
    "The model's error bars are too wide: {source} errors are {value:.2g} times what it expects.",
    "Try a smoother kernel or less noise.",
    command_remedy="",
)
_NO_SKILL = (
    "The model predicts no better than its mean (error {value:.3g}, against {baseline:.3g}). The "
    "pilot is too small for this simulator, or the fit failed."
)
NO_SKILL = Kind("no_skill", _NO_SKILL)
NO_SKILL_NO_SIZE = Kind(
    "no_skill",
    _NO_SKILL + " If the output is mostly noise, more runs will not buy what the table shows.",
    "Ask again with a pilot of {next_pilot:,} runs.",
    headline=_CANNOT_TELL + ": it predicts no better than its mean" + _ASK_AGAIN,
)
NO_SKILL_BETWEEN_GROUPS = Kind(
    "no_skill",
    "The model predicts well within its groups of runs, but a new group no better than its mean "
    "(error {value:.3g}, against {baseline:.3g}).",
    "If you will predict only within these groups, pass such points as inputs=. If not, spread "
    "new runs over the whole region.",
    command_remedy="To predict new groups, spread new runs over the whole region.",
    headline=_CANNOT_TELL + " for new groups of runs; see the warnings.",
)
NOISE_OVERSTATED = Kind(
    "noise_overstated",
    "The model was given noise of standard deviation {value:.3g}, yet predicts to {error:.3g}, so "
    "that noise is not taken as a floor.",
    "Lower it and refit.",
)

BETTER_MODEL = Kind(
    "better_model",
    "Another model of the same runs predicts {name} with about {value:.2g} times the error.",
    "gp_planning.improve(model) finds it, and says how many runs it saves.",
    command_remedy="Leave out --model plain to use it.",
)
BETTER_THAN_FINISHED = Kind(
    "better_model",
    "Another model of the same runs predicts {name} with about {value:.2g} times the error of the "
    "finished one.",
    BETTER_MODEL.remedy,
)

# The region

AMBIGUOUS_BOUNDS = Kind(
    "ambiguous_bounds",
    "bounds can be read by rows or by columns. It was read as {taken}, and could mean {other}.",
    "Pass a Space, with a (low, high) pair for each input.",
)
_KEPT = (
    ", but bounds give a plain range, so the error and the new points are spread evenly over it."
)
RUNS_ARE_WHOLE = Kind(
    "contradicted_bounds",
    "Every run has a whole number in {inputs}" + _KEPT,
    "If only whole numbers can be run, use Integer(low, high) in bounds.",
    command_remedy="If only whole numbers can be run, add :whole to the range.",
)
RUNS_ARE_LOG_SPACED = Kind(
    "contradicted_bounds",
    "The runs are spread over the decades of {inputs}" + _KEPT,
    "To count every decade alike, use Log(low, high) in bounds.",
    command_remedy="To count every decade alike, add :log to the range.",
)
RUNS_ARE_A_MIXTURE = Kind(
    "contradicted_bounds",
    "In every run {inputs} sum to {value:g}, but bounds give plain ranges, so the error and the "
    "new points are spread over other sums too.",
    "For a mixture, use Share(low, high) in bounds, with shares that sum to 1.",
    command_remedy="For a mixture whose shares sum to 1, add :share to each range.",
)
FULL_GRID = Kind(
    "full_grid",
    "Every run has whole numbers in {inputs}, but those look like a grid, or have run out, so the "
    "inputs are taken to be continuous.",
    "If only whole numbers can be run, use Integer(low, high) in bounds.",
    command_remedy="If only whole numbers can be run, give --bounds with :whole.",
)
FINITE_SPACE = Kind(
    "finite_space",
    "The region has only {size:,} points, of which {value:,} have not been run. No size is put "
    "beyond them, since nothing is then left to predict.",
)

# The data

CONSTANT_INPUT = Kind(
    "constant_input",
    "{inputs} is constant in the training data, so its effect is unknown.",
    "Drop the column, or vary it.",
    command_remedy="Leave it out of --inputs, or vary it.",
)
DUPLICATE_ROWS = Kind(
    "duplicate_rows",
    "{value} of the {n_runs} rows are duplicates of another row.",
    "Remove them, unless they are repeats that happened to agree.",
)
DATA_OUTSIDE_BOUNDS = Kind(
    "data_outside_bounds",
    "{value} of the {n_runs} training runs lie outside bounds, in {inputs}.",
    "Check the order and units of bounds, or widen them.",
    command_remedy="Check the units of --bounds, or widen them.",
)
DATA_INFEASIBLE = Kind(
    "data_outside_bounds",
    "{value} of the {n_runs} training runs break the constraint of the space.",
    "Check that where is true for the points that can be run.",
    command_remedy="Check that --where is true for the points that can be run.",
)
PARTLY_COVERED = Kind(
    "extrapolation",
    "The runs cover only part of the region in {inputs}, so the error in the rest is a guess.",
    "Narrow bounds, or add runs from next_points(method='space-filling').",
    command_remedy="Narrow --bounds, or add runs from gp-planning next --method space-filling.",
)
_GROUPED = (
    ": its {n_runs} runs form {value} groups. Leaving out one run at a time would flatter the "
    "model, so cross-validation leaves out whole groups."
)
_SPREAD_EVENLY = "Spread further runs evenly."
REPLICATED_DESIGN = Kind("replicated_design", "The design is replicated" + _GROUPED, _SPREAD_EVENLY)
CLUSTERED_DESIGN = Kind("clustered_design", "The design is clustered" + _GROUPED, _SPREAD_EVENLY)
CLUSTERED_IN_A_GUESSED_REGION = Kind(
    "clustered_design",
    "The design is clustered: its {n_runs} runs form {value} groups. Cross-validation gives an "
    "RMSE of {between:.2g} for a new group, and {within:.2g} for a new run in a known one. No "
    "region was given, so the first is used.",
    "If you will predict only within these groups, pass such points as inputs=. If not, spread "
    "new runs over the whole region.",
    command_remedy=NO_SKILL_BETWEEN_GROUPS.command_remedy,
)
_UNEVEN = (
    "The runs crowd into part of their box, over which the model expects {value:.2g} times the "
    "error that it does near them. "
)
UNEVEN_RUNS = Kind(
    "uneven_runs",
    _UNEVEN
    + "No region was given, so this plan is for points, and further runs, like those in hand.",
    "To plan for the whole box, pass bounds. next_points fills the whole box too, unless you give "
    "it candidates like the runs.",
    command_remedy="To plan for the whole box, pass --bounds.",
)
SWITCHED_INPUTS = Kind(
    "uneven_runs",
    "A switch decides which of the inputs {inputs} move. No region was given, so this plan is for "
    "points, and further runs, that combine them as the runs in hand do.",
    UNEVEN_RUNS.remedy,
    command_remedy=UNEVEN_RUNS.command_remedy,
)
UNEVEN_IN_A_GIVEN_BOX = Kind(
    "uneven_runs",
    _UNEVEN + "This plan is for the whole box.",
    "If you will predict only at points like the runs, leave out bounds, or pass inputs=.",
    command_remedy="To plan for points like the runs, leave out --bounds.",
)
_SPREAD_RUNS = "Add runs over the whole region from next_points(method='space-filling')."
_COMMAND_SPREAD_RUNS = "Add runs over the whole region from gp-planning next --method space-filling"
ONE_AT_A_TIME = Kind(
    "blind_design",
    "Hardly any run moves two inputs together ({inputs}), so what they do together, and the error "
    "over most of the region, were not measured.",
    _SPREAD_RUNS,
    command_remedy=_COMMAND_SPREAD_RUNS + ".",
    headline=_CANNOT_SHOW,
)
MOVED_TOGETHER = Kind(
    "blind_design",
    "Some inputs always move together in the runs ({inputs}), so the error where they differ was "
    "not measured.",
    _SPREAD_RUNS + " If one is only computed from the others, drop it and refit.",
    command_remedy=_COMMAND_SPREAD_RUNS + ", or leave a computed one out of --inputs.",
    headline=_CANNOT_SHOW,
)
TOO_FEW_LEVELS = Kind(
    "blind_design",
    "{inputs} has only {value} levels in the runs, so the error between them was not measured.",
    "Add runs between them from next_points(method='space-filling'), or declare the input "
    "Categorical if only those levels matter.",
    command_remedy=_COMMAND_SPREAD_RUNS + ", or list the levels in --bounds if only they matter.",
    headline=_CANNOT_SHOW,
)
ERROR_BETWEEN_LEVELS = Kind(
    "blind_design",
    "{inputs} has only {value} levels in the runs. Leaving out whole levels shows far more error "
    "between them than at them, and the present error allows for that.",
    TOO_FEW_LEVELS.remedy,
    command_remedy=TOO_FEW_LEVELS.command_remedy,
)
JUMP = Kind(
    "jump",
    "No run has an output between {low:.3g} and {high:.3g}. If the simulator jumps there, the "
    "error may be larger than stated, and fall far more slowly than forecast.",
    "Run in stages, or emulate each side on its own.",
)
UNSEEN_EXTREMES = Kind(
    "unseen_extremes",
    "The runs' outputs lie between {low:.2g} and {high:.2g}, but the output seems to reach "
    "{value:.2g} in a corner of the region. Much of the error lies there, where no run has been.",
    "Make its logarithm the output and set the target for that, add runs there, or narrow the "
    "region.",
    headline=_CANNOT_TELL + ": the error lies in a corner where no run has been.",
)
TOO_FEW_AT_THE_TOP = Kind(
    "too_few_top_runs",
    "The error at {level} can be judged only on runs there. That takes {least}, and this pilot "
    "has {value}.",
    "Make {more} more at {level}, and ask again.",
    headline=_CANNOT_TELL + ".",
    is_remedy_in_headline=True,
)
# What a diagnosis repeats of a forecast's findings.
ABOUT_UNSAMPLED_REGIONS = (
    TOO_FEW_AT_THE_TOP,
    ONE_AT_A_TIME,
    MOVED_TOGETHER,
    TOO_FEW_LEVELS,
    ERROR_BETWEEN_LEVELS,
    JUMP,
    UNSEEN_EXTREMES,
)
BEYOND_THE_RUNS = Kind(
    "extrapolation",
    "The region reaches beyond the runs, so the error over it is about {value:.2g} times that of "
    "cross-validation.",
    PARTLY_COVERED.remedy,
    command_remedy=PARTLY_COVERED.command_remedy,
)
SUSPECT_RUNS = Kind(
    "suspect_runs",
    "The output looks wrong in {rows}, counted {counting}: the other runs predict {predicted} "
    "there, and not {observed}.",
    "Check or repeat each such run. If it is right, the simulator has a narrow feature there.",
)
HOLDOUT_BELOW_THE_TOP = Kind(
    "holdout_overlap",
    "{value} holdout rows are not at {level}, and were left out of its score.",
)
HOLDOUT_OVERLAP = Kind(
    "holdout_overlap", "{value} holdout rows are training runs, and were left out of its score."
)
SUBSAMPLED = Kind(
    "subsampled", "The work was done on a random {value:,} of the model's {n_runs:,} runs."
)
SIMULATOR_GAVE_NAN = Kind(
    "failed_runs",
    "The simulator failed at some points.",
    "They are in step.failed, and avoided.",
    command_remedy="They are in the log, and avoided.",
)

PROGRAM_FAILED = Kind("failed_runs", "{value:,} of the runs failed. In one, {reason}.")
FAILING_PART = Kind(
    "failing_region",
    "Runs fail in about {value:.0%} of the region. New runs keep out of that part, and errors are "
    "those of the rest.",
)
INTERRUPTED_RUNS = Kind(
    "failed_runs",
    "{value:,} of the runs timed out or were ended from outside. That alone is no evidence that "
    "their points fail.",
)
UNFINISHED_PART = Kind(
    "unfinished_region",
    "In about {value:.0%} of the region, the runs timed out or were ended from outside, so the "
    "output there is unknown.",
    "Give them more time or memory and run them again, or leave that part out of the region. If "
    "they are true failures, clear their reason in the log.",
    command_remedy="Give them more time or memory and run them again, or leave that part out with "
    "--bounds or --where. If they are true failures, clear their reason in a log, or give a "
    "table's word for them in --failed.",
)
CONSTANT_OUTPUT = Kind(
    "constant_output",
    "{name} has the same value, {value:.6g}, in all {n_runs:,} runs, so it has no model. It could "
    "still differ in up to {share:.0%} of the region.",
    "Check that the inputs reach the simulator, and that the right number is read. To search for "
    "a rare event, raise min_runs.",
    command_remedy="Check with --trial that the inputs reach the program, and that the right "
    "number is read. To search for a rare event, raise --min-runs.",
)
CONDITION_NOT_SAVED = Kind(
    "condition_not_saved",
    "The region's condition is a function, and a saved file holds no code. It keeps {value:,} of "
    "the feasible points instead, and the loaded model plans with those.",
    "For the exact region, pass your Space to it as bounds=.",
)
UNUSED_INPUT = Kind(
    "unused_input",
    "The program is never told {inputs}.",
    "Put each input's name between double braces, in the command or in one of its files.",
)
TORN_LOG = Kind(
    "torn_log", "The last line of the log {name} was cut short, so that run is not counted."
)

LOG_CHANGED = Kind(
    "log_changed",
    "Another program saved over the log {name} during the study. The log has all of its runs "
    "again, and what that program saved is in {copy}.",
    "Edit a log only while its study is stopped.",
)

# Questions

FAR_THRESHOLD = Kind(
    "far_limit",
    "No run comes near {value:,.4g}: the nearest gave {nearest:,.4g}.",
    "Make runs that are aimed at the question, and ask again.",
    command_remedy="Give gp-planning next this question, make those runs, and ask again.",
)
UNSEEN_LIMIT = Kind(
    "unseen_limit",
    "No run comes near being {side} {value:,.4g}: the nearest gave {nearest:,.4g}. That limit may "
    "still add to the misses, and its share rests on the emulator alone.",
    "Runs that are aimed at the question will test it.",
)
CONSTANT_IN_AN_ANSWER = Kind(
    "constant_output",
    "The output is {value:.6g} in all {n_runs:,} runs, and is taken to be so everywhere. It could "
    "still differ in a small part of the region.",
)
THRESHOLD_ON_A_PLATEAU = Kind(
    "limit_on_plateau",
    "The limit lies on a plateau: {count:,} runs gave exactly {value:,.6g}, and the least error "
    "puts all such points on the other side.",
    "Move the limit off the plateau, or emulate an output that goes on past it.",
)
MOSTLY_ON_A_PLATEAU = Kind(
    "mostly_on_plateau",
    "All but {count:,} of the runs gave exactly {value:,.6g}, so they hardly show where the output "
    "leaves that value.",
    "Make runs that are aimed at the question, and ask again.",
)
TOO_FEW_TO_ANSWER = Kind(
    "pilot_too_small",
    "There are fewer than {least} distinct runs or groups of runs.",
    "Ask again with {next_pilot} runs.",
)
JUMP_IN_AN_ANSWER = Kind(
    "jump",
    "No run has an output between {low:.3g} and {high:.3g}. If the simulator jumps there, the "
    "interval may be too narrow.",
)
GUESSED_INPUTS = Kind(
    "guessed_inputs",
    "The inputs were taken to be spread evenly over the box around the runs, and the answer "
    "depends on that.",
    "State how they really vary in bounds.",
    command_remedy="State how they really vary with --bounds.",
)
SHARE_OF_ZERO = Kind(
    "out_of_reach",
    "The answer is zero, as nearly as can be told, and no interval is within a share of that.",
    "Give the half-width as a number.",
)
ALL_FAILING = Kind(
    "failing_region",
    "Runs fail nearly everywhere in this region, so they say nothing of the output there.",
    "Ask over another region, or count the failures as misses.",
)
BELOW_SAMPLING_ERROR = Kind(
    "out_of_reach",
    "Sampling the region alone leaves a half-width of {value:.2g}.",
    "Ask for a wider interval.",
)
DEPENDENT_INPUTS = Kind(
    "dependent_inputs",
    "The inputs {inputs} do not vary independently, so their own Sobol indices have no meaning.",
    "Put those that depend on each other in one group, if that leaves another, or ask over "
    "independent ranges or distributions.",
)
GUESSED_WHERE_RUNS_FAIL = Kind(
    "failing_region",
    "Runs fail in about {value:.0%} of the region. Indices need independent inputs, so these are "
    "over all of it, and take the emulator's guess for that part.",
    "To leave it out, narrow the ranges.",
)
REFERENCE_MODEL_ANSWERS = Kind(
    "other_noise",
    "The simulator is random, and this answer is from AutoGP, which learns how its noise varies "
    "and leans. Your own model disagrees with it, and gives {value:.3g}.",
    "Fit an AutoGP to see that noise.",
    command_remedy="Leave out --model plain to see that noise.",
)
REFERENCE_MODEL_DISAGREES = Kind(
    "other_noise",
    "The simulator is random, and a model that learns how its noise varies and leans gives "
    "{value:.3g} from some of the runs. So this interval may be too narrow.",
    "Put the question to an AutoGP.",
    command_remedy="Leave out --model plain.",
)
FAILURES_LEFT_OUT = Kind(
    "failures_left_out",
    "The answer is for runs that work, and about {value:.0%} of runs fail. That flatters a yield.",
    "To count those as misses in a chance, pass count_failures=True to Probability.",
    command_remedy="To count those as misses in a chance, pass --count-failures.",
)
_CHECK_THE_CONFLICT = (
    "Check their units and sd, widen the inputs' ranges, or state how far the simulator may be "
    "from reality as a discrepancy."
)
NO_INPUT_EXPLAINS = Kind(
    "conflict",
    "No input in the region explains {outputs}: the best fit misses by {value:,.1f} standard "
    "deviations{how}.",
    _CHECK_THE_CONFLICT,
)
NO_INPUT_EXPLAINS_YET = Kind(
    "conflict",
    "As the emulator stands, no input explains {outputs}: the best fit misses by {value:,.1f} "
    "standard deviations{how}. Its own error could still be the cause.",
    "Make more runs from next_points(question=). " + _CHECK_THE_CONFLICT,
    command_remedy="Make more runs from gp-planning next. " + _CHECK_THE_CONFLICT,
)
SETTINGS_BEYOND_THE_RUNS = Kind(
    "extrapolation",
    "Some experiments set {inputs} where no run has been.",
    "Add runs at those settings, or leave those experiments out.",
)
NOT_CONVERGED = Kind(
    "not_converged",
    "The sampler did not converge: its draws of the inputs are worth only {value:,.0f} "
    "independent ones.",
    "Hold some inputs fixed, narrow their ranges, or state a discrepancy.",
)
FEW_POINTS_EXPLAIN = Kind(
    "not_converged",
    "The region is a sample, of which only about {value:,.0f} points explain the measurements.",
    "Pass a larger sample, or the inputs' distributions.",
)
FAILURES_RULED_OUT = Kind(
    "failures_left_out",
    "Runs fail in about {value:.0%} of the region, and the inputs there are taken to be ruled out.",
)

# The forecast

PILOT_TOO_SMALL = Kind(
    "pilot_too_small",
    "This pilot cannot tell: it has fewer than {least} distinct runs or groups of runs, or "
    "cannot be refitted to half of them.",
    "Ask again with {next_pilot} runs.",
    headline=_CANNOT_TELL + _ASK_AGAIN,
)
BELOW_TRUNCATION = Kind(
    "below_noise_floor",
    "The components leave an error of {floor}, so no number of runs reaches {target}.",
    "Keep more components and refit, or loosen the target.",
    command_remedy="Loosen the target, or give --curve one part of the curve at a time.",
    headline="No number of runs reaches {target}: the model has too few components.",
)
_BELOW_FLOOR = (
    "The target, {target}, is below the noise floor of {floor} that follows from {source}. "
    "No number of runs predicts a noisy run better than that."
)
BELOW_NOISE_FLOOR = Kind(
    "below_noise_floor",
    _BELOW_FLOOR,
    "To plan for the simulator's mean, pass of='mean'.",
    command_remedy="To plan for the simulator's mean, pass --of mean.",
    headline=_NO_NUMBER_REACHES,
    is_remedy_in_headline=True,
)
BELOW_STATED_NOISE = Kind(
    "below_noise_floor",
    _BELOW_FLOOR,
    "To plan for the simulator's mean, pass of='mean'. If it has no noise, pass "
    "deterministic=True.",
    command_remedy="To plan for the simulator's mean, pass --of mean.",
    headline=_NO_NUMBER_REACHES,
    is_remedy_in_headline=True,
)
MEAN_WITHIN_REACH = Kind(
    "below_noise_floor",
    _BELOW_FLOOR,
    "If you want the simulator's mean, about {n_for_mean:,} runs in all reach that target: pass "
    "of='mean'.",
    command_remedy="If you want the simulator's mean, about {n_for_mean:,} runs in all reach that "
    "target: pass --of mean.",
    headline=_NO_NUMBER_REACHES,
    is_remedy_in_headline=True,
)
MEAN_ALREADY_MET = Kind(
    "below_noise_floor",
    _BELOW_FLOOR,
    "If you want the simulator's mean, the runs in hand probably meet that target: pass of='mean'.",
    command_remedy="If you want the simulator's mean, the runs in hand probably meet that target: "
    "pass --of mean.",
    headline=_NO_NUMBER_REACHES,
    is_remedy_in_headline=True,
)
FOLLOWS_NOISE = Kind(
    "follows_noise",
    "The runs have noise of standard deviation {value:.3g}, and the model allows for "
    "{allowed:.2g}. So it follows the noise, and more runs will not bring it to the mean.",
    "Fit a noise term, or use AutoGP.",
    command_remedy="Leave out --model plain.",
    headline="This model will not reach {target}: it takes the noise for signal.",
)
MISSED_NOISE = Kind(
    "follows_noise",
    "The runs seem to have noise of standard deviation {value:.3g}, and the model allows for "
    "{allowed:.2g}. It took the rest for fine detail, and more runs will tell them apart.",
    "If the simulator is random, refit with AutoGP(deterministic=False), which needs no further "
    "run, or repeat a few runs.",
    command_remedy="If the simulator is random, pass --noisy, or repeat a few runs.",
)
PREDICTS_THE_MEDIAN = Kind(
    "predicts_median",
    "The model transforms its output, and so predicts a typical run and not the mean. That leaves "
    "an RMSE of about {value:.2g} at any number of runs.",
    "Fit the output as it is, or use AutoGP.",
    headline="This model will not reach {target}: it predicts a typical run.",
)
BELOW_NUGGET = Kind(
    "below_nugget",
    "The target is below what the fitted noise of {value:.3g} allows. For a deterministic "
    "simulator that is misfit, which more runs remove. For a random one it is a floor, and the "
    "target cannot be met.",
    "Say which with deterministic=True or False, or repeat a few runs. For a random simulator's "
    "mean, pass of='mean'.",
    command_remedy="Say which with --deterministic or --noisy, or repeat a few runs. For a random "
    "simulator's mean, pass --of mean.",
)
FAR_FROM_THE_RUNS = Kind(
    "extrapolation",
    "Much of the region lies far from every run, and cross-validation says nothing of the error "
    "there.",
    "Narrow the region, or spread more runs over it and ask again with {next_pilot:,}.",
    headline=_CANNOT_TELL + _ASK_AGAIN,
)
BEYOND_THE_FORECAST = Kind(
    "out_of_reach",
    "The target is more than {value} times the pilot away, too far for it to tell.",
    "Loosen the target, or ask again with {next_pilot:,} runs.",
    headline=_CANNOT_TELL + _ASK_AGAIN,
)
NARROWLY_MET = Kind(
    "narrowly_met",
    "The target looks met, but these runs cannot make that sure.",
    "Confirm it with holdout=(X, y).",
    command_remedy="Confirm it with --holdout.",
)
FAR_EXTRAPOLATION = Kind(
    "far_extrapolation",
    "The answer is {value:.0f} times the pilot, and the forecast is tested up to {tested}.",
    "Run in stages, and ask again at {next_pilot:,} runs.",
)
_FEW_RUNS = "{value} {units} are few for {n_inputs} inputs."
SMALL_PILOT = Kind("small_pilot", _FEW_RUNS, "Run in stages, and ask again at {next_pilot:,} runs.")
SMALL_PILOT_MET = Kind(
    "small_pilot", _FEW_RUNS, NARROWLY_MET.remedy, command_remedy="Confirm it with --holdout."
)
RELATIVE_TO_ZERO = Kind(
    "relative_to_zero",
    "The output reaches zero: it runs from {low:.3g} to {high:.3g}. Near zero, no prediction is "
    "within a percentage of the output's own size.",
    "Give the tolerance in the output's units, such as tolerance={value:.2g} for that percentage "
    "of its typical size.",
    command_remedy="Give the tolerance in the output's units, such as --tolerance {value:.2g} for "
    "that percentage of its typical size.",
    headline="No number of runs can promise {target}: the output reaches zero.",
    is_remedy_in_headline=True,
)

# An answer for an RAUV target

INFLATED_VARIANCE = Kind(
    "inflated_variance",
    "The kernel's sigma is {value:.3g} times the output's standard deviation, as fitting "
    "often makes it. RAUV is relative to sigma, so {target:g} allows an error of "
    "{share:.0%} of that spread.",
    "For a small error, ask for nrmse= or rmse=.",
    command_remedy="For a small error, ask for --nrmse or --rmse.",
)
_TOO_MANY = "The target needs far more runs than a design can be constructed with"
_FEWER_INPUTS = "Loosen it, or hold the least active inputs fixed (see fix_inputs)."
BOUND_TOO_LARGE = Kind(
    "out_of_reach",
    _TOO_MANY + ": at least {value:,}.",
    _FEWER_INPUTS,
    command_remedy="Loosen it, or hold the least active inputs fixed.",
    headline=_UNCONSTRUCTIBLE,
)
BOUND_PAST_RESOLVING = Kind(
    "out_of_reach", _TOO_MANY + ".", _FEWER_INPUTS, headline=_UNCONSTRUCTIBLE
)
_FALLS_SHORT = "{built:,} runs reach only RAUV {value:.3g}, far from the target."
DESIGN_FALLS_SHORT = Kind(
    "out_of_reach",
    _FALLS_SHORT,
    "Loosen it, or lower the model's noise.",
    command_remedy="Loosen it.",
    headline=_UNCONSTRUCTIBLE,
)
SAMPLE_FALLS_SHORT = Kind(
    "out_of_reach", _FALLS_SHORT, "Pass a larger sample as inputs.", headline=_UNCONSTRUCTIBLE
)
BOOTSTRAP_OUT_OF_REACH = Kind(
    "out_of_reach",
    "With the bootstrap's shorter length scales the target is out of reach.",
    "Loosen it.",
    headline=_UNCONSTRUCTIBLE,
)
SIZE_EXTRAPOLATED = Kind(
    "extrapolated",
    "Designs were constructed up to {value:,} runs, and n is extrapolated from them.",
)
TOO_MANY_TO_OPTIMISE = Kind(
    "not_optimised",
    "An optimal design takes up to {value:,} points, so n is a space-filling one's.",
)
APPROXIMATION_FALLS_SHORT = Kind(
    "approximation_limits",
    "The runs would suffice for an exact model, but this one has RAUV {value:.3g}.",
    "Give it more inducing points, or train it for longer.",
    headline="More runs will not reach {target}: the model is too approximate.",
)

# The spectrum

_UNRESOLVED = ": the kernel is too rough for that, or a sample in inputs has too few points."
UNRESOLVED_RAUV = Kind(
    "unresolved_spectrum",
    "The theoretical bound cannot be resolved for so small an error" + _UNRESOLVED,
    "Check the length scales, or loosen the target.",
    command_remedy="A looser target may have a bound.",
)
UNRESOLVED_COUNT = Kind(
    "unresolved_spectrum",
    "The theoretical bound cannot be resolved as far as {value:,} runs" + _UNRESOLVED,
    "Check the length scales, or ask for less.",
)
BELOW_ROUNDING = Kind(
    "unresolved_spectrum",
    "The target is lost in rounding error, so it has no theoretical bound.",
    "Loosen it.",
)
APPROXIMATE_BOUND = Kind(
    "approximate_spectrum", "The theoretical bound of {n:,} runs is good only to about {value:.0%}."
)
EXTRAPOLATED_BOUND = Kind(
    "approximate_spectrum",
    "The theoretical bound of {n:,} runs is extrapolated, and good only to about {value:.0%}.",
)
APPROXIMATE_RAUV_BOUND = Kind(
    "approximate_spectrum",
    "The theoretical bound on the error of {n:,} runs is good only to about {value:.0%}.",
)
EXTREME_DRAWS = Kind(
    "extreme_draws",
    "{value:,} of {n_draws:,} draws need more runs than can be computed, and they count as larger "
    "than all others.",
    "Raise the lower end of the parameters if such roughness is not credible.",
)
EXTREME_QUANTILE = Kind(
    "extreme_draws",
    "{value:,} of {n_draws:,} draws need more runs than can be computed, and so does the answer.",
    EXTREME_DRAWS.remedy,
)
FEW_DRAWS = Kind(
    "few_draws",
    "{value} draws are too few to bound the {quantile:g} quantile from above.",
    "Add more.",
)

# The bootstrap

PARTIAL_BLOCKS = Kind(
    "partial_blocks",
    "The runs are too few to cut every input into blocks, so only these were cut: {inputs}.",
)
BOOTSTRAP_SKIPPED = Kind(
    "bootstrap_skipped",
    "The bootstrap was not run, since a whole curve or field, or a model of several fidelities, "
    "has no one set of length scales.",
    "To bootstrap one component of a curve, pick that with output=.",
)
PARAMETRIC_BOOTSTRAP = Kind(
    "parametric_bootstrap",
    "{obstacle}, so this is a parametric bootstrap: refits to draws from the fitted model.",
)
RANDOM_SUBSAMPLES = Kind(
    "random_subsamples", "{obstacle}, so the subsamples are plain random ones."
)
PLAIN_LENGTH_SCALES = Kind(
    "plain_lengthscales",
    "The selected kernel has no single set of length scales, so these are a plain Matérn model's, "
    "fitted to the same runs.",
)
FAILED_FITS = Kind(
    "failed_fits",
    "{value} of {n_fits} fits failed and were left out.",
    "Use a smaller m, or a nugget.",
)
UNCONVERGED_FITS = Kind(
    "unconverged_fits",
    "{value} of {n_fits} fits did not converge.",
    "Raise max_iter, or set a nugget.",
)
FITS_AT_BOUND = Kind(
    "fits_at_bound",
    "{value} of {n_fits} fits ended on a bound, in {inputs}.",
    "Widen theta_bounds.",
)

# A table, which only the command line reads

DEFAULT_OUTPUT = Kind(
    "default_output",
    "The output was taken from the end of the table: {name}.",
    "Name another with --output.",
    in_command="preface",
)
IGNORED_COLUMNS = Kind(
    "ignored_columns",
    "Not used as inputs: {columns}.",
    "Choose the inputs with --inputs.",
    in_command="preface",
)
FAILED_ROWS = Kind(
    "failed_runs",
    "Left out of {n_rows} rows: {value} failed {noun}, with no output or marked as failed.",
)
PARTIAL_ROWS = Kind(
    "failed_runs", "Some outputs are missing in {rows}. Those runs count for the other outputs."
)
POINTS_MAY_FAIL = Kind(
    "failing_region",
    "{value:,} of the {n_points:,} points lie where the simulator fails, so their predictions rest "
    "on no run. They are marked in the column may_fail.",
)
SKIPPED_ROWS = Kind(
    "skipped_rows", "Not read as runs: {rows} of {name}, {reason}.", in_command="preface"
)
UNKNOWN_STATUS = Kind(
    "failure_marker",
    "The column {name} says {word!r} in rows {rows}. Those runs were used as data.",
    "If it marks a failed run, pass --failed {word!r}.",
    in_command="preface",
)
IN_SECONDS = Kind(
    "durations", "The durations in {name} are read, and written, as seconds.", in_command="preface"
)
UNREAD_NUMBERS = Kind(
    "unread_numbers",
    "The column {name} was not read as numbers, since it has cells such as {cell!r}. If it is an "
    "input or the output, the answer will be wrong.",
    "Write plain numbers in it, and put any unit in its name.",
    in_command="preface",
)
ASSUMED_ENCODING = Kind(
    "assumed_encoding",
    "{name} is not UTF-8, so it was read as Windows-1252.",
    "If its names look wrong, give its code page, as in --encoding cp1251.",
    in_command="preface",
)
NO_HEADER = Kind(
    "no_header",
    "{name} has no header, so its columns are called {first} to {last}.",
    in_command="preface",
)
FAILURE_MARKER = Kind(
    "failure_marker",
    "{name} is {value:.15g}, far from every other value, in rows {rows}. It was used as data.",
    "If it marks a failed run, pass --failed {value:.15g}.",
    in_command="preface",
)
REGION_WIDENED = Kind(
    "outside_region",
    "{value} of the chosen candidates lie beyond the runs in {inputs}, so the region is widened "
    "from the one that recommend plans for.",
    "To keep to a region, give --bounds.",
)
POINTS_OUTSIDE = Kind(
    "outside_region",
    "{value} of the {n_points} points lie outside the region, where a prediction and its interval "
    "are guesses. The column outside_region marks them.",
)
