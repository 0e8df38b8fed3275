"""Decides which outputs get a committee, so that many outputs cost little more than a few."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gp_planning._gp.problem import Problem
from gp_planning._measures.fields import WholeField
from gp_planning.sizing._field import plan_field
from gp_planning.sizing._options import Options
from gp_planning.sizing._outputs import need
from gp_planning.sizing._pipeline import plan_output
from gp_planning.sizing._plan import Plan

# The outputs that need most runs decide the plan, and they can be ranked without a committee.
_MOST_CONSULTED = 4


def plan_each(
    problems: Sequence[Problem], options: Sequence[Options], rng: np.random.Generator
) -> list[Plan]:
    """Each output's plan under its own options. A field's components have one plan between them."""
    if (whole := WholeField.of(problems)) and options[0].target.kind != "rauv":
        return [plan_field(whole, options[0], rng)]

    def planned(k: int, alone: bool = False) -> Plan:
        own = replace(options[k], consults=options[k].consults and not alone)
        return plan_output(problems[k], own, copy.deepcopy(rng))

    every = range(len(problems))
    if len(problems) <= _MOST_CONSULTED or options[0].quick or options[0].target.kind == "rauv":
        return [planned(k) for k in every]
    plans = [planned(k, alone=True) for k in every]
    neediest = sorted(every, key=lambda k: need(plans[k]), reverse=True)[:_MOST_CONSULTED]
    return [planned(k) if k in neediest else plans[k] for k in every]
