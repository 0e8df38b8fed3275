"""The forms that particular programs write."""

import csv

import numpy as np
import pandas as pd
import pytest

from gp_planning import PlanningError
from tests.cli.tables.runs import RUNS, assert_the_runs

RNG = np.random.default_rng(5)
WORLD = (
    '"Sweep (NetLogo 6)"\n"x.nlogo"\n"min-pxcor","max-pxcor","min-pycor","max-pycor"\n-9,9,-9,9\n'
)


@pytest.mark.parametrize("inputs", [("gap",), ("gap", "volts")])
@pytest.mark.parametrize("outputs", [(), ["force"]])
def test_netlogo(read, inputs, outputs):
    table = RUNS[list(inputs)].assign(**{"[step]": 500}, force=RUNS.force)
    text = table.set_axis(RNG.permutation(30) + 1).to_csv(index_label="[run number]")
    assert_the_runs(read(WORLD + text, outputs=outputs), inputs, RUNS[[*inputs, "force"]])


@pytest.mark.parametrize("outputs", [(), ["force"]])
@pytest.mark.parametrize("top", ["", WORLD])
def test_runs_in_columns_are_called_that(read, top, outputs):
    with pytest.raises(PlanningError, match="runs are in columns"):
        read(top + RUNS.T.to_csv(header=False), outputs=outputs)


@pytest.mark.parametrize("first", ["#", "No"])
def test_jeplus(read, first):
    table = RUNS.set_axis(["@@a@@", "@@b@@", "c1: Peak load"], axis=1)
    books = {"Errors": 0, "Hours": 0, "Minutes": 0, "Seconds": RNG.uniform(5, 9, 30)}
    text = table.assign(**books, **{"c0: Plug load": RNG.random(30)}).to_csv(index_label=first)
    assert_the_runs(read(text, outputs=["c1: Peak load"]), ("@@a@@", "@@b@@"))


def test_design_explorer(read):
    table = RUNS.set_axis(["in:a", "in:b", "out:force"], axis=1)
    table.insert(2, "out:floors", [1, 2, 3] * 10)
    assert_the_runs(read(table, outputs=["out:force"]), ("in:a", "in:b"))


def test_ltspice(read):
    steps = "".join(f".step gap={a} volts={b}\n" for a, b in zip(RUNS.gap, RUNS.volts, strict=True))

    def block(name, values):
        rows = "".join(f"{k:6}\t{value}\t0\t2\n" for k, value in enumerate(values, 1))
        return f"\nMeasurement: {name}\n  step\tMAX({name})\tFROM\tTO\n{rows}"

    text = f"Circuit: x\n\n{steps}{block('i', RUNS.gap)}{block('f', RUNS.force)}\nDate: today\n"
    assert_the_runs(read(text.replace("\n", "\r\n"), outputs=["max(f)"]))


def test_optislang(read):
    ids = [f"{i // 12}.{i % 12 + 1}" for i in range(30)]
    assert_the_runs(read(RUNS.set_axis(ids).to_csv(index_label="#", sep=";")))


@pytest.mark.parametrize("output", ["V1", "V1.y"])
def test_two_matrices_from_r(read, output):
    inputs = RUNS[["gap", "volts"]].set_axis(["V1", "V2"], axis=1).to_csv()
    outputs = pd.DataFrame({"V1": RUNS.force, "V2": RUNS.gap**2}).to_csv()
    assert_the_runs(read(inputs, beside=outputs, outputs=[output]), ("V1", "V2"))


def test_whole_rows_in_quotes(read):
    lines = RUNS.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC).replace('"', '""').split()
    assert_the_runs(read("".join(f'"{line}"\n' for line in lines)))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("seed", np.linspace(0.5, 2.5, 30)),
        ("seed", np.arange(30) * 10 + 50),
        ("output", np.tile([1, 2, 3], 10)),
        ("interface", np.tile(["bonded", "sliding"], 15)),
        ("hours", np.tile([2, 4, 8], 10)),
    ],
)
def test_a_name_alone_removes_no_input(read, name, values):
    values = RNG.permutation(values)
    effect = np.unique(values, return_inverse=True)[1]
    table = RUNS.assign(force=RUNS.force * (1 + 4 * effect / effect.max()))
    table.insert(0, name, values)
    assert read(table).inputs == (name, "gap", "volts")


def test_too_many_inputs_are_refused_before_any_is_modelled(read, monkeypatch):
    monkeypatch.setattr("gp_planning._cli.tables.table.Screen", pytest.fail)
    with pytest.raises(PlanningError, match="has 210 inputs"):
        read(pd.DataFrame(RNG.random((9, 210))).add_prefix("x").assign(force=range(9)))
