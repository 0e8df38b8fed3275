"""How good is a Gaussian process emulator, how many more runs does it need, and where?

Begin with `recommend_n(model)`. `diagnose(model)` judges the model in hand, `improve(model)` looks
for a better one, and `next_points(model, k)` says where to run next. With runs but no model, fit
`AutoGP()`. With no runs yet, describe the inputs as a `Space`, and `sample` a pilot from it.
"""

from typing import TYPE_CHECKING, Any

from gp_planning import adapter, kernels
from gp_planning._base.errors import PlanningError
from gp_planning._base.findings import PlanningWarning
from gp_planning.bootstrap._blhs import blhs_subsample
from gp_planning.bootstrap._bootstrap import Bootstrap, blhs_bootstrap
from gp_planning.designs._next import next_points, optimal_design
from gp_planning.diagnostics._diagnose import Diagnosis, diagnose
from gp_planning.diagnostics._rauv import erauv, rauv
from gp_planning.diagnostics._shapes import MainEffects, SamplePaths, main_effects, sample_paths
from gp_planning.modelling._choices import Change

# Importing the report layer also registers the renderers through which results show themselves.
from gp_planning.report._plots import plot_design
from gp_planning.sizing._complexity import FixedInputs, fix_inputs, max_complexity
from gp_planning.sizing._improve import Improvement, improve
from gp_planning.sizing._plan import Curve, Plan
from gp_planning.sizing._recommend import recommend_n
from gp_planning.sizing._robust import RobustSize, robust_n
from gp_planning.space._categorical import Categorical
from gp_planning.space._space import Space
from gp_planning.space._summary import InputSummary
from gp_planning.space._types import Integer, Log, Share
from gp_planning.spectra._spectrum import Spectrum, spectrum
from gp_planning.study._sequential import Step, sequential_design

if TYPE_CHECKING:
    from gp_planning.modelling._auto import AutoGP

__version__ = "0.1.0"

__all__ = [
    "AutoGP",
    "Bootstrap",
    "Categorical",
    "Change",
    "Curve",
    "Diagnosis",
    "FixedInputs",
    "Improvement",
    "InputSummary",
    "Integer",
    "Log",
    "MainEffects",
    "Plan",
    "PlanningError",
    "PlanningWarning",
    "RobustSize",
    "SamplePaths",
    "Share",
    "Space",
    "Spectrum",
    "Step",
    "adapter",
    "blhs_bootstrap",
    "blhs_subsample",
    "diagnose",
    "erauv",
    "fix_inputs",
    "improve",
    "kernels",
    "main_effects",
    "max_complexity",
    "next_points",
    "optimal_design",
    "plot_design",
    "rauv",
    "recommend_n",
    "robust_n",
    "sample_paths",
    "sequential_design",
    "spectrum",
]


def __getattr__(name: str) -> Any:
    """AutoGP is loaded on first use, since it brings scikit-learn and pandas with it."""
    if name == "AutoGP":
        from gp_planning.modelling._auto import AutoGP

        return AutoGP
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
