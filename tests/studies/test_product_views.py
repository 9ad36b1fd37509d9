"""The text, the report and the exports of a line with products."""

import copy
import csv
import re
import sqlite3
from contextlib import ExitStack, closing
from dataclasses import replace
from html import unescape
from pathlib import Path
from typing import Any

import pytest

import studies
from evaluators.model.changeovers import Changeover
from evaluators.model.products import ProductLine
from studies.cli.console import _ProgressBar
from studies.commands.results import Tuned
from studies.definition.study import load_for
from studies.records import (
    DataError,
    Guarantee,
    ProductChoice,
    ProductsTuning,
    Unfinished,
)
from studies.survey.survey import survey_products
from studies.views import display, input_uncertainty
from studies.views.products import inputs as product_inputs
from tuner.compare.records import Reference
from tuner.compare.wording import _study_title
from tuner.records import Interval, Json, Record
from tuner.views.layout import Table

LONG_NAME = "Bracket_" * 12
NAMES = ["=1+1", "<b>", "$x$", LONG_NAME]
QUICK: dict[str, Any] = {"customers": 300, "warmup": 100, "jobs": 1}


def study() -> Json:
    """Return a line with two stocked products, one that is made to order and one given up."""
    today = {"s": 60, "c": 5, "lot": 30}
    products: list[Json] = [
        {"rate": 1.0, "current": today},
        {"rate": 0.7, "current": today, "size": {"low": 1, "high": 3}},
        {"rate": 0.1, "current": today, "s": 0, "c": 4, "lot": 1, "route": ["Trim"]},
        {"rate": 0.01, "current": today, "s": 0, "c": 0, "lot": 1},
    ]
    return {
        "name": "shop",
        "time_unit": "h",
        "currency": "€",
        "demand": {"join_probability": 0.7},
        "economics": {
            "unit_profit": 20,
            "holding_cost": 0.05,
            "backlog_cost": 0.2,
            "late_penalty": 5,
            "lost_sale_cost": 1,
        },
        "policy": {"qlt": 8},
        "stations": [
            {"name": "Press", "mean": 0.15, "changeover": "30 min", "changeover_cost": 4},
            {"name": "Trim", "mean": 0.1, "scrap": 0.05, "scrap_cost": 2, "machine_cost": 1},
        ],
        "products": [{"name": name, **own} for name, own in zip(NAMES, products, strict=True)],
    }


@pytest.fixture(scope="module")
def tuned() -> Tuned:
    return studies.tune(study(), budget=2500, tolerance=5, **QUICK)


@pytest.fixture
def record(tuned: Tuned) -> ProductsTuning:
    """Return a copy of the run's record, which a test may change, with a target on one product."""
    copied: ProductsTuning = tuned.record.model_copy(deep=True)
    copied.products[0].targets = {"fill_rate": "met"}
    copied.products[0].limits = {"fill_rate": {"min": 0.5}}
    return copied


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    """A narrower one would cut the long name in two."""
    monkeypatch.setenv("COLUMNS", "100")


def prose(record: Record) -> str:
    """Return the text of a record on one line."""
    return " ".join(display.text(record).split())


def table(record: Record, heading: str) -> list[dict[str, str]]:
    """Return the rows of the first table that has this heading."""
    tables = [block for block in display.blocks(record) if isinstance(block, Table)]
    found = next(block for block in tables if heading in block.header)
    cells = [[" ".join(cell.split()) for cell in row] for row in found.rows]
    return [dict(zip(found.header, row, strict=True)) for row in cells]


def test_the_text_opens_with_the_yearly_gain_and_its_interval(record: ProductsTuning) -> None:
    current = record.baselines["current"]
    assert current
    current.gain = Interval(mean=2.0, half_width=0.1)
    assert prose(record).startswith(
        "shop: Change to the policy below. It gains €17,500 ± €900 a year over today's policy."
    )
    current.gain = Interval(mean=2.0, half_width=0.002)
    assert "It gains €17,520 ± 18 a year" in prose(record)
    current.gain = Interval(mean=0.05, half_width=0.1)
    assert prose(record).startswith("shop: Keep today's policy.")
    current.products[0].metrics["fill_rate"].mean = 0.4
    assert prose(record).startswith("shop: Change to the policy below.")
    assert "Today's misses the targets." in prose(record)


def test_the_table_has_each_policy_beside_todays(record: ProductsTuning) -> None:
    rows = table(record, "stock")
    policy = record.products[0].policy
    assert rows[0] == {
        "product": "=1+1",
        "stock": f"{policy.s} (60)",
        "reorder point": f"{policy.s - policy.lot} (30)",
        "lot": f"{policy.lot} (30)",
        "backlog limit": f"{policy.c} (5)",
    }
    text = prose(record)
    assert "makes $x$ to order" in text
    assert f"gives up {LONG_NAME}" in text
    assert "quoting 8 h" in text
    record.products[2].policy.qlt = 24.0
    assert table(record, "stock")[2]["quote"] == "1 day (8 h)"


