"""The public `Space`, its conversions to and from a `Region`, and the summary of its inputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import qmc

from gp_planning._base.checks import as_count, as_floats, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.limits import LEAST_FEASIBLE_SHARE, MAX_SPACE_FILLING_POINTS
from gp_planning._base.types import Array, Seed
from gp_planning._space.constraints import Constraint, Mixture, reachable_shares
from gp_planning._space.copula import rank_correlation, read_copula
from gp_planning._space.distributions import (
    as_type,
    is_distribution,
    is_joint_normal,
    normal_margins,
    refuse_joint,
)
from gp_planning._space.fidelity import Fidelity
from gp_planning._space.ladder import first_design, ladder_of
from gp_planning._space.region import Region
from gp_planning._space.types import Categorical, InputType, Range, Share

# A constraint is tried on 2**16 points, of which the least share that it may leave is some dozens.
_TRIED_BITS = 16
# A rank correlation comes back from the copula to so many decimals.
_CORRELATION_DECIMALS = 12


class Space:
    """The inputs of a study, with their ranges and types. Every `bounds` argument takes one.

    Parameters
    ----------
    inputs
        A mapping from names to types, or a list of types in column order. A type is a plain
        (low, high) pair, a `Log`, an `Integer`, a `Categorical`, a `Share`, a `Fidelity` or a SciPy
        distribution. A `scipy.stats.multivariate_normal` stands for several inputs, under a tuple
        of their names. It may also be the whole argument.
    where
        A function that is true for the feasible rows of many points. It gets a data frame if the
        inputs have names, and else an array.
    correlation
        Spearman's rank correlations, which a Gaussian copula imposes: pairs such as
        `{("load", "span"): 0.6}`, a data frame that is labelled with some of the inputs, or a
        matrix for all of them. A pair that is not given has none.

    Examples
    --------
    >>> import gp_planning as gpp
    >>> inputs = {"load": (1, 9), "ribs": gpp.Integer(2, 8)}
    >>> space = gpp.Space(inputs, where=lambda X: X.load < 2 * X.ribs)
    >>> points = space.sample(20)
    >>> bool((points.load < 2 * points.ribs).all())
    True
    """

    __module__ = "gp_planning"

    def __init__(
        self,
        inputs: Mapping[Any, Any] | Sequence[Any] | Any,
        *,
        where: Callable[[Any], Any] | None = None,
        correlation: Any = None,
    ) -> None:
        refuse_joint(inputs, "The Space's argument")
        if where is not None and not callable(where):
            raise PlanningError("where is not a function. Pass one that is true for feasible rows.")
        names, entries, joint = one_by_one(inputs)
        labels = names or [f"input {axis}" for axis in range(len(entries))]
        region = with_shares(Region(tuple(map(_read_type, entries, labels)), names=names))
        copula = read_copula(correlation, region.types, region.labels, joint)
        region = replace(region, copula=copula)
        if not region.varies.any():
            raise PlanningError("Every input is held constant. Give at least one a range.")
        ladder_of(region)  # It refuses a second one.
        if where is not None:
            region = constrained(region, where)
        if not region.is_ranges:
            region = replace(region, source="the space given in bounds")
        self._region = region

    @property
    def names(self) -> tuple[str, ...] | None:
        """The inputs' names, if they have any."""
        return self._region.names

    def __len__(self) -> int:
        return self._region.n_inputs

    def __repr__(self) -> str:
        region = self._region
        inputs: Any = list(region.types)
        if region.names is not None:
            inputs = dict(zip(region.names, inputs, strict=True))
        ties = {", where=...": region.constraint, ", correlation=...": region.copula}
        return f"Space({inputs!r}{''.join(words for words in ties if ties[words] is not None)})"

    def sample(self, n: int, *, rng: Seed = 0) -> Any:
        """Choose a pilot: distinct feasible points, spread out in every input and pair of inputs.

        The levels of a categorical input get equal numbers of runs, as far as `where` allows.
        With a `Fidelity` the pilot is nested: the cheaper a level, the more runs it gets, and these
        include the points of every dearer one.

        Parameters
        ----------
        n
            The number of runs, at all levels of any fidelity.
        rng
            A seed or a NumPy Generator. The default gives the same points every time.

        Returns
        -------
        pandas.DataFrame or array
            A row for each point. It is a data frame if the inputs have names.
        """
        n = as_count(n, "n", most=MAX_SPACE_FILLING_POINTS)
        points = first_design(self._region, n, as_rng(rng))
        if len(points) < n:
            raise PlanningError(
                f"Only {len(points):,} distinct feasible points were found in the space, and {n:,} "
                f"were asked for. Ask for {len(points):,} or fewer, or widen the inputs."
            )
        return self._region.as_user_points(points)

    def contains(self, X: Any) -> Array:
        """Tell which points can be run.

        Parameters
        ----------
        X
            A row for each point.

        Returns
        -------
        array
            For each row, whether it is a feasible point of the space.
        """
        return self._region.contains(self._region.read(X, "X"))


