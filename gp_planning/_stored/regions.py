"""A region as plain data, and back."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from gp_planning._base import kinds
from gp_planning._base.checks import as_rng
from gp_planning._base.findings import Finding
from gp_planning._base.limits import MAX_INPUTS
from gp_planning._base.types import Array
from gp_planning._space.conditions import Condition, with_condition
from gp_planning._space.constraints import Mixture
from gp_planning._space.distributions import Continuous, Discrete, as_type
from gp_planning._space.failures import FailureMap, failure_map_of, whole_region
from gp_planning._space.region import Region
from gp_planning._space.types import Categorical, InputType, Integer, Log, Range, Share
from gp_planning._stored.quantiles import Tabulated, table_from, table_record, tabulated
from gp_planning._stored.records import (
    Record,
    array,
    listed_numbers,
    number,
    parts,
    places,
    require,
    typed,
)

# A condition that is a function cannot be kept, so this many of the points that it allows are.
_LISTED_POINTS = 4096


def _input_record(one: InputType) -> Record:
    if isinstance(one, Categorical):
        return {"type": "categorical", "levels": list(one.levels), "known": list(one.known)}
    ends = {"low": float(one.low), "high": float(one.high)}
    if isinstance(one, Discrete) and one.support is not None:
        values, weights = map(listed_numbers, one.support)
        return {"type": "discrete", **ends, "values": values, "weights": weights}
    if isinstance(one, Continuous | Discrete):
        law, is_whole = one.law, isinstance(one, Discrete)
        if not isinstance(law, Tabulated):
            law = tabulated(repr(one), one.quantile, one.high - one.low, float(is_whole))
        table = {"limits": listed_numbers(one.limits), **table_record(law)}
        return {"type": "distribution", **ends, "law": repr(one), "whole": is_whole, **table}
    if isinstance(one, Integer):
        return {"type": "integer", **ends, "log": bool(one.log)}
    return {"type": {"log": "log", "share": "share"}.get(one.kind, "range"), **ends}


class _ManyWholes(Discrete):
    """A discrete distribution with too many values to list."""

    support = None

    def quantile(self, u: Array) -> Array:
        return self.snap(super().quantile(u))


def _input_from(record: Record) -> InputType:
    kind = typed(record, "type", str)
    if kind == "categorical":
        levels, known = (Categorical(typed(record, key, list)) for key in ("levels", "known"))
        return levels.coded_as(known, "an input")
    low = number(record, "low")
    high = number(record, "high", least=low)
    if kind == "discrete":
        values = array(record, "values", None)
        return as_type(stats.rv_discrete(values=(values, array(record, "weights", None))), "it")
    if kind == "distribution":
        law = table_from(record, typed(record, "law", str))
        require(low < high, "a range")
        limits = array(record, "limits", 2, missing=[-np.inf, np.inf])
        return (_ManyWholes if typed(record, "whole", bool) else Continuous)(law, low, high, limits)
    if kind == "integer":
        return Integer(low, high, typed(record, "log", bool))
    require(kind in ("range", "log", "share"), "type")
    return Range(low, high) if kind == "range" else (Log if kind == "log" else Share)(low, high)


def region_records(region: Region) -> tuple[list[Record], Record, list[Finding]]:
    """The inputs, what ties them together, and a finding if something could not be kept."""
    failures, region = failure_map_of(region), whole_region(region)
    where = region.constraint and region.constraint.where
    is_code = where is not None and not isinstance(where, Condition)
    sample = region.points(_LISTED_POINTS, as_rng(None)) if is_code else region.sample
    inputs = [
        {"name": name, **_input_record(one), "guessed": j in region.inferred_types}
        for j, (name, one) in enumerate(zip(region.labels, region.types, strict=True))
    ]
    ties: dict[str, Any] = {
        "named": region.names is not None,
        "source": region.source,
        "guessed": region.is_guessed,
        "mixtures": [{"inputs": list(map(int, m.axes)), "total": m.total} for m in region.mixtures],
        "where": where.text if isinstance(where, Condition) else None,
        "sample": None if sample is None else listed_numbers(sample),
        "failures": failures
        and {
            key: listed_numbers(getattr(failures, key)) for key in ("centres", "weights", "lengths")
        },
    }
    return inputs, ties, [kinds.CONDITION_NOT_SAVED(_LISTED_POINTS)] * is_code


def _with_failures(region: Region, record: Record) -> Region:
    centres = array(record, "centres", None, region.n_inputs)
    lengths = array(record, "lengths", region.coordinates(centres).shape[1])
    require((lengths > 0).all(), "lengths")
    found = FailureMap(region, centres, array(record, "weights", len(centres)), lengths)
    require(found.share < 1, "failures")
    return found.working()


def region_from(record: Record) -> Region:
    inputs, ties = parts(record, "inputs", MAX_INPUTS), typed(record, "region", dict)
    names, d = tuple(typed(one, "name", str) for one in inputs), len(inputs)
    require(len(set(names)) == d, "inputs")
    mixtures = parts(ties, "mixtures", d, least=0)
    region = Region(
        types=tuple(map(_input_from, inputs)),
        source=typed(ties, "source", str) or "the saved region",
        names=names if typed(ties, "named", bool) else None,
        mixtures=tuple(
            Mixture(tuple(places(m, "inputs", d)), number(m, "total")) for m in mixtures
        ),
        is_guessed=typed(ties, "guessed", bool),
        inferred_types=frozenset(j for j, one in enumerate(inputs) if typed(one, "guessed", bool)),
    )
    region = with_condition(region, typed(ties, "where", str | None))
    if ties["sample"] is not None:
        region = replace(region, sample=array(ties, "sample", None, d), keeps_sample=True)
    return region if ties["failures"] is None else _with_failures(region, ties["failures"])
