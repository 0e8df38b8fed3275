"""Made-up outputs, on which a user's model is tried before the simulator has given any."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gp_planning._base.checks import as_rng
from gp_planning._base.errors import PlanningError
from gp_planning._base.types import Array
from gp_planning._gp.registry import adapter_for
from gp_planning._space.frames import has_text
from gp_planning._space.region import Region

# A model that can be fitted to this many runs can be fitted to more, so a trial need not wait.
MOST_TRIAL_RUNS = 200
# Outputs stay within these shares, where a logarithm and a logit are both defined.
_LOW, _HIGH = 0.1, 0.9
# A transform such as log(y - 273) needs outputs of about this size.
_LARGE = 1e6
# An unfitted model does not say how many outputs it needs. Each count up to this one is tried.
_MOST_COUNTED_OUTPUTS = 16


def _own_outputs(template: Any, n_runs: int, n_inputs: int) -> Array | None:
    """Those of a fitted model, repeated or cut to this many runs."""
    try:
        emulators = adapter_for(template).read(template, n_inputs=n_inputs)
    except Exception:  # A template need not be fitted, nor be readable as it is.
        return None
    return np.column_stack([np.resize(emulator.y, n_runs) for emulator in emulators])


def _smooth(U: Array, count: int) -> Array:
    waves = np.sin(2 * U @ as_rng(None).uniform(1, 2, (U.shape[1], count)))
    return _LOW + (_HIGH - _LOW) * (1 + waves) / 2


def trial_outputs(template: Any, U: Array) -> Iterator[Array]:
    """Outputs for the points U of the unit cube, of which a sound model can be fitted to some.

    The simulator's are not known yet, so they differ in roughness, size, sign and number.
    """
    yield _smooth(U, 1)
    if (own := _own_outputs(template, *U.shape)) is not None:
        yield own
    yield as_rng(None).uniform(_LOW, _HIGH, (len(U), 1))
    yield _LARGE * _smooth(U, 1)
    yield -_smooth(U, 1)
    # A model of a field needs as many values as it has components, which the runs limit.
    for count in (*range(2, _MOST_COUNTED_OUTPUTS + 1), len(U)):
        yield _smooth(U, count)


def refusal(error: Exception, region: Region, n_runs: int) -> PlanningError:
    """What the user is told of a model that failed every trial, the first with this error."""
    if has_text(region.types) and (isinstance(error, TypeError) or "convert" in str(error)):
        return PlanningError(
            f"model cannot be fitted to levels that are text ({error}). Put an encoder in front "
            "of it, give the levels as numbers, or leave model= out."
        )
    if isinstance(error, PlanningError):
        return PlanningError(f"model cannot serve in the loop, so no run was made. {error}")
    return PlanningError(
        f"model could not be fitted to a trial of {n_runs} points in bounds, so no run was made "
        f"({type(error).__name__}: {error}). Pass a model of these {region.n_inputs} inputs, "
        "raise n_initial if it needs more runs, or leave model= out."
    )
