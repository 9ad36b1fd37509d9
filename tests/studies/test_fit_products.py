"""Order histories that are read by product, by `fit` and by a study that names one."""

import json
import tomllib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest

import studies
from evaluators.model.products import ProductLine
from tuner import InputError
from tuner.records import Json

pytestmark = pytest.mark.filterwarnings("ignore::studies.DataWarning")

START = pd.Timestamp("2026-03-02")  # a Monday
# Ten days, in which 1001 has 12 items, "Big nut" 6, Clip 2 and Dowel 1.
SMALL = """\
Order,Placed,SKU,Qty
1,2026-03-02,1001,4
1,2026-03-02,1001.0,2
1,2026-03-02,Clip,1
2,2026-03-05,Big nut,3
3,2026-03-06,BIG  NUT ,3
4,2026-03-07,Big nut,-3
5,2026-03-09,Clip,1
5,2026-03-09,Dowel,1
6,2026-03-11,1001,6
"""
LINE: Json = {
    "time_unit": "d",
    "stations": [{"name": "Press", "mean": 0.001}],
    "economics": {"unit_profit": 5, "holding_cost": 0.1, "backlog_cost": 0.2, "late_penalty": 1},
    "policy": {"qlt": 2},
}


def written(folder: Path, text: str) -> Path:
    path = folder / "orders.csv"
    path.write_text(text, encoding="utf-8")
    return path


def fit(source: Any, **options: Any) -> Json:
    return studies.fit(source, orders=True, **({"unit": "d"} | options)).to_dict()


def by_name(result: Json) -> dict[str, Json]:
    return {product["name"]: product for product in result["products"]}


def items_per_day(product: Json) -> float:
    """Work out the demand that a product's tables give a study."""
    size = product["size"] or {"values": [1], "weights": [1]}
    packs = np.average(size["values"], weights=size["weights"])
    return float(packs * product["pack"] / product["best"]["mean"])


def history(days: dict[str, Any]) -> pd.DataFrame:
    """Make a history from the times of each product's orders, in days."""
    frames = [
        pd.DataFrame({"Placed": START + pd.to_timedelta(times, "D").round("s"), "SKU": name})
        for name, times in days.items()
    ]
    return pd.concat(frames, ignore_index=True)


def totals(columns: dict[str, Any], step: str = "D") -> pd.DataFrame:
    table = pd.DataFrame(columns)
    table.insert(0, "Date", pd.date_range(START, periods=len(table), freq=step))
    return table


def load(path: Path, products: list[Json] | None = None, **samples: Any) -> tuple[Any, str]:
    """Load a study that names a history, and return it with its warnings."""
    demand = {"samples": {"file": str(path), "orders": True} | samples, "join_probability": 1}
    data = LINE | {"demand": demand}
    if products:
        data["products"] = products
    with warnings.catch_warnings(record=True, action="always") as caught:
        study = studies.load(data)
    return study, "\n".join(str(warning.message) for warning in caught)


def mean_gaps(study: Any) -> dict[str, float]:
    assert isinstance(study.line, ProductLine)
    return {product.name: product.demand.mean for product in study.line.products}


def test_every_product_has_its_rate_over_the_whole_history(tmp_path: Path) -> None:
    result = fit(written(tmp_path, SMALL), product_column="SKU", order_column="Order")
    products = by_name(result)
    assert list(products) == ["1001", "Big nut", "Clip", "Dowel"]
    assert result["span"] == 10
    for name, count in {"1001": 2, "Big nut": 2, "Clip": 2, "Dowel": 1}.items():
        expected = {"distribution": "exponential", "mean": 10 / count, "unit": "d", "n": count}
        assert products[name]["best"] == expected
    assert products["1001"]["size"] == {"values": [6], "weights": [2], "n": 2}
    assert [volume["abc"] for volume in result["volumes"]] == ["A", "A", "B", "C"]
    assert result["ignored"] == {"rows: returns": "1 skipped"}


