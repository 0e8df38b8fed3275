"""One view of an `AutoGP` or a curve, for all that writes one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gp_planning._autogp.auto import AutoGP, from_fits
from gp_planning._autogp.functional import FunctionalModel
from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._diagnostics.assessment import assess
from gp_planning._forecast.forecast import present_error
from gp_planning._forecast.options import Options
from gp_planning._forecast.result import PresentError
from gp_planning._gp.reading import read_problems
from gp_planning._gp.responses import responses_of
from gp_planning._space.failures import failed_points_of, with_failed_points
from gp_planning._space.names import find_column
from gp_planning._space.region import Region


def _error_of(model: Any) -> PresentError:
    (response,) = responses_of(read_problems(model))
    return present_error(assess(response), Options(), as_rng(None))


@dataclass(frozen=True, eq=False)
class ModelView:
    model: AutoGP | FunctionalModel

    @property
    def curve(self) -> FunctionalModel | None:
        return self.model if isinstance(self.model, FunctionalModel) else None

    @property
    def whole(self) -> AutoGP:
        return self.model.components if isinstance(self.model, FunctionalModel) else self.model

    @property
    def members(self) -> list[AutoGP]:
        """The model of each output, or of each of a curve's components."""
        if not hasattr(self.whole, "choices_"):
            raise PlanningError("This AutoGP is not fitted. Call fit(X, y) first.")
        return self.whole._output_models()

    @property
    def region(self) -> Region:
        return self.members[0]._region

    @property
    def outputs(self) -> tuple[str, ...]:
        if self.curve is not None:
            return self.curve.outputs
        numbered = ["y"] if len(self.members) == 1 else [f"y{j}" for j in range(len(self.members))]
        return tuple(one._output or name for one, name in zip(self.members, numbered, strict=True))

    def of_outputs(self, names: Sequence[str]) -> "ModelView":
        """The model of only these outputs, if any are named and they are not parts of a curve."""
        places = [find_column(name, self.outputs) for name in names]
        if not places or self.curve is not None:
            return self
        members = [self.members[j] for j in places]
        fits = [(one.X_train_, one._y, one._ensemble) for one in members]
        model: Any = from_fits(self.region, fits, [self.outputs[j] for j in places])
        model._stated = [self.errors[j] for j in places]
        return ModelView(with_failed_points(model, failed_points_of(self.model)))

    @cached_property
    def errors(self) -> list[PresentError]:
        """The present error of each output, or that of the curve. A loaded model has its own."""
        if (stated := getattr(self.model, "_stated", None)) is not None:
            return list(stated)
        if self.curve is not None:
            return [_error_of(self.curve)]
        return [
            PresentError(float(one._y.std()), None) if one._ensemble is None else _error_of(one)
            for one in self.members
        ]
