"""The manual's code runs and says what it claims, it covers the interface, and its links hold."""

import inspect
import re
import shutil
from difflib import SequenceMatcher

import pandas as pd
import pytest

import gp_planning as gpp
from benchmarks.tables import PAGE, with_block
from docs.execute import BLOCK, DOCS, PAGES, execute
from examples import spring
from examples.beam import sag
from tests.docs.test_docstrings import PUBLIC
from tests.goals.calibration.models import miss
from tests.helpers import BORDERLINE, ROOT, rmse
from tests.interface import flags

TEXTS = {page.relative_to(ROOT).as_posix(): page.read_text("utf-8") for page in PAGES}
MANUAL = "\n".join(TEXTS.values())
# The pages are run for their code. Which doubts their small pilots raise is not the point.
DOUBTS = ("below_nugget", "few_draws", "parametric_bootstrap", "suspect_runs", "small_pilot")
DOUBTS += ("stopped_short", "conflict")
# Optimisers end a little differently on each processor. So an output need only have this share of
# the words that are shown, in their order, and its first number may be off by this factor.
SAME_WORDS, SAME_NUMBER = 0.6, 2


def outputs(text):
    return [block["text"] for block in BLOCK.finditer(text) if block["language"] == "text"]


def assert_alike(fresh, shown):
    words = (re.findall(r"[A-Za-z]{2,}", text) for text in (fresh, shown))
    assert fresh.strip() and SequenceMatcher(None, *words, False).ratio() >= SAME_WORDS, fresh
    ours, theirs = (re.findall(r"\d+\.?\d*", text.replace(",", "")) for text in (fresh, shown))
    for number, expected in zip(map(float, ours[:1]), map(float, theirs), strict=False):
        assert expected / SAME_NUMBER <= number <= expected * SAME_NUMBER, fresh


def follow_up_comes_true(names, folder):
    assert names["before"] > 1.5 * 0.004 and 0.5 < names["after"] / 0.004 < 1.3


def the_mix_meets_its_target(names, folder):
    assert names["error"] < 1.5 * names["plan"].target and names["step"].cost <= 600


def the_better_model_is_better(names, folder):
    assert names["after"] < min(names["before"] / 3, 0.2) and (folder / "borehole.html").exists()


def the_study_meets_its_target(names, folder):
    points = beam_space().sample(500)
    runs = pd.concat(map(pd.read_csv, ["runs.csv", "stage2.csv", "stage3.csv"]))
    errors = names["model"].predict(points) - sag(points)
    assert len(runs) > 50 and abs(errors).quantile(0.95) < 0.005


def the_emulator_agrees_with_ngspice(names, folder):
    model = gpp.load("supply.json")
    points = model.bounds.sample(20, rng=5)
    assert (((model.predict(points) - names["ngspice"](points)) ** 2).mean(axis=0) < 0.03**2).all()


def the_answers_hold_the_true_chance(names, folder):
    true = names["true"]
    assert names["answer"].interval[0] < true < names["answer"].interval[1]
    assert names["step"].estimate.value == pytest.approx(true, 0.04)

    def missing(nominal):
        Y = names["bracket"](names["made_at"](*nominal).sample(20_000))
        return Y.eval("stress > 20 or sag > 36 or sag < 18 or mass > 9.2").mean()

    assert names["whole"].value == pytest.approx(missing([2.2, 3.9]), abs=0.01)
    assert missing(names["best"].x) < names["whole"].value / 2


def the_stages_find_the_true_chance(names, folder):
    (low, high), true = names["first"].interval, names["true"]
    assert low < true < high and len(names["X"]) < 100
    assert names["plan"].estimate.value == pytest.approx(true, 0.08)


def the_calibration_is_that_of_the_simulator(names, folder):
    exact = names["true"].quantile([0.05, 0.5, 0.95]).to_numpy()
    assert names["step"].stop_reason == "target" and miss(names["answer"], exact) < 0.15


def true_rmse(model, simulator, space):
    points = space.sample(2000, rng=5)
    return rmse(model, points, simulator(points))


def true_tolerance(model, simulator, space):
    points = space.sample(2000, rng=5)
    return abs(model.predict(points) - simulator(points)).quantile(0.95)


def readme_errors(names):
    runs = pd.read_csv("examples/spring.csv")
    fitted = gpp.AutoGP().fit(runs.drop(columns="position"), runs["position"])
    models = names["model"], fitted
    return [true_tolerance(one, spring.simulator, names["space"]) for one in models]


def command_line_errors(names):
    space, pilot = beam_space(), pd.read_csv("runs.csv")
    first, last = (
        gpp.AutoGP(space).fit(runs.drop(columns="sag"), runs["sag"])
        for runs in (pilot, names["runs"])
    )
    return [
        *(true_tolerance(one, sag, space) for one in (first, last)),
        true_rmse(last, sag, space),
    ]


def beam_space():
    ranges = {"span": (2, 5), "depth": (4, 8), "load": (1, 10), "frequency": (1, 20)}
    return gpp.Space({**ranges, "material": gpp.Categorical(["aluminium", "steel"])})