def test_hours_and_where_apply_to_each_product(tmp_path: Path) -> None:
    path = written(tmp_path, SMALL)
    result = fit(path, product_column="SKU", hours="Mon-Fri 08:00-16:00", unit="h")
    assert by_name(result)["Dowel"]["best"]["mean"] == 8 * 8
    kept = fit(path, product_column="SKU", where=["Order=1", "Order=2"])  # 2 to 5 March
    assert {name: product["mean"] for name, product in by_name(kept).items()} == {
        "1001": 2,
        "Big nut": 4,
        "Clip": 4,
    }


def test_the_spread_of_each_product_is_recovered() -> None:
    generator = np.random.default_rng(1)
    cvs = {"Random": 1.0, "Regular": 0.3, "Bursty": 2.0}
    days = {name: generator.gamma(cv**-2, cv**2, 5000).cumsum() for name, cv in cvs.items()}
    days = {name: times[times < 4000] for name, times in days.items()}
    products = by_name(fit(history(days), product_column="SKU"))
    assert products["Random"]["best"]["distribution"] == "exponential"
    for name, cv in cvs.items():
        assert products[name]["best"].get("cv", 1) == pytest.approx(cv, rel=0.1)
        assert products[name]["best"]["mean"] == pytest.approx(4000 / len(days[name]), rel=1e-3)


def test_many_products_share_each_warning() -> None:
    generator = np.random.default_rng(2)
    days = {f"Rising {number}": 300 * generator.random(400) ** 0.5 for number in range(20)}
    days |= {f"Rare {number}": 300 * generator.random(3) for number in range(20)}
    days["New"] = generator.uniform(200, 300, 100)
    messages = fit(history(days), product_column="SKU")["warnings"]
    assert len(messages) <= 4
    assert any("more has a trend" in message for message in messages)
    assert any("for 'New' begins late" in message for message in messages)


@pytest.mark.parametrize("top", [2, "2", "80%", 0.8])
def test_top_pools_the_rest_order_by_order(tmp_path: Path, top: Any) -> None:
    result = fit(written(tmp_path, SMALL), product_column="SKU", order_column="Order", top=top)
    assert list(by_name(result)) == ["1001", "Big nut", "Other"]
    pool = result["products"][-1]
    assert pool["pooled"] == ["Clip", "Dowel"]
    assert pool["size"] == {"values": [1, 2], "weights": [1, 1], "n": 2}
    assert "changeovers" in " ".join(result["notes"])


@pytest.mark.parametrize("top", [0, -1, 2.5, "120%", "many", True, "nan", "inf"])
def test_a_bad_top_is_refused(tmp_path: Path, top: Any) -> None:
    with pytest.raises(InputError, match="--top is a number of products"):
        fit(written(tmp_path, SMALL), product_column="SKU", top=top)


def test_more_products_than_a_study_takes_need_top() -> None:
    table = history({f"P{number}": [number] for number in range(202)} | {"Other": [1, 2]})
    with pytest.raises(InputError, match=r"203 products.*--top"):
        fit(table, product_column="SKU")
    names = list(by_name(fit(table, product_column="SKU", top="100%")))
    assert (len(names), names[0], names[-1]) == (200, "Other", "Other (pooled)")


def test_packs_keep_the_volume_even_of_small_orders() -> None:
    generator = np.random.default_rng(3)
    columns = {
        "Huge": generator.uniform(5_000, 30_000, 100),
        "Small": generator.uniform(0, 40, 100),
        "Once": [3] + [0] * 99,
    }
    result = fit(totals(columns))
    for name, product in by_name(result).items():
        assert product["pack"] == 100
        assert items_per_day(product) == pytest.approx(np.mean(columns[name]), rel=1e-6)


def test_totals_keep_the_variance_of_a_days_demand() -> None:
    generator = np.random.default_rng(4)
    chances = {"Daily": 1.0, "Often": 0.7, "Seldom": 0.2}
    columns = {
        name: generator.integers(40, 60, 3000) * (generator.random(3000) < chance)
        for name, chance in chances.items()
    }
    for name, product in by_name(fit(totals(columns))).items():
        size = product["size"]
        sizes = np.repeat(size["values"], size["weights"])
        # The variance rate of a renewal-reward process.
        cv = product["sd"] / product["mean"]
        variance = (sizes.var() + (sizes.mean() * cv) ** 2) / product["best"]["mean"]
        assert variance == pytest.approx(columns[name].var(), rel=0.15)