def test_a_local_guarantee_claims_only_what_was_shown(record: ProductsTuning) -> None:
    assert record.guarantee.ranges
    record.guarantee.within = 0.1
    text = prose(record)
    assert (
        "no change to one product alone that meets the targets gains more than €880 a year" in text
    )
    assert "profit to be smooth" in text
    assert "Nothing is claimed of changes to several products at once" in text
    assert "No policy" not in text
    lots = record.guarantee.ranges[1].lot
    ranges = [block for block in display.blocks(record) if isinstance(block, Table)][2]
    assert ranges.rows[1][ranges.header.index("lot")] == f"{lots.low:.0f} to {lots.high:.0f}"


def test_a_run_that_shows_nothing_claims_nothing(record: ProductsTuning) -> None:
    record.status = "infeasible"
    assert "No policy found meets the targets" in prose(record)
    assert "ranges" not in prose(record)
    record.status = "capped"
    record.guarantee = Guarantee(kind="none", within=None, confidence=0.95)
    assert "No guarantee" in prose(record)
    assert "ran out of work" in prose(record)
    assert "ranges" not in prose(record)


def test_the_text_of_many_products_shows_the_largest(record: ProductsTuning) -> None:
    first = record.products[0]
    assert record.guarantee.ranges
    record.products = [
        first.model_copy(update={"name": f"N{index}", "demand": index}) for index in range(200)
    ]
    record.products[7].targets = {"fill_rate": "too_close"}
    record.guarantee.ranges *= 50
    record.space = {f"N{index}.qlt": 8.0 for index in range(200)}
    record.baselines = {}
    assert [row["product"] for row in table(record, "stock")][:2] == ["N199", "N198"]
    assert table(record, "verdict")[0]["product"] == "N7"
    assert "export --csv writes have all 200" in prose(record)
    assert len(display.text(record).splitlines()) < 150


