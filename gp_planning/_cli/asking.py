"""Puts the user's question to the model of their runs."""

import argparse

import numpy as np

from gp_planning._base.checks import as_number, as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._cli.pilot import Pilot
from gp_planning._cli.settings import Settings
from gp_planning._cli.wording import worded
from gp_planning._forecast.options import USUAL_CONFIDENCE
from gp_planning._goals.question_target import plan_for_question
from gp_planning._goals.questions.inquiry import Inquiry, only_output
from gp_planning._goals.questions.posing import pose
from gp_planning._goals.questions.precision import read_within
from gp_planning._gp.reading import read_problems
from gp_planning._planning.plan import Plan
from gp_planning._study.log_header import is_a_log


def inquiry_for(pilot: Pilot, settings: Settings, args: argparse.Namespace) -> Inquiry:
    if pilot.unfinished is not None:
        raise PlanningError(f"The question cannot be answered. {worded([pilot.unfinished])[0]}")
    problem = only_output(read_problems(pilot.model, **pilot.options))
    confidence = as_number(vars(args).get("confidence", USUAL_CONFIDENCE), "--confidence", below=1)
    seed = int(as_rng(args.seed).integers(2**63))
    assert settings.question is not None
    table, failed = pilot.table, pilot.table.telling
    if settings.question._counts_failures and not is_a_log(table.sheets[0].header):
        # Whoever counts the failures takes empty rows at the end for such too.
        failed = np.delete(table.failed, table.is_cut_short, axis=0)
    return pose(problem, settings.question, seed, confidence, failed)


def plan_for(pilot: Pilot, settings: Settings, args: argparse.Namespace) -> Plan:
    inquiry, within = inquiry_for(pilot, settings, args), read_within(settings.within)
    return plan_for_question(inquiry, within, as_rng(args.seed), settings.deterministic)