# For each page, the true value of every present error that it prints, in order.
PRINTED_ERROR = re.compile(
    r"(?:(?:Present error|Yours|Changed) +RMSE|Present error +95% of predictions are within"
    r"|with an RMSE of|in sag is) (\d[\d.e-]*\d)"
)
TRUE_ERRORS = {
    "README.md": readme_errors,
    "docs/tutorials/follow-up.md": lambda names: [names["before"]],
    "docs/tutorials/judge-and-improve.md": lambda n: [n["before"], n["before"], n["after"]],
    "docs/tutorials/command-line.md": command_line_errors,
    "docs/guides/random.md": lambda n: [true_rmse(n["model"], n["true_mean"], n["SPACE"])] * 2,
}
# A present error's 90% interval commonly reaches this factor to each side.
TRUE_WITHIN = 3
CLAIMS = {
    "docs/guides/fidelities.md": the_mix_meets_its_target,
    "docs/tutorials/calibration.md": the_calibration_is_that_of_the_simulator,
    "docs/tutorials/chance.md": the_stages_find_the_true_chance,
    "docs/guides/questions.md": the_answers_hold_the_true_chance,
    "docs/tutorials/program.md": the_emulator_agrees_with_ngspice,
    "docs/tutorials/follow-up.md": follow_up_comes_true,
    "docs/tutorials/judge-and-improve.md": the_better_model_is_better,
    "docs/tutorials/command-line.md": the_study_meets_its_target,
}


@pytest.mark.allow_warnings(*BORDERLINE, *DOUBTS)
@pytest.mark.parametrize("name", [name for name in TEXTS if "```python" in TEXTS[name]])
@pytest.mark.slow
def test_a_page_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch):
    if name.endswith("program.md") and not (shutil.which("ngspice") and shutil.which("cc")):
        pytest.skip("needs ngspice and a C compiler")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    fresh = execute(TEXTS[name], names, tmp_path)
    for pair in zip(outputs(fresh), outputs(TEXTS[name]), strict=True):
        assert_alike(*pair)
    drawn = re.findall(r"<!-- picture: (\S+) -->", fresh)
    assert all((tmp_path / picture).exists() for picture in drawn)
    if name in CLAIMS:
        CLAIMS[name](names, tmp_path)
    if name in TRUE_ERRORS:
        printed = map(float, PRINTED_ERROR.findall("".join(outputs(fresh))))
        for stated, true in zip(printed, TRUE_ERRORS[name](names), strict=True):
            assert true / TRUE_WITHIN < stated < true * TRUE_WITHIN, (stated, true)


def test_the_reference_has_every_public_name_once():
    listed = re.findall(r"^\.\. auto\w+:: (\S+)$", MANUAL, re.MULTILINE)
    assert sorted(listed) == sorted(PUBLIC)


def test_the_manual_names_every_option_of_a_plan_and_every_flag():
    options = {*inspect.signature(gpp.recommend_n).parameters}
    assert not [name for name in options if not re.search(rf"`{name}`|\b{name}=", MANUAL)]
    guide = TEXTS["docs/guides/command-line.md"]
    every = {flag for own in flags().values() for flag in own if flag.startswith("-")}
    assert not [flag for flag in every - {"-h", "--version"} if f"`{flag}`" not in guide]


def anchors(text):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere_and_every_picture_is_shown():
    reached = set()
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), f"{page.name}: {path}"
            assert not anchor or anchor in anchors(target.read_text("utf-8")), f"{path}#{anchor}"
            reached.add(target)
    assert {*(DOCS / "pictures").iterdir(), *PAGES[1:]} <= reached


def test_the_code_points_only_to_pages_that_exist():
    for folder in ("gp_planning", "adapters", "benchmarks", "examples"):
        for source in (ROOT / folder).rglob("*.py"):
            named = re.findall(r"docs/[\w/-]+\.md", source.read_text("utf-8"))
            assert set(named) <= set(TEXTS), source


def block(name):
    return re.search(f"<!-- begin {name} -->(.*)<!-- end {name} -->", MANUAL, re.DOTALL)[1].strip()


def test_every_place_for_a_benchmark_is_filled_and_can_be_refilled():
    page = PAGE.read_text("utf-8")
    for name in re.findall(r"<!-- begin (\S+) -->", MANUAL):
        assert block(name) and with_block(page, name, block(name)) == page
    with pytest.raises(ValueError, match="nowhere"):
        with_block(page, "nowhere", "")


def figures(name, row):
    """One row of a table of the benchmarks, by its columns' names."""
    header, *rows = (line.strip("| ").split(" | ") for line in block(name).split("\n"))
    return next(dict(zip(header, cells, strict=True)) for cells in rows if cells[0] == row)


def test_the_readmes_figures_are_the_benchmarks():
    readme = " ".join(TEXTS["README.md"].split())

    def figure(row, model="`AutoGP`"):
        return figures("budgets", row)[f"{model}, a tolerance"].split()[0]

    own, width = "Your own model", figure("Interval's width")
    solvers, recorded = (
        re.search(rf"{name} \| All \| \d+ \| (\S+)", block("emulators-sizes"))[1]
        for name in ("Solvers", "Recorded runs")
    )
    holds = [int(one) for one in re.findall(r"% \| (\d+)% \|", block("questions-intervals"))]
    runs = block("questions-study").splitlines()[-1].split(" | ")[2]
    *_, aimed, _, ratio = block("calibration-studies").strip(" |\n").split(" | ")
    for claim in (
        f"settles after about {aimed} runs for each input, which is {ratio} of",
        f"hold in {min(holds)}% to {max(holds)}% of",
        f"about {runs} runs for each input",
        f"about {solvers} times the error",
        f"{recorded} times on recorded",
        f"a factor of about {float(figure('Typical miss')):.1f},",
        f"a factor of two in {figure('Within 2×')} of cases",
        f"in {figure('Interval holds')} of those cases",
        f"typically {width} times apart",
        f"is enough in {figure('`n_safe` is enough')}, and",
        f"about {float(figure('`n_safe` / true')):.1f} times what was needed",
        f"{figure('Surely met, and not')} are called surely met",
        f"the factor is {float(figure('Typical miss', own)):.1f},",
        f"the interval holds in {figure('Interval holds', own)} of cases",
        f"the safe number is enough in {figure('`n_safe` is enough', own)}",
    ):
        assert claim in readme
