"""A saved model is plain data, comes back as it was, and is refused clearly if it cannot."""

import json
import pickle
import random
import re

import numpy as np
import pandas as pd
import pytest

import gp_planning as gpp
from gp_planning._stored.schema import checksum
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


def assert_holds(written, released):
    """Every value of the released JSON is in the written one, which may have further keys."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(written[key], value)
    elif isinstance(released, list):
        for pair in zip(written, released, strict=True):
            assert_holds(*pair)
    elif isinstance(released, float):
        assert written == pytest.approx(released, rel=1e-12, abs=0)
    else:
        assert written == released


def sample_of(kind):
    return SAMPLE.with_stem(f"emulator-{2 if kind == 'levels' else 1}-{kind}")


@pytest.mark.parametrize("kind", ["mixture", "curve", "levels"])
def test_a_released_sample_predicts_what_it_did_and_is_saved_with_all_it_held(kind, path):
    sample = sample_of(kind)
    model, table = gpp.load(sample), pd.read_csv(sample.with_suffix(".csv"))
    points = table.filter(regex="^(?!mean_|sd_)")
    mean, sd = model.predict(points.to_numpy() if kind == "curve" else points, return_std=True)
    assert mean == pytest.approx(table.filter(like="mean_").squeeze().to_numpy(), abs=1e-5)
    if kind != "curve":  # That release gave a functional output's sd another meaning.
        assert sd == pytest.approx(table.sd_0.to_numpy(), rel=1e-4)
    model.save(path)
    written, released = (json.loads(file.read_text()) for file in (path, sample))
    del released["checksum"], released["written_by"]
    assert_holds(written, released)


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
        (lambda data: data.replace(b'"format_version": 1', b'"format_version": 3'), "newer"),
        (lambda data: pickle.dumps(gpp.AutoGP()), "not a saved"),
        (lambda data: b"[" * 10**5, "not a saved"),
        (lambda data: b"{}", "not a saved"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(path, change, words):
    path.write_bytes(change(SAMPLE.read_bytes()))
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.load(path)


def edited(sample, place, value):
    """The sample with a value replaced, or removed if it is ..., and with a fresh checksum."""
    holder = document = json.loads(sample.read_text())
    *parents, last = (int(key) if key.isdigit() else key for key in place.split("."))
    for key in parents:
        holder = holder[key]
    if value is ...:
        del holder[last]
    else:
        holder[last] = value
    return json.dumps(document | {"checksum": checksum(document)})


@pytest.mark.parametrize(
    ("kind", "place", "value", "words"),
    [
        ("mixture", "inputs.0.low", "low", "inputs[0].low is not valid"),
        ("mixture", "inputs.0.type", "os.system", "inputs[0].type is not valid"),
        ("mixture", "region.mixtures.0.inputs.0", 9, "mixtures is not valid"),
        ("mixture", "outputs.0.values.2", float("nan"), "outputs[0].values[2] is not valid"),
        ("mixture", "outputs.0.values.2", ..., "the length of values"),
        ("mixture", "outputs.0.model.blend", ..., "outputs[0].model lacks 'blend'"),
        ("mixture", "outputs.0.model.blend.0.weight", 7, "weight is not valid"),
        ("mixture", "points.0.3", [1], "the shape of points"),
        ("curve", "curve.shapes.0", ..., "shapes is not valid"),
        ("mixture", "outputs.0.model.random.noise.sign", ..., "noise lacks 'sign'"),
        ("levels", "inputs.2.costs.0", 0, "costs[0] is not valid"),
        ("levels", "outputs.0.levels", ..., "levels is not valid"),
        ("levels", "outputs.0.levels.higher.0.rung", 5, "rung is not valid"),
        ("levels", "outputs.0.levels.lowest", 2, "levels is not valid"),
    ],
)
def test_a_refusal_names_the_key(path, kind, place, value, words):
    path.write_text(edited(sample_of(kind), place, value))
    with pytest.raises(gpp.PlanningError, match=re.escape(words) + ".*Get another copy"):
        gpp.load(path)


@pytest.mark.parametrize(
    ("place", "value"), [("outputs.0.points", 0.0), ("outputs.0.model.blend.0.note", [1])]
)
def test_an_index_with_a_point_or_an_unknown_inner_key_does_no_harm(path, place, value):
    sample = SAMPLE.with_stem("emulator-1-mixture")
    path.write_text(edited(sample, place, value))
    assert str(gpp.load(path).choices_) == str(gpp.load(sample).choices_)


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
