"""A report explains its terms, and one page joins several reports."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._base import kinds
from gp_planning._base.findings import Kind
from tests.helpers import BORDERLINE, allow_warnings, cube, fit, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
X = sobol(30, 2)


def steep(P):
    return np.exp(4 * P[:, 0] + 3 * P[:, 1] ** 2)


OPTIONS = {"bounds": cube(2), "holdout": (sobol(256, 2, 1), steep(sobol(256, 2, 1)))}
EXPLAINED = {
    "RMSE": "RMSE is the root mean square error",
    "NRMSE": "NRMSE is the RMSE",
    "ross-validation": "Cross-validation predicts",
    "oldout": "A holdout is",
    "ernel": "A kernel is",
    "ength scale": "A length scale is",
    "log of|to the power": "A log or a power is",
}


@pytest.fixture(scope="module")
def results():
    model = fit(X, steep(X))
    with allow_warnings(*BORDERLINE):
        return (
            gpp.recommend_n(model, nrmse=0.02, **OPTIONS),
            gpp.diagnose(model, **OPTIONS),
            gpp.improve(model, nrmse=0.02, **OPTIONS),
        )


def words_of(page):
    return " ".join(re.sub(r"<style>.*</style>|<[^>]+>", " ", page, flags=re.DOTALL).split())


@pytest.mark.slow
def test_each_term_is_explained_once_and_an_rmse_user_meets_no_theta(results):
    plan, check, better = results
    page = plan.to_html(diagnosis=check, improvement=better)
    texts = [plan.details, check.details, str(better), better._repr_html_(), page]
    for text in map(words_of, texts):
        assert not re.search("theta|aper's|ommittee", text)
        for term, meaning in EXPLAINED.items():
            assert text.count(meaning) == bool(re.search(rf"(?<!N){term}", text)), term


def test_a_term_is_explained_in_the_paragraph_that_first_has_it(results):
    assert {"RMSE", "NRMSE"} <= {
        line.split()[0] for line in results[0].details.split("\n\n")[0].splitlines()
    }


def test_only_the_warnings_of_an_rauv_target_speak_of_rauv():
    every = {name: kind for name, kind in vars(kinds).items() if isinstance(kind, Kind)}
    assert {name for name, kind in every.items() if "RAUV" in kind.statement + kind.remedy} == {
        "INFLATED_VARIANCE",
        "DESIGN_FALLS_SHORT",
        "SAMPLE_FALLS_SHORT",
        "APPROXIMATION_FALLS_SHORT",
    }


@pytest.mark.slow
def test_one_page_opens_with_the_three_answers_and_repeats_nothing(results, tmp_path):
    plan, check, better = results
    page = plan.to_html(tmp_path / "a.html", diagnosis=check, improvement=better, title="<Pump>")
    assert better.changes and (tmp_path / "a.html").read_text("utf-8") == page
    top, text = words_of(page.split("<section")[0]).replace("&#39;", "'"), words_of(page)
    assert all(str(result).splitlines()[0] in top for result in results) and "&lt;Pump&gt;" in top
    assert page.count("<img") == 5 and text.count("The box given in bounds") == 1
    assert "improve(model)" in str(plan) and "improve(model)" not in text
    assert str(better).splitlines()[0] in words_of(better.to_html())


def test_a_page_refuses_results_of_another_study(results, tmp_path):
    plan, check, better = results
    other = fit(X[:20], wavy(X[:20]))
    for given, words in (
        ({"diagnosis": better}, "not a result of diagnose"),
        ({"improvement": check}, "not a result of improve"),
        ({"diagnosis": gpp.diagnose(other, bounds=cube(2))}, "other runs"),
        ({"diagnosis": gpp.diagnose(fit(X, wavy(X)), bounds=cube(2))}, "another model"),
    ):
        with pytest.raises(gpp.PlanningError, match=words):
            plan.to_html(tmp_path / "a.html", **given)
    with pytest.raises(gpp.PlanningError, match="another model"):
        better.plan.to_html(tmp_path / "a.html", improvement=better)
    looser = gpp.recommend_n(fit(X, steep(X)), nrmse=0.3, quick=True, **OPTIONS)
    with pytest.raises(gpp.PlanningError, match="nrmse=0.3"):
        looser.to_html(tmp_path / "a.html", improvement=better)
    assert not list(tmp_path.iterdir())


@pytest.mark.allow_warnings("suspect_runs", "no_skill", "unresolved_spectrum", "below_nugget")
def test_a_plan_that_came_from_another_process_still_names_its_suspect_run():
    y = wavy(X) + 30 * (np.arange(30) == 11)
    plan = pickle.loads(pickle.dumps(gpp.recommend_n(fit(X, y, nugget=True), quick=True)))
    assert "But first check row 11," in str(plan)


@pytest.mark.slow
def test_a_page_for_an_rauv_says_why_the_improvements_sizes_differ(results):
    model = fit(X, steep(X))
    plan = gpp.recommend_n(model, rauv=0.001, **OPTIONS)
    page = plan.to_html(diagnosis=results[1], improvement=gpp.improve(model, rauv=0.001, **OPTIONS))
    assert "RAUV cannot compare" in page and "is what the kernel expects" in page
    with pytest.raises(gpp.PlanningError, match="rauv=0.001"):
        plan.to_html(improvement=gpp.improve(model, rmse=9, quick=True, **OPTIONS))


@pytest.mark.allow_warnings("parametric_bootstrap")
def test_a_users_own_names_are_not_taken_for_our_terms():
    runs = {
        "X": pd.DataFrame(X, columns=["theta", "pilot fuel"]),
        "y": pd.Series(wavy(X), name="sigma"),
    }
    model = fit(*runs.values())
    for result in (
        gpp.recommend_n(model, rmse=0.01, quick=True, **runs),
        gpp.diagnose(model, bootstrap=3, **runs),
        gpp.main_effects(model, n_points=4, **runs),
    ):
        assert not re.search(
            "Theta|pilot is", " ".join(getattr(result, "details", str(result)).split())
        )
