"""What is known of a fitted model beside its runs, and where that is kept."""

import weakref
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


# Another library's model has no place for one, so it is kept here, by the model's id.
_REGISTERED: dict[int, Provenance] = {}


def register_provenance(model: Any, provenance: Provenance) -> None:
    """Keep the provenance of another library's model for as long as that model lives."""
    if id(model) not in _REGISTERED and provenance.failed is not None:
        weakref.finalize(model, _REGISTERED.pop, id(model))
        _REGISTERED[id(model)] = provenance


def provenance_of(model: Any) -> Provenance:
    if isinstance(model, HasProvenance):
        return model.provenance_
    return _REGISTERED.get(id(model), NO_PROVENANCE)