def is_typed(entry: Any) -> bool:
    """Tell whether an entry of `bounds` says more than a plain pair."""
    return isinstance(entry, InputType) or is_distribution(entry) or is_joint_normal(entry)


def one_by_one(inputs: Any) -> tuple[tuple[str, ...] | None, list[Any], Array]:
    """List the inputs' names and entries, with each multivariate normal split into its margins.

    The last value is the (d, d) correlation that those give.
    """
    inputs, is_named = [inputs] if is_joint_normal(inputs) else inputs, isinstance(inputs, Mapping)
    keys = [key if isinstance(key, tuple) else (key,) for key in inputs] if is_named else []
    names = tuple(name for key in keys for name in key)
    is_list = hasattr(inputs, "__len__") and not isinstance(inputs, str)
    if not is_list or not len(inputs) or not all(isinstance(name, str) for name in names):
        raise PlanningError(
            "A Space needs a mapping from names to types, or a list of types, such as "
            '{"load": (1, 9), "ribs": Integer(2, 8)}.'
        )
    if len(set(names)) < len(names):
        raise PlanningError(f"{max(names, key=names.count)} is named twice. Give each input once.")
    parts = [
        normal_margins(entry) if is_joint_normal(entry) else ([entry], np.eye(1))
        for entry in (inputs.values() if is_named else inputs)
    ]
    for key, (margins, _) in zip(keys, parts, strict=False):
        if len(key) != len(margins):
            raise PlanningError(
                f"The type of {', '.join(key)} is for {len(margins)} input(s). Put a "
                'multivariate_normal under a name for each of its inputs, such as ("load", "span").'
            )
    entries = [entry for margins, _ in parts for entry in margins]
    return names or None, entries, block_diag(*(block for _, block in parts))


def _read_type(entry: Any, label: str) -> InputType:
    if isinstance(entry, InputType):
        return entry
    if is_distribution(entry):
        return as_type(entry, label)
    refuse_joint(entry, f"The type of {label}")
    try:
        ends = as_floats(entry, label)
    except PlanningError:
        ends = np.empty(0)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise PlanningError(
            f"The bounds of {label} are {entry!r}. Pass a finite (low, high) pair with low below "
            "high, a Log, an Integer, a Share, a SciPy distribution, or a Categorical of levels."
        )
    if ends[0] == ends[1] and all(type(end) is int for end in entry):
        return Range(*entry)  # A program is then told 4, and not 4.0.
    return Range(*ends.tolist())


def with_shares(region: Region) -> Region:
    """Tie a region's `Share` inputs into a mixture, and narrow them to what they can reach."""
    axes = [j for j, input_type in enumerate(region.types) if isinstance(input_type, Share)]
    if not axes:
        return region
    if len(axes) == 1:
        raise PlanningError(
            f"{region.labels[axes[0]]} is the only Share, so it would always be 1. List every "
            "ingredient of the mixture, or give it a plain (low, high) range."
        )
    types = list(region.types)
    lows, highs = reachable_shares(region.low[axes], region.high[axes], 1.0)
    for axis, low, high in zip(axes, lows, highs, strict=True):
        types[axis] = Share(float(low), float(high))
    return replace(region, types=tuple(types), mixtures=(*region.mixtures, Mixture(tuple(axes))))


def with_correlation(region: Region, correlation: Any) -> Region:
    """Give a region these rank correlations in place of its own, if there are any."""
    if correlation is None:
        return region
    copula = read_copula(correlation, region.types, region.labels)
    return replace(region, copula=copula, is_guessed=False)


