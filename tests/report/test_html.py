"""A user's text stays text, on the page and in a notebook."""

from html.parser import HTMLParser

import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._report.html import as_page
from tests.helpers import BORDERLINE, fit, quick_plan, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
NAMES = ["<script>alert(1)</script>", "{{7*7}} {% raw %} &amp; &"]
OUTPUT = '"><i onload="x">'


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.alts, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.alts += [value for name, value in attributes if name == "alt"]

    def handle_data(self, data):
        self.text += data


def plan_with(names):
    X = pd.DataFrame(sobol(20, 2), columns=names)
    y = pd.Series(wavy(X.to_numpy()), name=OUTPUT)
    return quick_plan(fit(X, y), nrmse=0.05, X=X, y=y)


def test_names_titles_and_prefaces_stay_text():
    plan, title, preface = plan_with(NAMES), "</title><i>{{ version }}", "<i>{# runs #}"
    page, fragment = Parsed(as_page([plan], title, [preface])), Parsed(plan._repr_html_())
    for parsed in (page, fragment):
        assert not {"script", "i"} & parsed.tags
        assert all(name in parsed.text for name in [*NAMES, OUTPUT])
    assert page.text.count(title) == 2 and preface in page.text
    assert page.alts == [f"Error against runs for {OUTPUT}"]


def test_a_long_cell_is_folded_and_loses_nothing():
    plan = plan_with([" ".join([name] * 15) for name in NAMES])
    parsed = Parsed(plan._repr_html_())
    assert " …" in parsed.text and "script" not in parsed.tags
    assert all(name in parsed.text.replace(" …", "") for name in plan.input_names)


def test_a_plan_with_no_forecast_has_no_picture():
    X = sobol(4, 2)
    with pytest.warns(gpp.PlanningWarning):
        plan = quick_plan(fit(X, wavy(X)))
    parsed = Parsed(plan.to_html())
    assert "This pilot cannot tell" in parsed.text and "img" not in parsed.tags
