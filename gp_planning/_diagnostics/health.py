"""Signs of a failed fit or of faulty runs, each naming the parameter or input concerned."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gp_planning._base import kinds
from gp_planning._base.findings import Finding, finding_of
from gp_planning._base.linalg import TINY
from gp_planning._base.types import Array
from gp_planning._diagnostics.region_check import RegionCheck
from gp_planning._gp.latent import LatentScale
from gp_planning._gp.levels import all_runs, has_hidden_levels, level_inputs
from gp_planning._gp.observations import average_prior_mean
from gp_planning._gp.posterior import detrended
from gp_planning._gp.problem import Problem
from gp_planning._gp.replicates import DistinctPoints
from gp_planning._gp.responses import TELLING_SHARE, Response, ruinous_error
from gp_planning._space.region import Region
from gp_planning.emulator import Parameter

# An optimiser that works in logarithms stops just short of a bound, so this factor counts as on it.
_NEAR_BOUND = 1.02
# A length scale under this share of the spacing of an input's values relates no two of them.
_COLLAPSED_SPACING = 0.1
# With this many runs at each value of a discrete input, each value can be learned on its own.
_RUNS_PER_LEVEL = 4
# A run whose closest correlation is below this tells the model nothing about any other.
_UNRELATED = 0.01
# If no input has collapsed alone, those within this factor of the shortest share the blame.
_SHARED_BLAME = 3
# A model whose trend leaves under this share of the variance predicts well without its kernel.
_LEFT_BY_A_TREND = 0.1
# A collapse shows in most runs, so a sample of the runs against a larger sample finds it.
_PROBED_RUNS, _PROBED_NEIGHBOURS = 200, 2000
# The libraries' starting values and bounds suit a range within this factor of 1.
_USUAL_RANGE = 100
# An upper bound under this many ranges stops a length scale before its input looks inert.
_LOW_CEILING = 10
# One length scale cannot serve inputs whose ranges differ by this factor.
_UNEQUAL_RANGES = 20
# A stationary kernel spends its variance on a mean that is this many sds from the prior's.
_FAR_MEAN = 10
# The libraries' starting values suit an output whose sd is within this factor of 1.
_USUAL_SD = 30
# A noise floor above this share of the variance shows that a small output was lost under it.
_SWAMPING_NOISE = 0.01
# A failed fit does not gain from runs. Under this share of the target, that costs few more of them.
_LOST_SHARE = 0.5


def _label(problem: Problem, parameter: Parameter) -> str:
    if parameter.input is None:
        return parameter.name
    return f"the length scale of {problem.region.labels[parameter.input]}"


def _inputs_of(problem: Problem, parameters: Iterable[Parameter]) -> list[str]:
    return [problem.region.labels[p.input] for p in parameters if p.input is not None]


def _at_low(parameter: Parameter) -> bool:
    return parameter.value <= _NEAR_BOUND * parameter.low


def _at_high(parameter: Parameter) -> bool:
    return parameter.value >= parameter.high / _NEAR_BOUND


def _is_stuck(parameter: Parameter) -> bool:
    return parameter.untrained or _at_low(parameter) or _at_high(parameter)


def _is_fine_detail(problem: Problem) -> bool:
    """Say whether this is a minor component of a functional output, fitted by an ensemble.

    Such a component looks like noise until more runs resolve it, however sound the fit.
    """
    y, is_ensemble = problem.emulator.y, problem.predictor().is_ensemble
    return is_ensemble and y.var() < TELLING_SHARE * ruinous_error(problem) ** 2


def collapse(problem: Problem) -> Finding | None:
    """Return a finding if the fitted model takes neighbouring runs to be unrelated."""
    if (
        problem.emulator.lower is not None
    ):  # Lower runs have taken the correlation out of its prior.
        return None if problem.whole is None else collapse(problem.whole)
    if _is_fine_detail(problem):
        return None
    emulator, region = problem.emulator, problem.region
    X = np.unique(emulator.X[:: len(emulator.X) // _PROBED_NEIGHBOURS + 1], axis=0)
    scale = LatentScale(emulator)
    if len(X) < 2 or detrended(emulator).var() < _LEFT_BY_A_TREND * scale.outputs.var():
        return None
    culprits: list[str] = []
    if emulator.form is not None:
        levels = np.array([len(np.unique(column)) for column in X.T])
        ratios = emulator.form.lengthscales * levels / np.maximum(emulator.form.spans(X), TINY)
        # A few levels that each have many runs may well be unrelated, with no harm to the fit.
        has_levels = level_inputs(X, region) | [not kind.is_continuous for kind in region.types]
        ratios[has_levels & (levels * _RUNS_PER_LEVEL <= len(X))] = np.inf
        culprits = region.labels_where(ratios < _COLLAPSED_SPACING)
    rows = np.arange(0, len(X), len(X) // _PROBED_RUNS + 1)
    sd = np.sqrt(np.maximum(emulator.covariance.diag(X), TINY))
    correlation = np.abs(emulator.covariance(X[rows], X)) / np.outer(sd[rows], sd)
    correlation[np.arange(len(rows)), rows] = 0.0
    if not culprits and np.median(correlation.max(axis=1)) > _UNRELATED:
        return None
    if not culprits and emulator.form is not None:
        culprits = region.labels_where(ratios <= _SHARED_BLAME * ratios.min())
    return kinds.COLLAPSED(inputs=culprits)


def _stuck_parameters(problem: Problem, with_noise: bool) -> Iterator[Finding]:
    """Find the hyperparameters that were never trained, or that lie on a bound."""
    emulator = problem.emulator
    varied = np.ptp(emulator.X, axis=0) > 0
    free = [p for p in emulator.parameters if p.input is None or varied[p.input]]
    untrained = [p for p in free if p.untrained]
    long = [p for p in free if p.role == "lengthscale" and _at_high(p)]
    for kind, stuck in ((kinds.UNTRAINED, untrained), (kinds.LENGTH_AT_UPPER_BOUND, long)):
        if stuck:
            labels = tuple(_label(problem, p) for p in stuck)
            yield kind(inputs=_inputs_of(problem, stuck), parameters=labels)
    for p in free:
        if with_noise and p.role == "noise" and _at_low(p):
            yield kinds.NOISE_AT_BOUND(p.low, parameter=p.name)
    low = [p for p in free if _at_low(p) and p not in long and p.role != "noise"]
    high = [p for p in free if _at_high(p) and p not in long]
    for side, stuck in (("lower", low), ("upper", high)):
        if stuck:
            labels = tuple(f"{_label(problem, p)} ({p.value:.3g})" for p in stuck)
            yield kinds.AT_BOUND(inputs=_inputs_of(problem, stuck), side=side, parameters=labels)


def _unscaled_inputs(problem: Problem) -> Iterator[Finding]:
    """Find the inputs whose range does not suit the kernel's starting values or bounds."""
    emulator = problem.emulator
    lengths = [p for p in emulator.parameters if p.role == "lengthscale"]
    if emulator.input_scale is None or not lengths:
        return
    X, form = emulator.X, emulator.form
    seen = (np.ptp(X, axis=0) if form is None else form.spans(X)) / emulator.input_scale
    used = seen > 0
    extreme = used & ((seen > _USUAL_RANGE) | (seen < 1 / _USUAL_RANGE))
    stuck = [
        p.input
        for p in lengths
        if p.untrained
        or _at_low(p)
        or (_at_high(p) and p.high < _LOW_CEILING * seen[p.input].max())
    ]
    odd = extreme & [None in stuck or axis in stuck for axis in range(len(seen))]
    if used.any() and all(p.input is None for p in lengths):
        odd |= used & (seen > _UNEQUAL_RANGES * seen[used].min())
    if odd.any():
        names = problem.region.labels_where(odd)
        spans = (f"{name} spans {span:.3g}" for name, span in zip(names, seen[odd], strict=True))
        yield kinds.UNSCALED_INPUTS(inputs=names, spans=tuple(spans))


