import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.image import imread
from pytest import approx

import studies
from evaluators import Analytic

SCRIPT = "<script>alert(1)</script>"
NAMED = ["--set", f"stations.1.name={SCRIPT}", "--set", f"name=$x^$ {SCRIPT}"]
BROKEN_NUMBERS = """() => {
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), broken = [];
  while (texts.nextNode())
    for (const x of texts.currentNode.data.matchAll(/-?\\d[\\d,.]*\\d( ± [\\d.]+)?( %)?/g)) {
      const range = document.createRange();
      range.setStart(texts.currentNode, x.index);
      range.setEnd(texts.currentNode, x.index + x[0].length);
      const drawn = texts.currentNode.parentElement.closest("svg");
      const lines = new Set([...range.getClientRects()].map(r => r.top));
      if (!drawn && lines.size > 1) broken.push(x[0]);
    }
  return broken;
}"""


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("the reports were not opened in a browser: Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.mark.parametrize(
    ("text", "plots"),
    [
        (
            "tune paper --qlt 0:4:1 --set targets.fill_rate.min=0.7 --set current={s=9,c=0,qlt=1}",
            6,
        ),
        ("tune paper-erlang2 --s 7:11 --c 2:6", 5),
        ("sweep paper --vary demand.rate=3,4 --vary qlt=1,2", 8),
        ("compare paper unequal --strategy local --strategy random --repeats 5 --budget 20", 4),
    ],
    ids=["targets", "simulated", "sweep", "compare"],
)
def test_a_report_in_a_browser(run, browser, text, plots):
    shown = run(text, *NAMED).out
    assert run("report last").status == 0
    page, events = browser.new_page(viewport={"width": 360, "height": 700}), []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: request.url.startswith("file:") or events.append(request))
    page.goto(Path("report.html").resolve().as_uri())
    assert page.locator(".lead p").first.bounding_box()["y"] < 200
    assert not page.evaluate(BROKEN_NUMBERS)
    page.evaluate("document.querySelectorAll('details').forEach(x => x.open = true)")
    drawn = page.locator("figure > svg").all()
    assert len(drawn) == plots
    for plot in drawn:
        assert plot.bounding_box()["width"] > 300
        assert plot.locator("path").count() > 5
    words = page.locator("body").inner_text()
    assert set(re.findall(r"\d+\.\d+", shown)) <= set(re.findall(r"\d+\.\d+", words))
    assert f"$x^$ {SCRIPT}" in page.locator("h1").inner_text()
    assert text.startswith("compare") or SCRIPT in page.locator("td").all_text_contents()
    assert page.locator("script").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert not events


def test_the_figures_show_the_true_numbers():
    result, exact = studies.tune("paper"), Analytic(studies.load("paper").line)
    figures = result.figures()
    assert {"money", "profit_map", "utilization"} < set(figures)
    cells = figures["profit_map"].axes[0].collections[0].get_array()
    assert [cells[3, 7], cells[0, 0]] == approx([exact(11, 3), exact(4, 0)])
    costs = figures["money"].axes[0].containers[-1].datavalues
    line = exact.line
    assert line.economics.unit_profit * line.rate - sum(costs) == approx(259.21400664)
    assert "<table>" in result._repr_html_()
    # A notebook asks for these, whether or not pyplot has been imported.
    assert figures._repr_html_().count("<svg") == len(figures)
    assert figures["money"]._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "options",
    [
        {"s": 3, "c": 0},
        {"set": {"economics.unit_profit": 0}, "qlt": "0:2"},
        {"set": {"targets.fill_rate.min": 1}, "s": (0, 5)},
        {"evaluator": lambda s, c, qlt: c - s - qlt, "s": (0, 3), "c": (0, 2), "qlt": "0:1:0.5"},
    ],
)
def test_unusual_runs_have_reports_too(options):
    studies.tune("paper", jobs=1, **options).report("page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert "<svg" in page
    assert not re.search(r"\bnan\b", page)


@pytest.mark.usefixtures("rough_layout")
def test_reproduce_explains_every_difference(run):
    output = run("reproduce --out paper --json").json
    notes = [row["explanation"] for table in output["tables"] for row in table["rows"]]
    assert [bool(note) for note in notes[:24]] == [k == 12 for k in range(24)]
    assert (len(notes), [note for note in notes if "not explained" in note]) == (36, [])
    for number in (2, 3, 4):
        assert imread(f"paper/figure{number}.png").std() > 0.05
        assert len(pd.read_csv(f"paper/table{number}.csv")) == 12
    slices = pd.read_csv("paper/figure3.csv").query("s in (0, 6, 11, 16)")
    # The peaks that the paper's text reads off its Figure 3.
    assert slices.loc[slices.groupby("s")["profit"].idxmax(), "c"].tolist() == [10, 4, 3, 3]
