"""What is known of a fitted model beside its runs, and where that is kept."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Provenance:
    """What a study, a table or a saved file tells a model.

    Attributes
    ----------
    failed
        The points at which the simulator failed, as a user would give them, if there are any.
    errors
        The `PresentError` that a saved file states for each output, or for its curve.
    """

    failed: Any = None
    errors: tuple[Any, ...] | None = None


NO_PROVENANCE = Provenance()


class HasProvenance:
    """A model of ours, which is given its provenance when it is made."""

    provenance_: Provenance = NO_PROVENANCE


def record_failures(model: Any, failed: Any) -> None:
    """Give a study's own copy of another library's model the fitted attribute `failed_points_`.

    It is plain data, so a pickle of the model keeps it and needs nothing of ours to open.
    """
    vars(model)["failed_points_"] = failed  # The model may be frozen.


def provenance_of(model: Any) -> Provenance:
    if isinstance(model, HasProvenance):
        return model.provenance_
    return Provenance(getattr(model, "failed_points_", None))
