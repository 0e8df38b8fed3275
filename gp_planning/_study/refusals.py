"""Why a study cannot use its log."""

from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import Finding, Kind

_UNUSABLE = "The log {name} cannot be used: "

NOT_A_LOG = Kind(
    "log",
    _UNUSABLE + "it is not the log of a study, whose header is run, the inputs, y and status.",
    "Name a new file, and pass any runs that you have as X= and y=.",
    command_remedy="Name a new file with --log.",
)
OUTSIDE_THE_REGION = Kind(
    "log",
    _UNUSABLE + "most of its runs lie outside the inputs' ranges, so it belongs to other inputs.",
    "Name another file. If the runs do belong here, pass them as X= and y= too.",
    command_remedy="Name another file with --log, or widen the ranges.",
)
OTHER_SIMULATOR = Kind(
    "log",
    _UNUSABLE + "the simulator has changed since its runs were made ({changes}).",
    "Name a new log. If the change does not affect the results, pass same_simulator=True.",
    command_remedy="Name a new log with --log. If the change does not affect the results, pass "
    "--same-simulator.",
)
LOCKED = Kind(
    "log",
    "Another study is writing the log {name}, or was killed and has left its lock behind.",
    "Wait for it, stop it, or name another file. A loop that was left half way holds its log "
    "until its close(). If no study is running on any machine, delete {lock}.",
    command_remedy="Wait for it, stop it, or name another file with --log. If no study is running "
    "on any machine, delete {lock}.",
)
UNWRITTEN = Kind(
    "log",
    "The log {name} cannot be written ({cause}), so the study has stopped.",
    "Every finished run is in this error's step. Make room or close any program that holds it, "
    "and call again with X=error.step.X and y=error.step.y to add those that the log lacks.",
    command_remedy="Make room or close any program that holds it. The same command resumes.",
)


class LogRefusal(PlanningError):
    """An error that keeps its facts, so that it can be put into other words."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return str(self.finding.as_warning())
