from dataclasses import dataclass

from gp_planning._gp.provenance import provenance_of, record_failures


def test_a_frozen_model_of_another_library_keeps_its_failed_runs():
    @dataclass(frozen=True)
    class Model:
        pass

    record_failures(model := Model(), [[0.5]])
    assert provenance_of(model).failed == [[0.5]]
