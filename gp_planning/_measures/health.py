"""Signs of a failed fit, each naming the parameter or input and the remedy."""

from collections.abc import Iterable, Iterator

import numpy as np

from gp_planning._base.errors import PlanningWarning
from gp_planning._gp.problem import Problem
from gp_planning.emulator import Parameter

_NEAR = 1.02


def listed(names: Iterable[str]) -> str:
    """Names for a sentence, cut short if there are many."""
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - 8} more" if len(unique) > 8 else ""
    return ", ".join(unique[:8]) + more


def _label(problem: Problem, parameter: Parameter) -> str:
    if parameter.input is None:
        return parameter.name
    return f"the length scale of {problem.region.labels[parameter.input]}"


def _at_low(parameter: Parameter) -> bool:
    return parameter.value <= _NEAR * parameter.low


def _at_high(parameter: Parameter) -> bool:
    return parameter.value >= parameter.high / _NEAR


def _is_stuck(parameter: Parameter) -> bool:
    return parameter.untrained or _at_low(parameter) or _at_high(parameter)


def collapse(problem: Problem) -> list[PlanningWarning]:
    """A warning if the fitted model finds neighbouring runs unrelated."""
    e, region = problem.emulator, problem.region
    X = np.unique(e.X[:: len(e.X) // 2000 + 1], axis=0)
    if len(X) < 2:
        return []
    culprits: list[str] = []
    if e.form is not None:
        levels = np.array([len(np.unique(column)) for column in X.T])
        ratios = e.form.lengthscales * levels / np.maximum(np.ptp(X, axis=0), 1e-300)
        culprits = [region.labels[axis] for axis in np.flatnonzero(ratios < 0.1)]
    rows = np.arange(0, len(X), len(X) // 200 + 1)
    sd = np.sqrt(np.maximum(e.covariance.diag(X), 1e-300))
    correlation = np.abs(e.covariance(X[rows], X)) / np.outer(sd[rows], sd)
    correlation[np.arange(len(rows)), rows] = 0.0
    if not culprits and np.median(correlation.max(axis=1)) > 0.01:
        return []
    if not culprits and e.form is not None:
        culprits = [region.labels[axis] for axis in np.flatnonzero(ratios <= 3 * ratios.min())]
    which = f"of {listed(culprits)} " if culprits else ""
    message = (
        f"The length scale {which}has collapsed: the model finds neighbouring runs unrelated, so "
        "the fit failed. Scale the inputs, standardise the output, add a noise term or raise the "
        "length scale's lower bound, and refit from several starts."
    )
    return [PlanningWarning("collapsed_lengthscale", message)]


def _parameters(problem: Problem) -> Iterator[PlanningWarning]:
    e = problem.emulator
    varied = np.ptp(e.X, axis=0) > 0
    free = [p for p in e.parameters if p.input is None or varied[p.input]]
    untrained = [_label(problem, p) for p in free if p.untrained]
    if untrained:
        yield PlanningWarning(
            "untrained",
            f"These were never trained and hold their starting values: {listed(untrained)}. "
            "Unless you set them on purpose, scale the inputs and train the model.",
        )
    long = [p for p in free if p.role == "lengthscale" and _at_high(p)]
    if long:
        yield PlanningWarning(
            "at_bound",
            f"At the upper bound: {listed(_label(problem, p) for p in long)}. Such an input is "
            "inert, or the runs missed its effect; the model cannot tell which. Raise the bound "
            "if it should matter little, and add runs if it should matter.",
        )
    for p in free:
        if p.role == "noise" and _at_low(p):
            yield PlanningWarning(
                "noise_at_bound",
                f"{p.name} is at its lower bound, {p.low:.3g}. That is usual for a deterministic "
                "simulator. Lower the bound if you need errors near that noise level.",
            )
    for side, hit in (("lower", _at_low), ("upper", _at_high)):
        names = [
            f"{_label(problem, p)} ({p.value:.3g})"
            for p in free
            if hit(p) and p not in long and (p.role, side) != ("noise", "lower")
        ]
        if names:
            yield PlanningWarning(
                "at_bound",
                f"At the {side} bound: {listed(names)}. The fit may be held back: widen the "
                "bound, or rescale the data, and refit.",
            )


def _scaling(problem: Problem) -> Iterator[PlanningWarning]:
    e, labels = problem.emulator, problem.region.labels
    lengths = [p for p in e.parameters if p.role == "lengthscale"]
    if e.input_scale is not None and lengths:
        seen = np.ptp(e.X, axis=0) / e.input_scale
        used = seen > 0
        extreme = used & ((seen > 100) | (seen < 0.01))
        stuck = [p.input for p in lengths if p.untrained or _at_low(p)]
        stuck += [p.input for p in lengths if _at_high(p) and p.high < 10 * seen[p.input].max()]
        odd = extreme & [None in stuck or axis in stuck for axis in range(len(seen))]
        if used.any() and all(p.input is None for p in lengths):
            odd |= used & (seen > 20 * seen[used].min())
        if odd.any():
            spans = listed(f"{labels[axis]} spans {seen[axis]:.3g}" for axis in np.flatnonzero(odd))
            yield PlanningWarning(
                "unscaled_inputs",
                f"The kernel sees unscaled inputs ({spans}), and its length scales could not "
                "follow. Scale each input to about [0, 1], and refit.",
            )
    z = e.to_latent(e.y)
    offset = abs(np.mean(z - e.mean_at(e.X[:1000]).mean()))
    signals = [p for p in e.parameters if p.role == "signal"]
    held = not signals or any(map(_is_stuck, signals))
    seen_sd = z.std() / e.output_scale
    out_of_reach = z.var() > 30 * (problem.prior_variance + e.noise.mean())
    small = seen_sd < 1 / 30 and (held or e.noise.mean() > 0.01 * z.var())
    if (offset > 10 * z.std()) or (held and seen_sd > 30) or out_of_reach or small:
        yield PlanningWarning(
            "unscaled_outputs",
            f"The output {problem.name} (mean {z.mean():.3g}, standard deviation {z.std():.3g}) "
            "is far from the scale that the model expects. Standardise it, as normalize_y=True "
            "does, and refit.",
        )


def _runs(problem: Problem) -> Iterator[PlanningWarning]:
    X, region = problem.emulator.X, problem.region
    spans = np.ptp(X, axis=0)
    if not spans.all():
        yield PlanningWarning(
            "constant_input",
            f"{listed(region.labels[axis] for axis in np.flatnonzero(spans == 0))} is constant "
            "in the training data, so its effect is unknown. Drop the column, or vary it.",
        )
    repeats = len(X) - len(np.unique(X, axis=0))
    if repeats:
        yield PlanningWarning(
            "duplicate_rows",
            f"{repeats} of the {len(X)} rows are duplicates of another row's inputs. Remove them "
            "unless they are replicates of a noisy simulator.",
        )
    outside = ~region.contains(X)
    if region.is_box and outside.any():
        beyond = ((X.min(axis=0) < region.low) | (X.max(axis=0) > region.high)).nonzero()[0]
        yield PlanningWarning(
            "data_outside_bounds",
            f"{outside.sum()} of the {len(X)} training runs lie outside bounds, in "
            f"{listed(region.labels[axis] for axis in beyond)}. Check the order and units of "
            "bounds, or widen them.",
        )
    narrow = uncovered(problem)
    if narrow:
        yield PlanningWarning(
            "extrapolation",
            f"The runs cover only part of the region in {listed(narrow)}, so the error in the "
            "rest is a guess. Narrow bounds, or add runs from next_points(method='space-filling').",
        )


def uncovered(problem: Problem) -> list[str]:
    """The inputs whose range the runs cover less than chance can explain."""
    X, region = problem.emulator.X, problem.region
    P = region.points(256, np.random.default_rng(0))
    missed = ((X.min(axis=0) > P) | (X.max(axis=0) < P)).mean(axis=0)
    far = (missed > max(0.2, 9 / (len(X) + 8))) & (region.widths > 0)
    return [region.labels[axis] for axis in np.flatnonzero(far)]


def health(problem: Problem) -> list[PlanningWarning]:
    """Every finding about the fit that needs no prediction."""
    findings = list(problem.emulator.warnings)
    if len(problem.emulator.y):
        findings += [*collapse(problem), *_parameters(problem), *_scaling(problem), *_runs(problem)]
    return findings
