"""One view of an `AutoGP` or a curve, for all that writes one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from gp_planning._gp.replicates import aligned_runs
from gp_planning._gp.responses import responses_of
from gp_planning._space.names import find_column
from gp_planning._space.region import Region
from gp_planning._study.study_runs import StudyRuns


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
        named = zip(self.members, numbered, strict=True)
        return tuple(member._output or name for member, name in named)

    @property
    def runs(self) -> StudyRuns:
        """The runs that the model was fitted to, and the failed ones that it knows of."""
        if self.curve is not None:
            X, Y = self.members[0].X_train_, self.curve.basis.Y
        else:
            X, Y = aligned_runs([(member.X_train_, member._y) for member in self.members])
        points = self.model.provenance_.failed
        failed = X[:0] if points is None else self.region.read(points, "failed")
        return StudyRuns(X, Y, failed, X[:0], self.outputs)

    def of_outputs(self, names: Sequence[str]) -> "ModelView":
        """Keep only these outputs, if any are named and they are not parts of a curve."""
        places = [find_column(name, self.outputs) for name in names]
        if not places or self.curve is not None:
            return self
        members = [self.members[j] for j in places]
        fits = [(member.X_train_, member._y, member._ensemble) for member in members]
        provenance = replace(self.model.provenance_, errors=tuple(self.errors[j] for j in places))
        outputs = [self.outputs[j] for j in places]
        return ModelView(from_fits(self.region, fits, outputs, provenance))

    @cached_property
    def errors(self) -> list[PresentError]:
        """The present error of each output, or that of the curve. A loaded model has its own."""
        if (stated := self.model.provenance_.errors) is not None:
            return list(stated)
        if self.curve is not None:
            return [_error_of(self.curve)]
        return [
            _error_of(member) if member._ensemble else PresentError(float(member._y.std()), None)
            for member in self.members
        ]