def _unscaled_output(problem: Problem) -> Iterator[Finding]:
    """Check the output's mean and sd against what the model's prior can reach."""
    emulator = problem.emulator
    z, noise = LatentScale(emulator).outputs, emulator.noise.mean()
    off_centre = abs(z.mean() - average_prior_mean(emulator)) > _FAR_MEAN * z.std()
    signals = [p for p in emulator.parameters if p.role == "signal"]
    held = not signals or any(map(_is_stuck, signals))
    seen_sd = z.std() / emulator.output_scale
    too_large = held and seen_sd > _USUAL_SD
    too_small = seen_sd < 1 / _USUAL_SD and (held or noise > _SWAMPING_NOISE * z.var())
    beyond_prior = detrended(emulator).var() > _USUAL_SD * (problem.prior_variance + noise)
    if off_centre or too_large or too_small or beyond_prior:
        yield kinds.UNSCALED_OUTPUT(float(z.std()), name=problem.name, mean=float(z.mean()))


def _stray_runs(X: Array, region: Region) -> Iterator[Finding]:
    """Find the runs outside a given region. Those at a lower fidelity are meant to be."""
    if region.sample is not None or region.is_guessed:
        return
    X = region.at_top(X)
    outside = np.flatnonzero(~region.contains(X))
    if not len(outside):
        return
    is_broken = np.asarray(~region.valid_values(X).all(axis=0))
    for mixture in region.mixtures:
        is_broken[list(mixture.axes)] |= not mixture.holds(X[:, mixture.axes]).all()
    warning = kinds.DATA_OUTSIDE_BOUNDS if is_broken.any() else kinds.DATA_INFEASIBLE
    yield warning(len(outside), inputs=region.labels_where(is_broken), runs=outside, n_runs=len(X))


