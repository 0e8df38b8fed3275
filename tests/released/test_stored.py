"""What a release wrote is still read, and still written with the same keys. Edit no sample.

The samples of a log and of a saved emulator are tested beside the code that reads them.
"""

import io
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._cli.main import main
from tests.helpers import cube, fit, sobol, wavy

HERE = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore::gp_planning.PlanningWarning")

X, P = sobol(20, 2), sobol(20, 2, seed=1)
model = cache(lambda: fit(X, wavy(X)))
# One result of every type, with its optional parts filled in.
RESULTS = {
    "Plan": lambda: gpp.recommend_n(model(), nrmse=0.01, bootstrap=3),
    "Plan without an answer": lambda: gpp.recommend_n(model(), nrmse=1e-10, quick=True),
    "Plan of two outputs": lambda: gpp.recommend_n(
        fit(X, np.c_[wavy(X), X[:, 0] ** 2]), rauv=0.001
    ),
    "Plan for a question": lambda: gpp.recommend_n(model(), question=gpp.Mean(), within=0.001),
    "Estimate of a chance": lambda: gpp.estimate(model(), gpp.Probability(above=2)),
    "Estimate of indices": lambda: gpp.estimate(model(), gpp.Sensitivity()),
    "Diagnosis": lambda: gpp.diagnose(model(), holdout=(P, wavy(P)), bootstrap=3),
    "Spectrum": lambda: gpp.spectrum(model()),
    "Bootstrap": lambda: gpp.blhs_bootstrap(model(), n_replicates=3),
    "RobustSize": lambda: gpp.robust_n(
        gpp.kernels.SquaredExponential([0.5, 1]), prior=[(0.1, 1)] * 2, n_draws=20
    ),
    "FixedInputs": lambda: gpp.fix_inputs(model()),
    "SamplePaths": lambda: gpp.sample_paths(model()),
    "MainEffects": lambda: gpp.main_effects(model()),
    "Improvement": lambda: gpp.improve(fit(X, np.exp(3 * X.sum(axis=1))), nrmse=0.01, quick=True),
    "Step": lambda: next(gpp.sequential_design(wavy, cube(2), nrmse=0.1)),
}


def json_types(value, path=""):
    """The JSON type at each key, with lists stood for by their first item."""
    if isinstance(value, dict):
        parts = [json_types(item, f"{path}.{key}") for key, item in value.items()]
        return {path: "dict"} | {key: kind for part in parts for key, kind in part.items()}
    if isinstance(value, list):
        return {path: "list", **(json_types(value[0], f"{path}[]") if value else {})}
    return {path: "number" if type(value) in (int, float) else type(value).__name__}


@pytest.mark.parametrize("name", RESULTS)
def test_a_results_json_has_the_keys_of_version_1(name):
    released = json.loads((HERE / "results-1.json").read_text(encoding="utf-8"))[name]
    written = RESULTS[name]().to_dict()
    today = json_types(written)
    assert written["format_version"] == 1 and set(released) <= set(today)
    filled = {key: kind for key, kind in released.items() if kind != "NoneType"}
    assert {key: today[key] for key in filled} == filled


def test_a_table_that_next_wrote_is_still_read(tmp_path, capsys):
    written = (HERE / "next-0f1bd26.csv").read_text(encoding="utf-8-sig")
    candidates = ["--candidates", str(HERE / "next-0f1bd26.csv")]
    assert main(["next", str(HERE / "runs.csv"), "-k", "4", *candidates]) == 0
    assert sorted(capsys.readouterr().out.splitlines()) == sorted(written.splitlines())


def test_a_study_file_of_version_1_means_what_it_meant(capsys):
    study = ["--study", str(HERE / "study-1.toml")]
    assert main(["start", *study, "-n", "40"]) == 0
    P = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(P) == list(pd.read_csv(HERE / "start-9d1d830.csv"))
    assert P.load.between(1, 9).all() and (P.load < 2 * P.ribs).all()
    assert set(P.ribs) <= set(range(2, 9)) and set(P.material) == {"steel", "oak"}
    assert 1e-4 < P.viscosity.median() < 0.05 and (P.sand + P.clay).round(6).eq(1).all()


def test_a_table_that_start_wrote_is_still_read_with_its_study_file(tmp_path, capsys):
    runs = pd.read_csv(HERE / "start-9d1d830.csv")
    runs["stress"] = (runs.load / runs.ribs + runs.sand).where(runs.index != 3, -999)
    runs.to_csv(tmp_path / "runs.csv", index=False)
    options = ["--study", str(HERE / "study-1.toml"), "--model", "plain", "--json"]
    assert main(["recommend", str(tmp_path / "runs.csv"), *options]) == 0
    plan = json.loads(capsys.readouterr().out)
    assert (plan["target_kind"], plan["target"], plan["n_runs"]) == ("nrmse", 0.02, len(runs) - 1)
    assert plan["input_names"] == list(runs)[:-1] and plan["output"] == "stress"
