"""The suite's own rule: a PlanningWarning is an error unless its code is allowed."""

import warnings

import pytest

from gp_planning import PlanningWarning
from tests.helpers import allow_warnings


def warn(code):
    warnings.warn(PlanningWarning(code, "Some words."), stacklevel=1)


def test_a_warning_is_an_error():
    with pytest.raises(PlanningWarning):
        warn("first")


@pytest.mark.allow_warnings("first")
@pytest.mark.parametrize(
    "code", [pytest.param("second", marks=pytest.mark.allow_warnings("second"))]
)
def test_marks_add_up_and_allow_no_other_code(code):
    warn("first")
    warn(code)
    with pytest.raises(PlanningWarning):
        warn("third")


def test_code_that_catches_warnings_itself_is_left_alone():
    with allow_warnings("first") as seen:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PlanningWarning)
            warn("ignored")
        with warnings.catch_warnings(record=True) as caught:
            warn("recorded")
        warn("first")
    assert [record.message.code for record in caught] == ["recorded"]
    assert [warning.code for warning in seen] == ["first"]