def _data_findings(problem: Problem, uncovered: list[str]) -> Iterator[Finding]:
    """Find constant inputs, copied rows, stray runs and uncovered inputs."""
    (X, y), region = all_runs(problem.emulator), problem.region
    is_held = ~region.varies & (not region.is_guessed)
    if constant := region.labels_where((np.ptp(X, axis=0) == 0) & ~is_held):
        yield kinds.CONSTANT_INPUT(inputs=constant)
    points = DistinctPoints.of(X)
    copies = np.delete(np.arange(len(X)), points.first_runs)
    if len(copies) and not points.differ(y).any() and not has_hidden_levels(problem):
        yield kinds.DUPLICATE_ROWS(len(copies), runs=copies, n_runs=len(X))
    yield from _stray_runs(np.where(level_inputs(X, region), region.high, X), region)
    if uncovered:
        yield kinds.PARTLY_COVERED(inputs=uncovered)


def fit_findings(problem: Problem, check: RegionCheck, *, with_noise: bool = True) -> list[Finding]:
    """Collect every finding about the fit and its data that needs no prediction, but `collapse`.

    Without `with_noise`, noise at its lower bound goes unmentioned: it is no obstacle to a plan.
    """
    findings = [*problem.region.findings, *map(finding_of, problem.emulator.warnings)]
    if len(problem.emulator.y):
        if (fitted := problem.whole or problem).emulator.lower is None:
            findings += _stuck_parameters(fitted, with_noise)
            findings += [*_unscaled_inputs(fitted), *_unscaled_output(fitted)]
        findings += _data_findings(problem, check.uncovered)
    return findings


def failed_fit(response: Response, rmse: float | None) -> Finding | None:
    """Return the worst collapse of a part, unless the sound parts can reach this RMSE alone."""
    failures = list(map(collapse, response.parts))
    if not any(failures):
        return None
    lost = response.weights * [
        part.emulator.y.std() if failure else 0.0
        for part, failure in zip(response.parts, failures, strict=True)
    ]
    worst = int(lost.argmax())
    failure, name = failures[worst], response.parts[worst].name
    if failure is None or (not all(failures) and np.linalg.norm(lost) < _LOST_SHARE * (rmse or 0)):
        return None
    return failure if name == response.name else replace(failure, heading=name)
