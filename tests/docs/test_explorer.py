"""The explorer and the saved page, in headless Chromium."""

import shutil
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import gp_planning as gpp
from tests.helpers import BORDERLINE, ROOT, fit, sobol, wavy

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on the PATH"),
]
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@pytest.fixture(scope="module")
def page():
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        yield browser.new_page()
        browser.close()


@pytest.fixture
def explorer():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = subprocess.Popen([sys.executable, ROOT / "examples/explorer.py", "--port", str(port)])
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0 or server.poll() is not None:
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()


def test_the_explorer(page, explorer):
    page.goto(explorer)
    expect(page.locator("#size_text")).to_contain_text("at least 21 runs")
    expect(page.locator("#size_plot img")).to_be_visible()
    page.fill("#theta", "1, oops")
    expect(page.locator("#size_text .alert")).to_contain_text("must be numbers")
    page.fill("#theta", "1")
    page.select_option("#family", "matern")
    page.get_by_label("Error for a budget").check()
    expect(page.locator("#size_text")).to_contain_text("below 0.128")
    page.get_by_role("tab", name="Sample paths").click()
    expect(page.locator("#paths_plot img")).to_be_visible()
    page.get_by_role("tab", name="Robust size").click()
    expect(page.locator("#robust_note")).to_contain_text("lower bound")
    page.fill("#ranges", "1:1")
    expect(page.locator("#robust_text")).to_contain_text("at least 112 runs")
    page.fill("#ranges", "2:1")
    expect(page.locator("#robust_text .alert")).to_contain_text("entry 1 must be low:high")
    page.fill("#ranges", "1:2")
    page.fill("#quantile", "2")
    expect(page.locator("#robust_text .alert")).to_contain_text("Quantile must be")
    page.set_viewport_size({"width": 340, "height": 700})
    page.reload()
    expect(page.locator("#size_plot img")).to_be_visible()
    expect(page.locator("#theta")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


@pytest.mark.allow_warnings(*BORDERLINE)
def test_a_saved_plan_is_one_page_with_names_as_text(page, tmp_path):
    name, X = "<script>document.title='x'</script> $a$", sobol(20, 2)
    frame, y = pd.DataFrame(X, columns=[name, "b & c"]), pd.Series(wavy(X), name='"><b>$\\cost$')
    gpp.recommend_n(fit(frame, y), X=frame, y=y).to_html(tmp_path / "plan.html")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "plan.html").as_uri())
    assert name in page.inner_text("body") and y.name in page.title()
    assert (
        page.locator("script, b").count() == 0
        and page.evaluate("document.images[0].naturalWidth") > 500
    )
    assert [url for url in requests if not url.startswith("data:")] == [page.url]


@pytest.mark.allow_warnings(*BORDERLINE)
@pytest.mark.parametrize("width", [320, 1200])
def test_the_whole_report_fits_a_phone_and_a_desk(page, tmp_path, width):
    X = pd.DataFrame(sobol(20, 2), columns=["a_very_long_name_" * 6, "b"])
    Y = pd.DataFrame({"another_long_name_" * 5: wavy(X), "z": X["b"] ** 3})
    model, runs = fit(X, Y), {"X": X, "y": Y}
    gpp.recommend_n(model, nrmse=0.01, quick=True, **runs).to_html(
        tmp_path / "all.html",
        diagnosis=gpp.diagnose(model, **runs),
        improvement=gpp.improve(model, nrmse=0.01, quick=True, **runs),
    )
    page.set_viewport_size({"width": width, "height": 700})
    page.goto((tmp_path / "all.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    widths = page.evaluate("[...document.images].map(image => image.width)")
    assert len(widths) >= 8 and 270 <= min(widths) <= max(widths) <= 520
