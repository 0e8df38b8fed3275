"""The plan for a model whose training stopped short, from its plans before and after finishing.

A forecast takes every refit to converge, so it is true only of the finished model.
"""

from collections.abc import Sequence
from dataclasses import replace

from gp_planning._base import kinds
from gp_planning._base.findings import about
from gp_planning._gp.training import Finished
from gp_planning._planning.plan import Plan
from gp_planning._planning.training_result import Training


def _told(plan: Plan, training: Training, finished: Finished) -> Plan:
    findings = about(plan.output, [finished.finding, *plan._findings])
    return replace(plan, training=training, _findings=findings)


def _from_here(finished: Plan, now: Plan) -> Plan:
    """The finished model's plan, with what describes the model as it stands."""
    is_left_to_train = finished.status == "met" and now.status != "met"
    untrained = [one for one in now._findings if one.kind == kinds.UNTRAINED]
    return replace(
        finished,
        status="planned" if is_left_to_train else finished.status,
        present=now.present,
        present_rmse=now.present_rmse,
        present_interval=now.present_interval,
        signal_sd=now.signal_sd,
        _source=now._source,
        _findings=(*untrained, *finished._findings),
    )


def with_training(
    as_it_stands: Sequence[Plan], once_finished: Sequence[Plan], finished: Finished
) -> list[Plan]:
    """Each output's plan. A forecast is the finished model's, unless the target is surely met."""
    is_forecast = as_it_stands[0]._target.is_forecast
    is_assumed = is_forecast and any(plan.n_safe != plan.n_runs for plan in as_it_stands)
    plans = []
    for now, after in zip(as_it_stands, once_finished, strict=True):
        rmse = after.present_rmse if is_forecast else None
        training = Training(finished.code, rmse, after.n, is_assumed)
        plans.append(_told(_from_here(after, now) if is_assumed else now, training, finished))
    return plans


def of_the_finished(plan: Plan, finished: Finished) -> Plan:
    """A plan that was made for the finished model alone, as that for a question is."""
    return _told(plan, Training(finished.code, None, plan.n, is_assumed=True), finished)
