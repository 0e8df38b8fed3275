"""The pictures show the stored numbers, and stay readable with long names and many of them."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

import gp_planning as gpp
from gp_planning._report.figures import label
from gp_planning.kernels import SquaredExponential
from tests.helpers import BORDERLINE, allow_warnings, fit, sobol, wavy

pytestmark = pytest.mark.allow_warnings(*BORDERLINE)
NAMES = [f"ventricular_channel_conductance_scale_factor_{k:02d}_[mS/uF]" for k in range(30)]
OUTPUTS = ["peak isometric active tension at steady state [kPa]", "duration_at_90%", "_third"]
U = sobol(64, 30)
X = pd.DataFrame(1000 * U, columns=NAMES)
Y = pd.DataFrame(
    np.column_stack([wavy(U[:, [21, 7]]), 3 * U[:, 7] + np.sin(3 * U[:, 29]), U[:, 21] ** 2]),
    columns=OUTPUTS,
)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def wide():
    """Results for 30 inputs and three outputs, all with long names."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF

    lengths = np.where(np.isin(np.arange(30), [7, 21, 29]), 500.0, 1e5)
    model = GaussianProcessRegressor(RBF(lengths, "fixed"), alpha=1e-8, normalize_y=True).fit(X, Y)
    with allow_warnings(*BORDERLINE, "small_pilot", "unscaled_inputs", "unresolved_spectrum"):
        return {
            "plan": gpp.recommend_n(model, nrmse=0.002, quick=True, budget=100, X=X, y=Y),
            "diagnosis": gpp.diagnose(model, X=X, y=Y),
            "effects": gpp.main_effects(model, n_points=8, output=1, X=X, y=Y),
        }


def assert_readable(figure):
    """Every panel keeps a fair size, and with its labels overlaps no other and is not cut off."""
    figure.draw_without_rendering()
    boxes = [ax.get_tightbbox(for_layout_only=True) for ax in figure.axes]
    assert not [1 for a, b in combinations(boxes, 2) if a.padded(-1).overlaps(b.padded(-1))]
    for ax in figure.axes:
        assert min(ax.get_window_extent().size) > 1.3 * figure.dpi
        for text in (ax.xaxis.label, ax.yaxis.label, ax.title):
            corners = text.get_window_extent().corners()
            assert not text.get_text() or figure.bbox.padded(1).count_contains(corners) == 4


@pytest.mark.parametrize("name, count", [("plan", 3), ("diagnosis", 9), ("effects", 12)])
@pytest.mark.slow
def test_a_whole_picture_has_a_readable_panel_for_each_part(wide, name, count):
    ax = wide[name].plot()
    assert ax is ax.figure.axes[0] and len(ax.figure.axes) == count
    assert_readable(ax.figure)


@pytest.mark.parametrize("name", ["plan", "diagnosis", "effects"])
@pytest.mark.slow
def test_a_users_axes_gets_one_panel_and_its_figure_nothing_else(wide, name):
    left, right = Figure().subplots(1, 2)
    assert wide[name].plot(ax=left) is left and left.has_data() and not right.has_data()
    assert left.figure.axes == [left, right] and not plt.get_fignums()


@pytest.mark.slow
def test_a_plan_shows_each_output_and_the_budget(wide):
    plan = wide["plan"]
    panels = plan.plot().figure.axes
    together = plan.plot(Figure().subplots())
    assert len([text for text in together.get_legend().texts if ": " in text.get_text()]) == 3
    for part in plan.per_output:
        (ax,) = (ax for ax in panels if ax.get_title().startswith(label(part.output)))
        lines = {line.get_label(): line for line in ax.lines}
        drawn = lines["Forecast"].get_ydata()[: len(part.curve.n)]
        assert np.array_equal(drawn, part.curve.error, equal_nan=True)
        assert lines["Budget, 100 runs"].get_xdata()[0] == 100


def test_a_far_budget_is_in_view():
    plan = gpp.recommend_n(SquaredExponential([1, 2]), rauv=0.05, budget=300)
    ax = plan.plot()
    assert ax.get_xlim()[1] > 300 and ax.get_ylim()[0] < plan.budget_error


@pytest.mark.allow_warnings("small_pilot", "below_nugget", "out_of_reach", "unresolved_spectrum")
@pytest.mark.parametrize("n, noise, nrmse", [(24, 0, 0.01), (8, 0, 0.05), (30, 0.1, 0.1)])
def test_the_band_covers_little_of_the_picture(n, noise, nrmse):
    P = sobol(n, 2)
    y = wavy(P) + noise * np.random.default_rng(0).standard_normal(n)
    ax = gpp.recommend_n(fit(P, y, nugget=bool(noise)), nrmse=nrmse, quick=True).plot()
    assert any("band" in name for name in ax.get_legend_handles_labels()[1])
    probes = ax.transAxes.transform(sobol(1024, 2))
    for band in (shape for shape in ax.collections if "band" in shape.get_label()):
        outline = Path(ax.transData.transform(band.get_paths()[0].vertices))
        assert outline.contains_points(probes).mean() < 0.27


