"""A run that was cut short from outside says nothing about its point."""

import pytest

from gp_planning._study.program_output import how_it_ended, was_cut_short
from tests.study.programs import posix

PREEMPTED = "error: *** STEP 81.0 ON n3 CANCELLED AT 2025-03-01T10:00:00 DUE TO PREEMPTION ***"


@posix
@pytest.mark.parametrize(
    ("status", "complaints", "expected"),
    [
        *[(status, "", True) for status in (None, -9, -15, 137, 143)],
        *[(status, "", False) for status in (1, 15, 139, -11, -6)],
        (1, f"{PREEMPTED}\nsrun: error: n3: task 0: Exited with exit code 1", True),
        (1, "srun: Job allocation 81 has been revoked", True),
        (1, "srun: error: n3: task 0: Exited with exit code 1", False),
    ],
)
def test_only_an_end_from_outside_is_inconclusive(status, complaints, expected):
    assert was_cut_short(how_it_ended(status, 60, complaints) + " (see runs/1)") is expected


def test_the_programs_own_last_words_do_not_make_it_inconclusive():
    assert not was_cut_short("it ended with exit status 1: it timed out after 9 iterations")
    assert was_cut_short(f"it ended with exit status 1: {PREEMPTED}")


@pytest.mark.parametrize(
    ("status", "expected"),
    [("TIMEOUT", True), ("NODE_FAIL", True), ("pre-empted", True), ("diverged", False)],
)
def test_a_status_in_a_table_counts_by_its_words(status, expected):
    assert was_cut_short(status=status) is expected