def test_a_narrow_terminal_loses_no_cell(
    record: ProductsTuning, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("COLUMNS", "56")
    assert max(map(len, display.text(record).splitlines())) <= 56
    text = prose(record)
    for row in table(record, "stock") + table(record, "on time"):
        assert all(cell in text for heading, cell in row.items() if heading != "product")


def test_the_csv_has_a_row_for_each_product(tuned: Tuned, tmp_path: Path) -> None:
    tuned.export(csv=tmp_path / "plan.csv", optuna=tmp_path / "trials.db")
    with (tmp_path / "plan.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["'=1+1", *NAMES[1:]]
    assert float(rows[1]["demand"]) == pytest.approx(0.7 * 2)
    for row, product in zip(rows, tuned.to_dict()["products"], strict=True):
        assert int(row["reorder_point"]) == product["policy"]["s"] - product["policy"]["lot"]
        assert (row["current_s"], row["current_reorder_point"]) == ("60", "30")
        assert float(row["fill_rate_half_width"]) == product["metrics"]["fill_rate"]["half_width"]

    (chosen,) = tuned.history.query("chosen").to_dict("records")
    assert chosen["<b>.lot"] == tuned.products["<b>"]["policy"]["lot"]
    assert tuned.policy is None
    with closing(sqlite3.connect(tmp_path / "trials.db")) as db:
        assert db.execute("SELECT count(*) FROM trials").fetchone() == (len(tuned.history),)


def test_the_terms_of_the_report_are_those_that_were_simulated(record: ProductsTuning) -> None:
    surveyed = survey_products(load_for(study(), {}, for_plugin=True), record)
    terms = dict(surveyed.terms["best"])
    forgone = terms.pop("forgone")
    assert terms == pytest.approx(record.terms)
    assert forgone < 0
    current = record.baselines["current"]
    assert current
    changeovers = current.metrics["changeover_rate"].mean
    assert surveyed.terms["current"]["changeover"] == pytest.approx(-4 * changeovers)
    saved = sum(surveyed.costs["current"]) - sum(surveyed.costs["best"])
    assert saved == pytest.approx(current.gain.mean)


def test_the_report_keeps_names_as_text(tuned: Tuned, tmp_path: Path) -> None:
    tuned.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<b>") == page.count("</b>")
    assert ">$x$</text>" in page
    text = unescape(re.sub("<[^>]*>", "", page))
    assert "The route of $x$:" in text
    assert "Press 9 min → Trim 6 min" in text
    assert "The ranges that the guarantee covers" in text
    assert not re.search("Not modelled[^.]*(products|setups|changeovers)", text)
    assert "<b>" not in tuned._repr_html_()


def test_a_matrix_of_changeovers_is_shown_from_rows_to_columns(record: ProductsTuning) -> None:
    line = load_for(study(), {}, for_plugin=True).line
    assert isinstance(line, ProductLine)
    means = tuple(tuple(float(3 * row + column) for column in range(4)) for row in range(4))
    press = replace(line.stations[0], changeover=Changeover(means=means))
    line = replace(line, stations=(press, line.stations[1]))
    (matrix,) = product_inputs.sections(record, line)[1].blocks
    assert isinstance(matrix, Table)
    assert matrix.rows[1] == ["<b>", "3 h", "-", "5 h", "6 h"]


def test_the_error_of_the_data_names_products_in_words(record: ProductsTuning) -> None:
    sources = ["<b>.size", "=1+1.demand", "$x$.times.Trim", "Press.changeover"]
    record.data_error = DataError.model_validate(
        {
            "within": 0.5,
            "confidence": 0.95,
            "profit": {"low": 40, "high": 50},
            "gain": {"low": 1, "high": 2},
            "overloaded": 0,
            "targets": {"=1+1.fill_rate": 0.1},
            "sources": [{"name": name, "n": 30, "share": 0.25} for name in sources],
            "more": {"name": sources[0], "n": 90, "within": 0.3},
            "lines": 100,
        }
    )
    # A year has 8,760 hours, and the ranges are rounded outwards.
    assert "true profit is between €350,000 and €438,000 a year." in prose(record)
    assert "current policy is between €8,700 and €17,600 a year," in prose(record)
    assert "so changing pays." in prose(record)  # and is not called safe, as a target may be missed
    text = " ".join(map(str, input_uncertainty.paragraphs(record, for_manager=True)))
    for words in (
        "order sizes for <b>",
        "gaps between orders for =1+1",
        "times at Trim for $x$",
        "changeover times at Press",
        "fill rate for =1+1",
    ):
        assert words in text


def test_one_product_has_the_guarantee_and_baselines_of_a_plain_study(tmp_path: Path) -> None:
    economics = {"unit_profit": 100, "holding_cost": 8, "backlog_cost": 8, "late_penalty": 10}
    shared = {
        "stations": [{"rate": 5, "machine_cost": 3, "holding_cost": 2}, {"rate": 6}],
        "demand": {"rate": 3, "join_probability": 0.8},
        "economics": economics,
        "policy": {"qlt": 1},
    }
    plain = studies.tune(copy.deepcopy(shared), jobs=1)
    one = shared | {"products": [{"name": "Hinge", "lot": 1}]}
    named = studies.tune(one, jobs=1)
    assert table(named.record, "gain") == table(plain.record, "gain")
    assert "This is exact: no policy earns more." in prose(named.record)
    assert plain.products == {}
    terms = survey_products(load_for(one, {}, for_plugin=True), named.record).terms["best"]
    assert {key: terms[key] for key in plain.record.terms} == pytest.approx(plain.record.terms)
    named.export(figures=tmp_path / "figures.pdf")


def test_an_evaluation_and_a_sweep_show_their_products(tmp_path: Path) -> None:
    evaluated = studies.evaluate(study(), replications=4, **QUICK)
    assert table(evaluated.record, "stock")[0]["reorder point"] == "30"
    assert evaluated.to_frame()["name"].tolist() == NAMES

    varied = {"stations.Press.changeover_cost": [4, 1]}
    swept = studies.sweep(study(), varied, budget=20, **QUICK)
    lots = [row["products"][1]["policy"]["lot"] for row in swept.to_dict()["rows"]]
    assert swept.to_frame()["<b>.lot"].tolist() == lots
    assert len(table(swept.record, "changeovers")) == 2
    assert list(swept.figures()) == ["gain", "profit", "inventory", "changeover_rate"]


def test_many_variables_flood_no_output(record: ProductsTuning) -> None:
    point = {f"P{index}.{name}": 100.0 for index in range(15) for name in ("s", "c", "qlt", "lot")}
    bar = _ProgressBar(ExitStack())
    bar.standing(point, within=0.5, tolerance=0.1)
    assert bar._standing == ("bound 0.50, aiming at 0.10", 0.2)

    reference = Reference(
        study="shop",
        policy=point,
        profit=1,
        kind="simulated",
        evaluator="compiled",
        replications=9,
        tolerance=0.1,
    )
    assert "reference of 60 variables" in _study_title(reference)

    choices = [ProductChoice(name="Hinge", policy=record.products[0].policy)] * 200
    head = {key: getattr(record, key) for key in ("version", "run", "kind", "name")}
    unfinished = Unfinished(**head, status="interrupted", products=choices, spent=9)
    assert "185 more products" in prose(unfinished)
    assert "no guarantee" in prose(unfinished)


def test_only_a_limit_far_above_the_backlog_is_said_not_to_matter(record: ProductsTuning) -> None:
    # The second limit has no room for large orders, the third is often reached, and the last is 0.
    for product, limit, mean in zip(record.products, (50, 6, 50), (0.1, 0.01, 5), strict=False):
        product.policy.c = limit
        product.metrics["backlog"] = Interval(mean=mean, half_width=0)
    assert "For =1+1, the mean backlog is far below the backlog limit" in prose(record)
    record.products[0].metrics["backlog"] = Interval(mean=0.1, half_width=1)
    assert "seldom reached" not in prose(record)