def _check_feasible(region: Region) -> None:
    """Refuse a constraint that leaves too little of the region for rejection sampling."""
    if region.all_points is not None and len(region.all_points):
        return
    tried = region.at_probabilities(qmc.Sobol(region.n_inputs, rng=0).random_base2(_TRIED_BITS))
    count = int(region.allows(tried).sum())
    if count < LEAST_FEASIBLE_SHARE * len(tried):
        raise PlanningError(
            f"where allows {f'only {count}' if count else 'none'} of {len(tried):,} points spread "
            f"over the inputs' ranges, and {LEAST_FEASIBLE_SHARE:.1%} are needed. Check that it is "
            "true for feasible points, and narrow the ranges to fit it. An equality cannot be "
            "sampled: use Share for a mixture, or compute one input from the others."
        )


def constrained(region: Region, where: Callable[[Any], Any]) -> Region:
    """Restrict a region to where `where` is true, if that leaves enough to sample."""
    constraint = Constraint(where, tuple(range(region.n_inputs)), region.names)
    region = replace(region, constraint=constraint)
    _check_feasible(region)
    return region


def region_of(space: Space) -> Region:
    return space._region


def as_space(region: Region) -> Space | None:
    """Wrap a region as a user would hold it, or give None if it was only inferred from runs."""
    if region.is_guessed:
        return None
    space = Space.__new__(Space)
    sample = region.sample if region.keeps_sample else None
    space._region = replace(region, sample=sample, order=None, findings=())
    return space


def as_bounds(region: Region) -> Any:
    """Convert a region as `as_space` does, but to a list of pairs where that says all."""
    is_ranges = region.is_ranges and not region.is_guessed
    return [tuple(pair) for pair in region.box.tolist()] if is_ranges else as_space(region)


@dataclass(frozen=True)
class InputSummary:
    """One input of the region that a result is about.

    Attributes
    ----------
    name
        The input's name.
    kind
        "continuous", "log", "integer", "categorical", "share", "distribution" or "fidelity".
    low, high
        Its range, which holds the bulk of an unbounded distribution. None for a categorical input.
    levels
        The levels of a categorical input, or those of a fidelity with its top last.
    is_log
        Whether it is spread evenly in its logarithm, as an integer can be too.
    total
        What a share and the others of its mixture sum to.
    distribution
        A distribution's name and parameters.
    is_guessed
        Whether the type was read from the runs.
    correlations
        The name of each input that it is correlated with, and their rank correlation.
    """

    __module__ = "gp_planning"
    name: str
    kind: str
    low: float | None
    high: float | None
    levels: tuple[Any, ...] | None
    is_log: bool
    total: float | None
    distribution: str | None
    is_guessed: bool
    correlations: tuple[tuple[str, float], ...] = ()


def _correlations(region: Region, axis: int) -> tuple[tuple[str, float], ...]:
    if (copula := region.copula) is None:
        return ()
    values = rank_correlation(copula.matrix[axis]).round(_CORRELATION_DECIMALS).tolist()
    return tuple((region.labels[j], values[j]) for j in np.flatnonzero(copula.links[axis]))


def summarise(region: Region) -> tuple[InputSummary, ...]:
    """Describe each input as plain data, for results and their reports."""
    totals = {axis: mixture.total for mixture in region.mixtures for axis in mixture.axes}
    summaries = []
    for axis, (name, input_type) in enumerate(zip(region.labels, region.types, strict=True)):
        levels = None
        if isinstance(input_type, Categorical):
            levels = tuple(level for level in input_type.known if level in input_type.levels)
        if isinstance(input_type, Fidelity):
            levels = input_type.ladder or None
        summaries.append(
            InputSummary(
                name=name,
                kind="share" if axis in totals else input_type.kind,
                low=None if levels else float(input_type.low),
                high=None if levels else float(input_type.high),
                levels=levels,
                is_log=input_type.is_log,
                total=totals.get(axis),
                distribution=repr(input_type) if input_type.kind == "distribution" else None,
                is_guessed=axis in region.inferred_types,
                correlations=_correlations(region, axis),
            )
        )
    return tuple(summaries)