def test_falling_totals_are_reported() -> None:
    noise = np.random.default_rng(5).normal(0, 10, (2, 100))
    table = totals({"Falling": np.linspace(130, 70, 100) + noise[0], "Level": 100 + noise[1]})
    trends = [message for message in fit(table)["warnings"] if "trend" in message]
    assert len(trends) == 1
    assert "for 'Falling' has" in trends[0]


def test_only_the_products_of_a_wide_table_are_read(tmp_path: Path) -> None:
    path = written(
        tmp_path,
        "Week;Date;1001;1002;1002.1;Dead;Both;Note\n"
        "10;02.03.2026;4;;1;0;5;\n11;09.03.2026;2,5;3;0;0;5,5;fair\n12;16.03.2026;1,5;-;#REF!;0;1,5;\n"
        "Total;;8;3;1;0;12;\n",
    )
    result = fit(path)
    demand = {name: items_per_day(product) for name, product in by_name(result).items()}
    assert demand == pytest.approx({"1001": 8 / 21, "1002": 3 / 21, "1002.1": 1 / 21})
    assert set(result["ignored"]) == {"Week", "Dead", "Both", "Note"}
    assert "no quantity: 1 counted as 0, such as '#REF!'" in " ".join(result["warnings"])
    assert "two products, but may be one" in " ".join(result["warnings"])


def test_a_wide_table_is_one_demand_if_the_options_say_so(tmp_path: Path) -> None:
    table = totals({"Bolt": [4, 0, 2, 6], "Nut": [1, 1, 0, 2]})
    assert fit(table, stamp_column="Date")["products"] == fit(table)["products"]
    one = fit(table, stamp_column="Date", quantity_column="Bolt")
    assert (one["products"], one["demand"]["orders"]) == ([], 3)
    study, said = load(written(tmp_path, table.to_csv(index=False)), stamp_column="Date")
    assert not isinstance(study.line, ProductLine)
    assert "a column for each product" in said


def test_totals_with_several_rows_for_a_date_need_an_option(tmp_path: Path) -> None:
    rows = "2026-03-02,x,1,2\n2026-03-02,y,3,0\n2026-03-03,x,4,2\n2026-03-03,y,4,2\n"
    path = written(tmp_path, f"Date,Store,Total Care,Soap\n{rows}")
    with pytest.raises(InputError, match="several rows have the same date"):
        fit(path)
    assert items_per_day(by_name(fit(path, top="100%"))["Total Care"]) == 6
    assert items_per_day(by_name(fit(path, where="Store=x"))["Total Care"]) == 2.5


def test_a_list_of_orders_is_not_taken_for_totals(tmp_path: Path) -> None:
    path = written(tmp_path, SMALL)
    with pytest.raises(InputError, match="needs --stamp-column"):
        fit(path)
    with pytest.raises(InputError, match="--top needs --product-column"):
        fit(path, stamp_column="Placed", top=2)
    assert "--product-column 'SKU'" in fit(path, stamp_column="Placed")["notes"][-1]
    assert len(fit(path, stamp_column="Placed", where="SKU=Clip")["notes"]) == 1


def test_the_text_the_result_and_a_named_history_give_one_study(tmp_path: Path) -> None:
    path = written(tmp_path, SMALL.replace("Big nut", '"a""\x1b[2J]]"').replace("BIG  NUT", "Pin"))
    result = studies.fit(path, orders=True, product_column="SKU", top=3, unit="d")
    assert "\x1b" not in str(result)
    pasted = tomllib.loads(str(result))
    assert pasted == {"demand": result.demand, "products": result.products}
    assert list(result.to_frame()["name"]) == [table["name"] for table in result.products]

    pasted["demand"]["join_probability"] = 1
    named, _ = load(path, product_column="SKU", top=3)
    assert mean_gaps(named) == pytest.approx(mean_gaps(studies.load(LINE | pasted)))
    path.unlink()
    assert mean_gaps(studies.load(json.loads(json.dumps(named.portable)))) == mean_gaps(named)


