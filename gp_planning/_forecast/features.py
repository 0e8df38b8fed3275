"""What the second stage of the forecast sees: a first curve, and the numbers that correct it."""

from dataclasses import asdict, dataclass

import numpy as np

from gp_planning._base.types import Array
from gp_planning._diagnostics.reach import allowing_for_reach
from gp_planning._forecast.calibration import FIRST_STAGE, shipped
from gp_planning._forecast.evidence import Evidence
from gp_planning._forecast.stand_ins import CommitteeSignals
from gp_planning._gp.latent import LatentScale

# A stand-in's log error falls by no more than this, which is from the output's spread to rounding.
_DEEPEST_FALL = -12.0


@dataclass(frozen=True, eq=False)
class Features:
    """`anchor` has the log errors at 1, 2, 4 and 8 times the pilot, over the evidence's level.

    It is never clipped, so a pilot unlike any in calibration still gets a curve that follows its
    own evidence. Each "error" among the `values` is relative to the anchor's first.
    """

    anchor: Array
    values: dict[str, float]


def _with_committee(first: Array, reach: float, committee: CommitteeSignals) -> Array:
    """The middle of three levels, and the mean of the first stage's and the stand-ins' falls."""
    level = np.median([committee.expected_error, committee.stand_in_error, reach])
    at_2, at_4 = committee.stand_in_fall_2, committee.stand_in_fall_4
    falls = np.clip([0.0, at_2, at_4, 1.5 * at_4], _DEEPEST_FALL, 0.0)
    return np.asarray(level + (first - first[0] + falls) / 2)


def features(
    evidence: Evidence, committee: CommitteeSignals | None, deterministic: bool
) -> Features:
    """The features of a pilot whose simulator is, or is not, known to be deterministic."""
    e, stage = evidence.problem.emulator, shipped(FIRST_STAGE)
    signals = asdict(evidence.signals) | {"deterministic": float(deterministic)}
    (first,), (up,), (down,) = stage.predict(np.array([[signals[name] for name in stage.signals]]))
    reach = allowing_for_reach(evidence.signals.rescaled_posterior_error)
    if committee is None:
        anchor = first + max(reach - first[0], 0.0)
    else:
        anchor, signals = _with_committee(first, reach, committee), signals | asdict(committee)
    errors = {name: value for name, value in signals.items() if name.endswith("_error")}
    errors |= {"cv_error": 0.0, "first_stage_error": first[0]}
    is_searched, is_untold = float(e.search is not None), float(not deterministic)
    # These products are too much to ask of so small a network, which is why they are spelled out.
    products = {
        "searched_fall": is_searched * (first[2] - first[0]),
        "untold_noise_share": is_untold * evidence.signals.noise_share,
    }
    if committee is not None:
        gap = anchor[2] - anchor[0] - (first[2] - first[0])
        noise_fall = committee.clean_fall_4 - committee.stand_in_fall_4
        products |= {
            "searched_stand_in_gap": is_searched * gap,
            "untold_committee_noise": is_untold * np.sqrt(committee.committee_noise_share),
            "untold_noise_fall": is_untold * np.sqrt(abs(noise_fall)),
        }
    return Features(
        anchor,
        {
            **signals,
            **products,
            **{name: error - anchor[0] for name, error in errors.items()},
            **{f"first_stage_fall_{2**k}": first[k] - first[k - 1] for k in (1, 2, 3)},
            "first_stage_up": np.log(up).mean(),
            "first_stage_down": np.log(down).mean(),
            "log_runs_per_input": evidence.signals.log_runs - evidence.signals.log_inputs,
            "is_searched": is_searched,
            "is_transformed": float(LatentScale(e).name is not None),
        },
    )
