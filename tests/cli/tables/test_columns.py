"""Tables as other programs write them: which column is what, and which rows are runs."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.stats import qmc

from gp_planning import PlanningError
from gp_planning._cli.tables.sheet import ReadOptions
from gp_planning._cli.tables.table import read_table
from tests.cli.tables.runs import RUNS, assert_the_runs

RNG = np.random.default_rng(4)
ROWS = RUNS.to_csv(index=False, header=False)
NUMBERED = RUNS.set_axis(range(1, 31)).to_csv(index_label="run")


OTHERS = {
    "a smooth second output": RUNS.volts / RUNS.gap,
    "a multiple of the output": 2 * RUNS.force + 1,
    "one that only the inputs predict": np.sin(RUNS.gap) + RUNS.volts / 150,
}


@pytest.mark.parametrize("kind", OTHERS)
@pytest.mark.parametrize("place", [0, 2, 3])
def test_a_second_output_is_never_an_input(read, kind, place):
    table = RUNS.copy()
    table.insert(place, "field", OTHERS[kind])
    try:
        found = read(table)
    except PlanningError as error:
        assert "'field'" in str(error) and "--inputs" in str(error)
    else:
        assert_the_runs(found)
        assert "may be an output" in found.left_out["field"]


def test_an_output_that_nothing_predicts_is_known_by_its_name_or_by_its_twin(read):
    rough = RUNS[["gap", "volts"]].assign(cost_1=RNG.lognormal(size=30), cost_2=RNG.normal(size=30))
    with pytest.raises(PlanningError, match="'cost_1' may be an output"):
        read(rough, outputs=["cost_2"])
    named = rough.rename(columns={"cost_1": "response_fn_1"})
    assert read(named, outputs=["cost_2"]).left_out == {
        "response_fn_1": "it is named like an output"
    }
    twins = rough.assign(cost_2=3 * rough.cost_1).set_axis(["gap", "volts", "u", "v"], axis=1)
    assert read(twins, outputs=["u"]).inputs == ("gap", "volts")


def test_rough_outputs_beside_a_plain_design_are_questioned(read):
    table = pd.DataFrame(qmc.LatinHypercube(3, rng=0).random(40), columns=["a", "b", "c"])
    lift, drag = np.random.default_rng(0).exponential(size=(2, 40))
    table = table.assign(lift=lift**1.5, drag=1 + drag)
    with pytest.raises(PlanningError, match="may be an output"):
        read(table.assign(force=table.lift / table.drag))


@pytest.mark.parametrize(
    "derived",
    [
        (60 / RUNS.force).round(),
        (RUNS.force - 9).clip(lower=0),
        np.where(RUNS.force > 7, "fail", "pass"),
    ],
    ids=["rounded", "clipped", "verdict"],
)
def test_an_output_with_few_values_is_no_input(read, derived):
    assert_the_runs(read(RUNS.assign(margin=derived)))


def test_real_inputs_are_not_lost_to_their_names_or_to_their_weight(read):
    table = RUNS.assign(flow=RNG.random(30))[["gap", "volts", "flow", "force"]]
    assert read(table.set_axis(["T1", "T2", "flow", "T3"], axis=1), outputs=()).inputs == (
        "T1",
        "T2",
        "flow",
    )
    assert read(RUNS.assign(force=RUNS.volts + RUNS.gap)).inputs == ("gap", "volts")
    for name, levels in (("design", ["A", "B", "C"]), ("Nr", [3, 1, 2])):
        table = RUNS.assign(force=RUNS.force * np.tile([1, 5, 9], 10))
        table.insert(0, name, levels * 10)
        assert read(table).inputs == (name, "gap", "volts")


def test_a_flag_of_success_is_no_output_and_marks_failed_runs(read):
    assert_the_runs(read(RUNS.assign(converged=[0] + [1] * 29), outputs=()), expected=RUNS[1:])


def test_inputs_that_are_a_mixture_or_in_a_constrained_design_stay(read):
    shares = pd.DataFrame(RNG.dirichlet([1, 1, 1], 30), columns=["p", "q", "r"])
    assert read(shares.assign(force=shares.p * shares.q)).inputs == ("p", "q", "r")
    wedge = RUNS.assign(volts=100 + (RUNS.volts - 100) * RUNS.gap / 4)
    assert read(wedge).inputs == ("gap", "volts")


def test_bookkeeping_is_left_out_with_its_reason(read):
    books = {
        "Case #": RNG.permutation(30) + 700,
        "rng_seed": RNG.integers(1, 10**6, 30),
        "k": range(30),
    }
    table = (
        pd.DataFrame(books)
        .join(RUNS)
        .assign(**{"CPU time [s]": RNG.uniform(5, 9, 30)}, remark="fine")
    )
    found = read(table)
    assert_the_runs(found)
    assert list(found.left_out) == ["Case #", "rng_seed", "k", "CPU time [s]", "remark"]


@pytest.mark.parametrize("name", ["turns", "run_time"])
def test_a_count_or_a_time_that_the_output_follows_is_an_input(read, name):
    table = RUNS.assign(force=RUNS.force * np.arange(1, 31))
    table.insert(0, name, range(1, 31))
    assert_the_runs(read(table), (name, "gap", "volts"), table)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (
            '% Model,plate.mph\n% Date,"May 1 2024, 09:30"\n% d (mm),V (V),"F, z (N)"\n' + ROWS,
            ("d (mm)", "V (V)", "F, z (N)"),
        ),
        (
            "% Date: May 1, 09:30\n% d (mm)   V (V)   F (N)\n" + ROWS.replace(",", "   "),
            ("d (mm)", "V (V)", "F (N)"),
        ),
        (
            "% d (mm)   V (V)   Total force (N)\n" + ROWS.replace(",", "   "),
            ("d (mm)", "V (V)", "Total force (N)"),
        ),
        ("# d, V, F\n" + ROWS.replace(",", " "), ("d", "V", "F")),
        ("# results of sweep\n" + ROWS.replace(",", " "), ("x1", "x2", "x3")),
        (ROWS, ("x1", "x2", "x3")),
        ("# made on 1 May\n" + ROWS.replace(",", " "), ("x1", "x2", "x3")),
    ],
)
def test_a_header_in_the_last_comment_or_none(read, text, names):
    found = read(text, outputs=())
    assert_the_runs(found, names[:2])
    assert found.outputs == names[2:]


def test_coded_names_work_and_so_do_their_descriptions(read):
    rows = "".join(f"DP {i},{line}\n" for i, line in enumerate(ROWS.split()))
    text = (
        "#\n# ,P4 - gap [mm],P7 - volts [V],P9 - Force Reaction [N]\n# The names:\nName,P4,P7,P9\n"
        + rows
    )
    for name in ("P9", "force reaction"):
        assert_the_runs(found := read(text, outputs=[name]), ("P4", "P7"))
    assert found.sheets[0].described["P4"] == "gap [mm]"


@pytest.mark.parametrize("marker", ["-999", "1e30", "0", "crashed"])
def test_a_marker_of_failure_is_named_and_can_be_left_out(read, marker):
    shifted = RUNS.assign(force=RUNS.force + 1000)
    text = shifted.to_csv(index=False) + f"2,200,{marker}\n3,150,{marker}\n"
    if marker != "crashed":
        (note,) = read(text).notes
        assert (note.kind.code, note.value, note.runs) == (
            "failure_marker",
            float(marker),
            (30, 31),
        )
    assert_the_runs(found := read(text, failed=[marker]), expected=shifted)
    assert found.failed.tolist() == [[2, 200], [3, 150]]


def test_a_floor_that_many_runs_reach_is_no_marker(read):
    assert not read(RUNS.assign(force=RUNS.force.clip(lower=5))).notes


def test_the_output_of_an_optimisers_table_must_be_named_and_its_status_counts(read):
    status = np.where(np.arange(30) < 3, "FAILED", "COMPLETED")
    table = pd.DataFrame({"trial_index": range(30), "arm_name": "0_0", "trial_status": status})
    table = table.assign(generation_method=["Sobol", "BoTorch"] * 15).join(
        RUNS[["force", "gap", "volts"]]
    )
    assert_the_runs(read(table), expected=RUNS[3:])
    with pytest.raises(PlanningError, match="'volts', would be taken as the output.*--output"):
        read(table, outputs=())
    with pytest.raises(PlanningError, match="'volts', would be taken as the output.*--output"):
        read(table.iloc[:, 2:].assign(force=table.force.where(status != "FAILED")), outputs=())


def test_inputs_and_outputs_side_by_side(read):
    X = RUNS[["gap", "volts"]].to_csv(index=False, sep=" ")
    assert_the_runs(read("# " + X, outputs=(), beside="# " + RUNS.force.to_csv(index=False)))
    bare = RUNS.force.to_csv(index=False, header=False)
    assert read(X, outputs=(), beside=bare).outputs == ("y1",)
    with pytest.raises(PlanningError, match="30 rows, and .* has 31"):
        read(X, beside=bare + "5\n")


def test_short_rows_are_placed_if_only_one_reading_fits(read):
    head = "".join(NUMBERED.splitlines(keepends=True)[:21])
    assert_the_runs(read(head + "".join(ROWS.splitlines(keepends=True)[20:])))
    assert read(NUMBERED + "31,2.5,200\n").failed.tolist() == [[2.5, 200]]
    with pytest.raises(PlanningError, match="row 32 has 3 cells"):
        read(NUMBERED + "3,2.5,40\n")


def test_a_second_header_and_a_second_table_are_matched_by_name(read):
    rest = RUNS[20:][["force", "gap", "volts"]]
    assert_the_runs(
        read("".join(NUMBERED.splitlines(keepends=True)[:21]) + rest.to_csv(index=False))
    )
    found = read(RUNS[:20], rest.to_csv(index=False, sep=";", decimal=","))
    assert_the_runs(found)
    assert found.rows[20] == "2 of runs1.csv"
    with pytest.raises(PlanningError, match="runs1.csv: column 'gap' is not there"):
        read(RUNS, rest.drop(columns="gap"))


def test_text_that_repeats_is_a_categorical_input(read):
    table = RUNS.assign(
        coat=["none", "gold", "tin"] * 10, side=["up", "down"] * 15, end=["a"] * 15 + ["b"] * 15
    )
    found = read(table[["coat", "side", "end", "gap", "force"]])
    assert found.inputs == ("coat", "side", "end", "gap") and found.types[0].known == (
        "gold",
        "none",
        "tin",
    )
    assert found.X[:3, 0].tolist() == [1, 0, 2]


def test_a_level_that_is_spelled_two_ways_is_questioned(read):
    with pytest.raises(PlanningError, match="both 'Gold' and 'gold'"):
        read(RUNS.assign(coat=["Gold", "tin"] + ["gold", "tin"] * 14))


def workbook(path, formulas=False):
    book = openpyxl.Workbook()
    book.active.append(list(RUNS))
    for gap, volts, force in RUNS.to_numpy().tolist():
        book.active.append([gap, f"={volts}*1" if formulas else volts, force])
    book.save(path)
    return [path]


def test_a_workbooks_numbers_need_no_decimal_mark_and_its_formulas_need_values(tmp_path):
    assert_the_runs(read_table(workbook(tmp_path / "a.xlsx"), [], [], ReadOptions(decimal=",")))
    with pytest.raises(PlanningError, match="row 2, column 'volts' is a formula"):
        read_table(workbook(tmp_path / "b.xlsx", formulas=True), [], [], ReadOptions())


@pytest.mark.parametrize("name", ["failed", "Failed?", "is_failed", "fail_flag", "crashed"])
@pytest.mark.parametrize(("good", "bad"), [(0, 1), ("", "yes"), (False, True)])
def test_a_flag_of_failure_marks_failed_runs(read, name, good, bad):
    found = read(RUNS.assign(**{name: [bad] * 4 + [good] * 26}), outputs=())
    assert_the_runs(found, expected=RUNS[4:])
    assert len(found.runs.failed) == 4


def test_a_quantity_that_is_called_failure_is_an_output(read):
    assert_the_runs(read(RUNS.rename(columns={"force": "failure"}), outputs=()))


def test_a_verdict_that_is_called_failed_does_not_hide_the_tail(read):
    is_high = RUNS.force > RUNS.force.median()
    table = RUNS.assign(failed=is_high)
    with pytest.raises(PlanningError, match=r"verdict.*--failed True"):
        read(table)
    assert_the_runs(read(table, failed=["True"]), expected=RUNS[~is_high])


def test_a_multiple_of_a_designed_input_is_not_taken_for_another(read):
    gap, volts = 1 + qmc.LatinHypercube(2, seed=0).random(30).T
    table = pd.DataFrame({"gap": gap, "volts": volts, "mass": 9 - 2 * gap, "force": volts / gap})
    with pytest.raises(PlanningError, match=r"'gap' or 'mass'.*--inputs"):
        read(table.round(5))


@pytest.mark.parametrize(("row", "marked"), [(None, []), (20, [20]), (-999, [-999])])
def test_a_curve_at_rest_is_no_failed_run(tmp_path, row, marked):
    curve = np.where(RUNS[["gap"]].to_numpy() < [2, 3, 5], 300 + RUNS[["volts"]] / 10, 20)
    curve[0] = row or curve[0]
    table = RUNS[["gap", "volts"]].join(pd.DataFrame(curve).add_prefix("t_"))
    table.to_csv(path := tmp_path / "runs.csv", index=False)
    found = read_table([path], ["gap", "volts"], [], ReadOptions(), curve=["t_*"])
    markers = [note for note in found.notes if note.kind.code == "failure_marker"]
    assert [(marker.value, marker.runs) for marker in markers] == [
        (value, (0,)) for value in marked
    ]
