"""The lines with which a report on a model whose training stopped short begins."""

from typing import Any

from gp_planning._report.content import number, runs


def training_lines(result: Any) -> list[str]:
    """Those of a plan or a diagnosis, or none if its model had converged."""
    if (training := result.training) is None:
        return []
    lines = [
        "This model's training stopped short. Finish it first, which costs no run:",
        f"    {training.code}",
    ]
    if training.finished_rmse is None:
        return lines
    which = f" for {result.output}" if len(result.per_output) > 1 else ""
    error = f"On the same {runs(result.n_runs)}, its RMSE{which} is then about "
    error += number(training.finished_rmse, 2)
    if result.present_rmse is not None:
        error += f", against {number(result.present_rmse, 2)} now"
    return [*lines, f"{error}."]
