"""The package's one error."""


class PlanningError(ValueError):
    """A problem that the caller can mend. The message gives the cause and the remedy."""

    __module__ = "gp_planning"
