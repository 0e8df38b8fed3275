"""Each form of a range has one meaning, and any other form is an error."""

import pytest

from gp_planning import Categorical, Integer, Log, PlanningError, Share
from gp_planning._cli.ranges import read_bounds, read_range
from gp_planning._space.types import Range


@pytest.mark.parametrize(
    "value, expected",
    [
        ("-1:1", Range(-1.0, 1.0)),
        ([1, 9], Range(1.0, 9.0)),
        ("0.5", Range(0.5, 0.5)),
        (4, Range(4, 4)),
        ("1e-5:1:log", Log(1e-5, 1.0)),
        ("2:8:whole", Integer(2, 8)),
        ("2:8:whole:log", Integer(2, 8, log=True)),
        ("2:8:log:whole", Integer(2, 8, log=True)),
        ("0.2:0.7:share", Share(0.2, 0.7)),
        ("share", Share()),
        ("Steel, oak", Categorical(["Steel", "oak"])),
        ("normal,high", Categorical(["normal", "high"])),
        ("1,2,5", Categorical([1, 2, 5])),
        (["a|b", "1:2"], Categorical(["a|b", "1:2"])),
    ],
)
def test_a_form_gives_its_type(value, expected):
    assert repr(read_range("x", value)) == repr(expected)


@pytest.mark.parametrize(
    "argument, remedy",
    [
        ("x=2:8:int", ":whole"),
        ("x=2:8:integer", ":whole"),
        ("x=log:1:9", "LOW:HIGH"),
        ("x=0:1:log:share", "LOW:HIGH"),
        ("x=levels:a,b", "steel,oak"),
        ("x=levels:a", "steel,oak"),
        ("x=a|b", "steel,oak"),
        ("x=a|b,c", "steel,oak"),
        ("x=normal(450,100)", "normal:MEAN:SD"),
        ("x=normal:450,100", "normal:MEAN:SD"),
        ("x=exponential(3)", "exponential:MEAN"),
        ("x=0:1,y=0:2", "a space"),
        ("x=a,b,y=0:2", "a space"),
        ("0:1", "NAME="),
    ],
)
def test_another_form_is_refused_with_the_right_one(argument, remedy):
    with pytest.raises(PlanningError, match=remedy):
        read_bounds([argument])


def test_a_name_may_hold_a_comma_or_an_equals_sign():
    assert list(read_bounds(["=gap=0:1", "span, m=2:9"])) == ["=gap", "span, m"]
