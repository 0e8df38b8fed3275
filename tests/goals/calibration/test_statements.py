"""Every layout of the measurements means the same, and a wrong one is refused by name."""

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._goals.calibration.measurements import Measurements
from gp_planning._space.space import region_of
from tests.goals.calibration.models import SQUARE, emulate, pair

TABLE = pd.DataFrame({"b": [0.2, 0.7], "sum": [1.0, 2.0], "gap": [3.0, np.nan]})


def placed(question):
    """Rows of (output, setting, low, high, sd)."""
    found = Measurements.over(question._cells, region_of(SQUARE))
    found.check()
    rows = np.column_stack([found.places(["sum", "gap"]), found.settings, *found.ends, found.sd])
    return sorted(rows.round(12).tolist())


@pytest.mark.parametrize(
    ("measurements", "sd"),
    [
        ({"sum": 1, "gap": 2}, {"gap": 0.2, "sum": 0.1}),
        ({"Sum": 1, "GAP": 2}, {"sum": "10%", "gap": "10 %"}),
        ({0: 1, 1: 2}, [0.1, 0.2]),
        (np.array([1, 2]), "10%"),
        (pd.Series({"sum": 1, "gap": 2}), pd.Series({"gap": 0.2, "sum": 0.1})),
        (pd.DataFrame({"sum": [1], "sum_sd": [0.1], "sd gap": [0.2], "gap": [2]}), None),
        (pd.DataFrame({"Output": ["sum", "gap"], "Value": [1, 2], "SD": [0.1, np.nan]}), 0.2),
    ],
)
def test_layouts_of_one_experiment(measurements, sd):
    assert placed(gpp.Calibration(measurements, sd=sd)) == [[0, 1, 1, 0.1], [1, 2, 2, 0.2]]


@pytest.mark.parametrize(
    ("table", "sd"),
    [
        (TABLE, [0.1, 0.2]),
        (TABLE, pd.Series([0.1, 0.2])),
        (TABLE.to_dict("list"), {"sum": [0.1, 0.2], "gap": 0.1}),
        (TABLE.to_dict("records"), pd.DataFrame({"sum": [0.1, 0.2], "gap": 0.1})),
        (TABLE.assign(sd=[0.1, 0.2]), None),
        (TABLE.assign(sd=[0.1, 0.2]).melt(["b", "sd"], var_name="output").dropna(), None),
    ],
)
def test_layouts_of_several_experiments(table, sd):
    expected = [[0, 0.2, 1, 1, 0.1], [0, 0.7, 2, 2, 0.2], [1, 0.2, 3, 3, 0.1]]
    assert placed(gpp.Calibration(table, sd=sd)) == expected


def test_a_discrepancy_adds_in_squares_and_alone_softens_a_range():
    question = gpp.Calibration({"sum": 1, "gap": (0, np.inf)}, sd=0.3, discrepancy=0.4)
    assert placed(question) == [[0, 1, 1, 0.5], [1, 0, np.inf, 0.4]]


def test_a_name_like_that_of_an_sd_is_never_silently_one():
    cells = gpp.Calibration({"rain": 3, "rain_std": 1, "sigma": 2}, sd=0.1)._cells
    assert [(cell.value, cell.sd) for cell in cells] == [(3, 0.1), (1, 0.1), (2, 0.1)]
    found = Measurements.over(
        gpp.Calibration([{"rain": 3, "rain_std": 1}])._cells, region_of(SQUARE)
    )
    with pytest.raises(gpp.PlanningError, match="'rain_std' could hold an sd"):
        found.places(["rain", "rain_std"])


def test_an_empty_end_of_a_range_is_open():
    table = pd.DataFrame({"output": ["sum", "gap"], "low": [1, None], "high": [2, 3]})
    assert placed(gpp.Calibration(table)) == [[0, 1, 2, 0], [1, -np.inf, 3, 0]]


@pytest.mark.parametrize(
    ("measurements", "options", "words"),
    [
        ({"sum": 1}, {}, "'sum', 1, has no sd"),
        ({"sum": 1, "gap": 2}, {"sd": {"sum": 0.1}}, "'gap', 2, has no sd"),
        ({"sum": 1}, {"sd": 0}, "'sum', 1, has no sd"),
        ({"sum": 1}, {"sd": -0.1}, "sd of 'sum' is -0.1"),
        ({"sum": 1}, {"sd": 1, "discrepancy": "some"}, "discrepancy of 'sum' is 'some'"),
        ({"sum": 1}, {"sd": {"summ": 0.1}}, "names 'summ'"),
        ({"sum": 1}, {"sd": [1, 2, 3]}, "shape"),
        ({"sum": (2, 1)}, {}, "'sum', 2 to 1, is upside down"),
        ({"sum": (1, 1)}, {}, "is empty"),
        ({"sum": (1, 2, 3)}, {}, "measurement of 'sum'"),
        ({"sum": (1, 2)}, {"sd": {"sum": 1}}, "both a range and an sd"),
        ({"sum": np.inf}, {"sd": 1}, "measurement of 'sum' is inf"),
        ({"sum": np.nan, "gap": 1}, {"sd": 1}, "measurement of 'sum' is nan"),
        ({"sum": [1, 2], "gap": [1]}, {"sd": 1}, "differ in length"),
        ({}, {"sd": 1}, "0 measurements"),
        (np.zeros(5001), {"sd": 1}, "5,001 measurements"),
        ("field.csv", {"sd": 1}, "read_csv"),
        ({"output": ["sum"], "value": [None], "sd": [1]}, {}, "'sum' needs a value"),
    ],
)
def test_what_is_wrong_by_itself_is_refused_at_once(measurements, options, words):
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.Calibration(measurements, **options)


@pytest.mark.parametrize(
    ("measurements", "sd", "words"),
    [
        ({"peak": 1}, 1, "'peak' is not there. Pick from: sum, gap"),
        (TABLE.assign(speed=1), 1, "'speed' is not there"),
        (TABLE, {"sum": 1}, "'gap', 3, has no sd"),
        (TABLE.assign(b=[0.2, 7]), 1, "sets 'b' to 7"),
        (TABLE.assign(b=[0.2, np.nan]), 1, "another does not"),
        (TABLE.assign(a=0.5), 1, "none is left to find"),
        (TABLE[["b"]], 1, "Add the outputs"),
        ([1.0], 1, "array has 1 value.* 2 outputs"),
        ({"b": np.linspace(0, 1, 201), "sum": 1}, 1, "201 experiments"),
    ],
)
def test_what_does_not_fit_the_model_is_refused(measurements, sd, words):
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.estimate(question=gpp.Calibration(measurements, sd=sd), **emulate(pair))


@pytest.mark.parametrize("within", [0.1, "100%"])
def test_within_is_a_share(within):
    with pytest.raises(gpp.PlanningError, match="share of each interval's width"):
        gpp.recommend_n(question=gpp.Calibration([1, 0], sd=1), within=within, **emulate(pair))