def test_a_history_completes_the_products_of_a_study(tmp_path: Path) -> None:
    path = written(tmp_path, SMALL)
    listed: list[Json] = [
        {"name": " big NUT", "unit_profit": 9},
        {"name": "1001.0", "cv": 0.5},
        {"name": "New", "rate": 4},
    ]
    study, said = load(path, listed, product_column="SKU")
    assert list(mean_gaps(study).values()) == pytest.approx([5, 10 / 3, 0.25])
    assert study.line.products[0].economics.unit_profit == 9
    assert study.line.products[1].demand.cv == 0.5
    assert "does not list 'Clip' and 'Dowel', so 14.3%" in said

    study, said = load(path, [{"name": "Clip"}, {"name": "1001"}], product_column="SKU", top="80%")
    assert list(mean_gaps(study)) == ["1001", "Big nut", "Other"]
    assert "top pools 'Clip' into 'Other'" in said
    with pytest.raises(InputError, match=r"no orders for 'Clips'.*its 'Clip'\?"):
        load(path, [{"name": "Clips"}], product_column="SKU")


def test_a_study_may_list_a_few_of_very_many_products(tmp_path: Path) -> None:
    table = history({f"P{number}": [number] for number in range(300)})
    path = written(tmp_path, table.to_csv(index=False))
    study, _ = load(path, [{"name": "P7"}, {"name": "P299"}], product_column="SKU")
    assert mean_gaps(study) == pytest.approx({"P7": 300, "P299": 300})


def test_a_study_counts_in_packs_only_if_it_says_so(tmp_path: Path) -> None:
    table = totals({"Bolt": [20_000] * 4, "Nut": [1_000, 0, 0, 0]})
    path = written(tmp_path, table.to_csv(index=False))
    with pytest.raises(InputError, match=r"packs of 1,000, with .* pack = 1000 among the samples"):
        load(path)
    study, _ = load(path, pack=1000)
    assert mean_gaps(study) == pytest.approx({"Bolt": 1, "Nut": 4})


def test_a_study_says_what_its_items_products_and_customers_stand_for(tmp_path: Path) -> None:
    table = totals({"Bolt": [900] * 4, "Nut": [200] * 4, "Pin": [100] * 4})
    study, _ = load(written(tmp_path, table.to_csv(index=False)), pack=100, top=1)
    (said,) = [message for message in study.warnings if "in packs of 100," in message]
    assert "5 means 500 items" in said
    assert "'Other' pools 2 products" in said
    assert "one customer is all of a product's orders" in said

    _, said = load(written(tmp_path, SMALL), product_column="SKU", pack=1)
    assert not any(words in said for words in ("packs", "pools", "one customer"))


@pytest.mark.parametrize(
    ("label", "options", "message"),
    [
        ("Max", {}, "only summary rows"),
        ("Max", {"running": True}, "only summary rows"),
        ("Total", {"time_column": "Cut", "quantity_column": "Cut"}, "every row is labelled"),
        ("Total", {"orders": True, "stamp_column": "Cut"}, "every row is labelled"),
        ("Total", {"good_column": "Cut", "scrap_column": "Op"}, "every row is labelled"),
    ],
)
def test_a_table_of_only_summaries_is_refused(
    tmp_path: Path, label: str, options: Json, message: str
) -> None:
    path = written(tmp_path, f"Op;Cut\n{label};1.5\n{label};2.5\n{label};3.1\n")
    with pytest.raises(InputError, match=message):
        studies.fit(path, **options)


def test_where_is_blamed_only_if_it_was_given(tmp_path: Path) -> None:
    path = written(tmp_path, "Placed,Qty\n2026-03-02,\n2026-03-03,\nTotal,5\n")
    with pytest.raises(InputError, match="'Qty' is empty but for the rows that were left out"):
        fit(path, stamp_column="Placed", quantity_column="Qty")
