"""Reports of a tolerance, of both sizes and of the bound. Sizes are set here, not forecast."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import gp_planning as gpp
from gp_planning._report.plan_content import plan_content
from tests.helpers import BORDERLINE, allow_warnings, cube, fit, quick_plan, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
X, HELD = sobol(24, 2), np.random.default_rng(0).random((40, 2))
SIZES = {"n": 100, "n_more": 76, "n_safe": 200, "interval": (60, 220), "next_stage": 70}
SIZES |= {"n_spread": 100, "n_optimal": 50}


def positive(P):
    return wavy(P) + 3


@pytest.fixture(scope="module")
def model():
    return fit(X, positive(X))


def planned(model, **options):
    with allow_warnings(*BORDERLINE):
        return replace(quick_plan(model, bounds=cube(2), **options), **SIZES)


@pytest.fixture(scope="module")
def relative(model):
    return planned(model, tolerance="0.3%", holdout=(HELD, positive(HELD)))


@pytest.fixture(scope="module")
def for_rmse(model):
    return planned(model, rmse=0.01)


def facts(plan):
    return dict(plan_content(plan).short.facts)


def test_a_relative_tolerance_is_a_percentage_everywhere(relative):
    assert str(relative).splitlines()[0] == (
        "Make about 76 more runs (100 in all) to have 95% of predictions within 0.3% of the "
        "output's size."
    )
    assert "RMSE" not in str(relative) and "The RMSE is" in " ".join(relative.details.split())
    assert "Theoretical" not in relative.details
    assert all(row[2].endswith("%") for row in plan_content(relative).first_table[1:])
    ax = relative.plot(Figure().subplots())
    assert ax.yaxis.get_major_formatter()(0.02) == "2%"
    assert "Target, 0.3% of the output's size" in ax.get_legend_handles_labels()[1]


def test_the_holdouts_bound_is_the_exact_one_rounded_down(model, relative):
    count = np.sum(np.abs(model.predict(HELD) / positive(HELD) - 1) <= 0.003)
    least = max(p for p in range(100) if stats.binom.sf(count - 1, 40, p / 100) <= 0.1)
    words = facts(relative)["Holdout"]
    assert words.startswith(f"{count} of the holdout's 40 runs") and f"least {least}% of" in words
    assert words.endswith("It takes at least 45 runs to prove the target.")


@pytest.mark.parametrize(
    "fraction, bound, shown, proves",
    [(0.95, 0.9499, "94%", False), (0.95, 0.9501, "95%", True), (0.999, 0.99899, "99.8%", False)],
)
def test_rounding_never_makes_a_proof(relative, fraction, bound, shown, proves):
    words = facts(replace(relative, fraction=fraction, holdout_bound=bound))["Holdout"]
    assert f"at least {shown} of" in words and ("That proves" in words) == proves


def test_the_details_give_wilks_sizes(relative):
    proof = dict(plan_content(relative).facts)["Proof"]
    assert proof.startswith("45 fresh") and "95% confidence it takes 59" in proof
    standard = dict(plan_content(replace(relative, confidence=0.95, n_to_prove=59)).facts)["Proof"]
    assert standard.count("59") == 1


def test_an_error_just_over_the_target_is_not_rounded_to_it(relative):
    assert "within 0.304% of" in facts(replace(relative, present=0.00304))["Present error"]


def test_each_size_says_which_runs_it_is_for(for_rmse):
    spread, placed = facts(for_rmse), facts(replace(for_rmse, design="optimal"))
    assert "spread evenly" in spread["90% interval"] and "next_points" in placed["90% interval"]
    assert "About 50 runs" in spread["Placed runs"] and "About 100 runs" in placed["Evenly spread"]
    assert "next_points" not in spread["Next stage"] and "next_points" in placed["Next stage"]
    assert "cannot tell" in facts(replace(for_rmse, n_optimal=None))["Placed runs"]
    command = replace(for_rmse, _placer="gp-planning next")
    assert "with gp-planning next" in facts(command)["Next stage"]
    assert not re.search("next_points|design=", command.details)


def test_the_bound_is_no_budget_and_claims_nothing_against_the_forecast(for_rmse):
    below, above = (facts(replace(for_rmse, n_bound=n))["Theoretical bound"] for n in (4, 55))
    assert below == (
        "Not a budget: no design could do with fewer than 4 runs, even with an exact kernel "
        "(Harari et al., 2018)."
    )
    assert "fewer may do" in above and "even with" not in above
    assert "RAUV" not in str(for_rmse) and "RAUV is the error" in " ".join(for_rmse.details.split())


def test_a_diagnosis_states_its_tolerance_and_rounds_a_proven_one_up(model):
    check = gpp.diagnose(model, quick=True, holdout=(HELD, positive(HELD)))
    check = replace(check, present_tolerance=0.5, relative_tolerance=0.02, proven_tolerance=0.611)
    headline, rest = str(check).split("\n\n", 1)
    assert "95% of predictions are within a tolerance of 0.5 (" in headline
    assert "within 2% of the output's size" in headline and "within 0.62" in " ".join(rest.split())
