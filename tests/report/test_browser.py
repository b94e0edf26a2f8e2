"""Open each kind of page in Chromium, from a file."""

import os
import shutil

import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Hovers over the points of each plot that carry a name, and gives every label that appears.
HOVER = """() => [...document.querySelectorAll(".plot")].flatMap(plot =>
  plot.data.flatMap((trace, curveNumber) => (trace.text || trace.hovertext || []).map((_, pointNumber) => {
    Plotly.Fx.unhover(plot);
    Plotly.Fx.hover(plot, [{curveNumber, pointNumber}]);
    const layer = plot.querySelector(".hoverlayer");
    return layer.querySelector("a") ? "LINK" : layer.textContent;
  })))"""


@pytest.fixture(scope="module")
def browser():
    found = (shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome"))
    path = os.environ.get("COSIM_CHROMIUM") or next(filter(None, found), None)
    if not path:
        pytest.skip("no Chromium on PATH: install it, or name it in COSIM_CHROMIUM")
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.mark.parametrize("kind", ["run", "study", pytest.param("analysis", marks=pytest.mark.slow)])
def test_a_page_draws_offline_and_keeps_names_as_text(browser, kind, request, names):
    address = (request.getfixturevalue(kind).folder / "report.html").as_uri()
    page = browser.new_context(offline=True).new_page()
    errors, requests = [], []
    page.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda sent: requests.append(sent.url))
    page.goto(address)
    page.wait_for_selector("body.drawn")

    assert page.locator(".plot:has(.trace, .hm)").count() == page.locator(".plot").count() >= 5
    assert page.evaluate("window.ran") is None
    assert page.locator("script").count() == 3
    assert page.locator("a:not(nav a)").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    # A long name is wrapped at a space, which is then lost.
    written = page.locator("td, summary").all_text_contents()
    drawn = "".join(page.locator(".legendtext, .ytick").all_text_contents()).replace(" ", "")
    hovered = "".join(page.evaluate(HOVER)).replace(" ", "")
    for name in names[: 4 if kind == "study" else None]:
        assert name in written
        assert name.replace(" ", "") in drawn
        assert name.replace(" ", "") in hovered
    if kind == "analysis":  # Five of its fifteen bars have an unknown bound, and so no whisker.
        assert page.locator("[data-key=bar] path.xerror").count() == 10
    assert "LINK" not in hovered
    assert errors == []
    assert requests == [address]
    page.context.close()
