"""Decides which outputs get a committee, so that many outputs cost little more than a few."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gp_planning._forecast.options import MOST_CONSULTED, Options
from gp_planning._goals.target import Target
from gp_planning._gp.responses import Response
from gp_planning._planning.outputs import need
from gp_planning._planning.pipeline import plan_response
from gp_planning._planning.plan import Plan


def plan_each(
    requests: Sequence[tuple[Response, Target, Options]], rng: np.random.Generator
) -> list[Plan]:
    """Each response's plan, for its own target and under its own options."""

    def planned(k: int, alone: bool = False) -> Plan:
        response, target, options = requests[k]
        own = replace(options, consults=options.consults and not alone)
        return plan_response(response, target, own, copy.deepcopy(rng))

    every, (_, target, options) = range(len(requests)), requests[0]
    if len(requests) <= MOST_CONSULTED or options.quick or not target.is_forecast:
        return [planned(k) for k in every]
    plans = [planned(k, alone=True) for k in every]
    neediest = sorted(every, key=lambda k: need(plans[k]), reverse=True)[:MOST_CONSULTED]
    return [planned(k) if k in neediest else plans[k] for k in every]
