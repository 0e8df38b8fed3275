"""A saved model is plain data, comes back as it was, and is refused clearly if it cannot."""

import json
import pickle
import random

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._stored.records import checksum
from tests.helpers import BORDERLINE, ROOT, allow_warnings, wavy
from tests.stored.models import EACH_KIND, KINDS, MIXED, X

pytestmark = pytest.mark.allow_warnings(*BORDERLINE, "constant_input", "replicated_design")
SAMPLE = ROOT / "tests/released/emulator-1.json"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "wing.json"


@EACH_KIND
def test_a_loaded_model_predicts_as_before_and_is_saved_as_before(kind, path, monkeypatch):
    model, points = KINDS[kind]()
    model.save(path)
    monkeypatch.setattr("gp_planning._autogp.estimation._maximise_posterior", pytest.fail)
    loaded, text = gpp.load(path), path.read_text()
    for found, before in zip(*(m.predict(points, True) for m in (loaded, model)), strict=True):
        assert np.allclose(found, before, rtol=1e-9, atol=1e-12)
    assert str(getattr(loaded, "choices_", "")) == str(getattr(model, "choices_", ""))
    pickle.loads(pickle.dumps(loaded)).save(path)
    assert json.loads(path.read_text())["outputs"] == json.loads(text)["outputs"]


@pytest.mark.parametrize("kind", ["mixed", "stated"])
def test_a_loaded_model_gets_the_same_plan_and_states_that_error(kind, path):
    model = KINDS[kind]()[0]
    model.save(path)
    before, after = (gpp.recommend_n(one, nrmse=0.25) for one in (model, gpp.load(path)))
    assert after.n == pytest.approx(before.n, rel=0.03) and after.output == before.output
    assert [one.kind for one in after.inputs] == [one.kind for one in before.inputs]
    stated = json.loads(path.read_text())["outputs"][0]["error"]
    assert stated["rmse"] == pytest.approx(before.present_rmse)


def test_distributions_are_kept_far_into_their_tails(path):
    KINDS["mixed"]()[0].save(path)
    loaded, u = gpp.load(path), np.array([1e-9, 1e-4, 0.31, 0.77, 1 - 1e-7])
    for found, own in zip(loaded._region.types, MIXED._region.types, strict=True):
        assert np.allclose(found.quantile(u), own.quantile(u), rtol=1e-5)
    assert MIXED.contains(gpp.next_points(loaded, 2)).all()


def test_a_condition_that_is_code_is_kept_as_points(path):
    space = gpp.Space([(0, 1)] * 3, where=lambda P: P[:, 0] < P[:, 1])
    with allow_warnings("condition_not_saved") as seen:
        gpp.AutoGP(space).fit(P := space.sample(20), wavy(P)).save(path)
    assert seen and space.contains(gpp.next_points(gpp.load(path), 8)).all()


def test_a_refit_forgets_the_stated_error(path):
    KINDS["stated"]()[0].save(path)
    gpp.load(path).fit(X, 1e-6 * wavy(X)).save(path)
    assert json.loads(path.read_text())["outputs"][0]["error"]["rmse"] < 1e-6


def test_the_stored_sample_predicts_what_it_did():
    table = pd.read_csv(SAMPLE.with_suffix(".csv"))
    model = gpp.load(SAMPLE)
    mean, sd = model.predict(table[list(model.feature_names_in_)], return_std=True)
    assert np.allclose(np.hstack([mean, sd]), table.iloc[:, -2 * mean.shape[1] :], 0, 1e-4)
    assert gpp.recommend_n(model, nrmse=0.5, output=0).status == "met"


def test_another_layout_and_further_keys_do_no_harm(path):
    path.write_text(
        json.dumps(json.loads(SAMPLE.read_text()) | {"note": 1}, indent=1, sort_keys=True)
    )
    assert gpp.load(path).n_features_in_ == gpp.load(SAMPLE).n_features_in_


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: data[:-2000] + data[-2000:].replace(b"3", b"4", 1), "checksum"),
        (lambda data: data.replace(b'"format_version": 1', b'"format_version": 2'), "newer"),
        (lambda data: pickle.dumps(gpp.AutoGP()), "not a saved"),
        (lambda data: b"[" * 10**5, "not a saved"),
        (lambda data: b"{}", "not a saved"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(path, change, words):
    path.write_bytes(change(SAMPLE.read_bytes()))
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.load(path)


@pytest.mark.slow
def test_any_value_with_a_fresh_checksum_gives_a_model_or_a_clear_error(path):
    odd, refused = [None, -1, 0, 1e300, "__import__('os')", [], {}, [[1]], True], 0
    for seed in range(120):
        rng, record = random.Random(seed), json.loads(SAMPLE.read_text())
        holder, key = record, rng.choice(["inputs", "region", "outputs", "outputs", "points"])
        while isinstance(part := holder[key], dict | list) and part and rng.random() < 0.9:
            holder, key = (
                part,
                rng.choice(list(part) if isinstance(part, dict) else range(len(part))),
            )
        holder[key] = rng.choice(odd)
        path.write_text(json.dumps(record | {"checksum": checksum(record)}))
        try:
            gpp.load(path)
        except gpp.PlanningError:
            refused += 1
    assert refused > 60


def test_json_of_another_kind_is_not_parsed(path, monkeypatch):
    path.write_text(json.dumps({"text": '"format": "gp-planning emulator"'}))
    monkeypatch.setattr(json, "loads", lambda _: pytest.fail("It was parsed."))
    with pytest.raises(gpp.PlanningError, match="is not a saved emulator"):
        gpp.load(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editors_copy_with_the_format_last_still_opens(path, encoding):
    sample = ROOT / "tests" / "released" / "emulator-1.json"
    record = dict(reversed(json.loads(sample.read_bytes()).items()))
    path.write_text(json.dumps(record, indent=1), encoding=encoding)
    assert gpp.load(path).n_features_in_ == len(record["inputs"])