def test_a_diagnosis_draws_its_error_bars_residuals_worst_runs_and_inputs(wide):
    check = wide["diagnosis"].per_output[1]
    scatter, residuals, inputs = check.plot().figure.axes
    bars = np.array(scatter.collections[0].get_segments())
    assert bars[:, 0, 0] == pytest.approx(check.observed)
    assert bars[:, 1, 1] == pytest.approx(check.predicted_high.clip(*scatter.get_ylim()))
    assert any(np.array_equal(line.get_ydata(), check.standardised) for line in residuals.lines)
    for ax in (scatter, residuals):
        assert [t.get_text() for t in ax.texts] == [
            f"row {worst.run}" for worst in check.worst_runs
        ]
    assert scatter.texts[0].xy[0] == Y.iloc[check.worst_runs[0].run, 1]
    assert "07" in inputs.get_yticklabels()[0].get_text() and "20 more" in inputs.get_xlabel()


def test_main_effects_are_in_each_inputs_own_units():
    space = gpp.Space({"flow": gpp.Log(1e-3, 10), "wood": gpp.Categorical(["oak", "ash", "elm"])})
    P = space.sample(24)
    y = np.log(P["flow"]) + P["wood"].map({"oak": 3, "ash": 0, "elm": 1}).astype(float)
    some = gpp.Space({"flow": gpp.Log(1e-3, 10), "wood": gpp.Categorical(["oak", "elm"])})
    effects = gpp.main_effects(gpp.AutoGP(space).fit(P, y), bounds=some)
    flow, wood = effects.plot().figure.axes
    assert flow.get_xscale() == "log" and np.array_equal(flow.lines[0].get_xdata(), effects.x[0])
    assert flow.collections[0].get_paths()[0].vertices[:, 1].max() == effects.high[0].max()
    assert [text.get_text() for text in wood.get_xticklabels()] == ["elm", "oak"]
    assert np.diff(wood.lines[0].get_ydata()) == pytest.approx([2], abs=0.05)
    assert flow.get_ylim() == wood.get_ylim()


def test_a_design_shows_the_pairs_that_matter_with_old_and_new_apart(wide):
    new = X[:9][NAMES[::-1]] / 2
    ax = gpp.plot_design(X, new=new, model=wide["diagnosis"])
    figure, shown = ax.figure, [NAMES[21], NAMES[7]]
    assert len(figure.axes) == 10 and "5 of 30" in figure.get_suptitle()
    for dots, table in zip(ax.collections, (X, new), strict=True):
        assert np.array_equal(dots.get_offsets(), table[shown])
    assert [text.get_text() for text in figure.legends[0].texts] == ["64 runs in hand", "9 new"]
    assert_readable(figure)


def test_a_model_ranks_the_inputs_of_a_design_whatever_their_order():
    P = pd.DataFrame(sobol(20, 3), columns=list("abc"))
    model = fit(P, 5 * P["c"] + np.sin(3 * P["a"]))
    ax = gpp.plot_design(P[["b", "a", "c"]], Figure().subplots(), model=model)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("c", "a")


def test_a_design_never_leaves_inputs_out_silently():
    ax = gpp.plot_design(U, Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x0", "x1") and "2 of 30" in ax.get_title()
    assert "first 5 of 30" in gpp.plot_design(U).figure.get_suptitle()
    assert gpp.plot_design(U, columns=[4, "x9"]).get_ylabel() == "x9"
    assert not gpp.plot_design(U[:, :3]).figure.get_suptitle()


@pytest.mark.parametrize(
    "points", [U[:1, :2], U[:, 0], np.ones((3, 2)), [[1, 2], [3, 4]], U[:0, :2]]
)
@pytest.mark.slow
def test_every_point_of_a_small_design_is_drawn_in_view(points):
    for new in (None, points, np.array(points)[:0]):
        ax = gpp.plot_design(points, new=new)
        ax.figure.draw_without_rendering()
        drawn = np.concatenate([dots.get_offsets() for dots in ax.collections])
        given = np.array(points if new is None else np.concatenate([points, new]))
        if given.ndim == 1:  # A lone input is drawn against the order of the runs.
            given = np.column_stack([given, np.arange(len(given)) + 1])
        assert np.array_equal(drawn, given)
        assert ax.viewLim.count_contains(drawn) == len(given)


def test_a_design_leaves_the_title_and_scales_of_a_users_axes_alone():
    points, ax = 10 ** (6 * U[:, :3]), Figure().subplots()
    ax.set(title="Mine", yscale="log")
    gpp.plot_design(points, ax)
    assert (ax.get_title(), ax.get_xscale(), ax.get_yscale()) == ("Mine", "linear", "log")
    assert gpp.plot_design(points).get_xscale() == "log"


def test_new_points_with_only_some_levels_keep_their_places():
    old = pd.DataFrame({"x": [0.1, 0.5], "wood": ["ash", "oak"]})
    ax = gpp.plot_design(old, new=pd.DataFrame({"wood": ["oak"], "x": [0.9]}))
    assert ax.collections[1].get_offsets().tolist() == [[0.9, 1]]


@pytest.mark.parametrize(
    "options, words",
    [
        ({"new": U[:, :2]}, "new has 2 columns"),
        ({"columns": ["nothing"]}, "does not name inputs"),
        ({"model": SquaredExponential([1] * 30)}, "bare kernel"),
        ({"model": fit(U[:8, :2], U[:8, 0])}, "model's own columns"),
    ],
)
def test_a_design_refuses_what_does_not_fit_it(options, words):
    with pytest.raises(gpp.PlanningError, match=words):
        gpp.plot_design(U, **options)
    assert not plt.get_fignums()


def test_long_names_keep_their_ends_and_their_width():
    for width, lines in ((22, 2), (34, 1), (34, 2)):
        short = [label(name, width, lines) for name in [*NAMES, "x" * 200]]
        assert len(set(short)) == 31
        assert max(len(line) for name in short for line in name.splitlines()) <= width
