"""A table is taken for times only where nothing speaks against it, and nothing is guessed."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lines import study
from pytest import approx

import studies
from tuner import InputError

pytestmark = pytest.mark.filterwarnings("ignore::studies.DataWarning")

SPAN = {"start_column": "From", "end_column": "To", "unit": "min"}
BY_DAY = {"stops": True, "start_column": "Day", "time_column": "Minutes", "unit": "min"}
ORDERS = {"orders": True, "stamp_column": "Day", "quantity_column": "Qty"}


def fit(text, **options):
    Path("t.csv").write_text(text, encoding="utf-8")
    return studies.fit("t.csv", **options).to_dict()


def means(result):
    return {at["name"]: approx(at["mean"]) for at in result["stations"]}


def said(result):
    return " ".join(result["warnings"])


def table(header, rows):
    return "\n".join([header, *rows])


def days(count, step=1):
    return pd.date_range("2026-05-04", periods=count, freq=f"{step}D").strftime("%Y-%m-%d")


@pytest.mark.parametrize(
    ("text", "look"),
    [
        ("After,Red,Blue,White\nRed,5,20,90\nBlue,25,5,80\nWhite,10,15,5\n", "matrix"),
        ("Setup,to X,to Y,to Z\nX,0,20,90\nY,25,-,80\nZ,10,15,0\n", "matrix"),
        ("Article,2022,2023,2024\nBolt,410,380,395\nNut,77,91,64\n", "column for each"),
        ("Article,Jan,Feb,Mar\nBolt,410,380,395\nNut,77,91,64\n", "column for each"),
        ("Article,2026-05-04,2026-05-05\nBolt,410,380\nNut,77,91\n", "column for each"),
        ("Article,Week 1,Week 2\nBolt,410,380\nNut,77,91\n", "column for each"),
        ("Jahr,Bolzen\n2021,410\n2022,380\n2023,395\n", "numbers in 'Jahr'"),
        ("Jahr,Monat,Tag,Minuten\n2026,1,5,30\n2026,1,19,50\n", "numbers in 'Jahr'"),
        ("Datum,Bolzen\n46083,410\n46084,380\n46087,395\n", "numbers in 'Datum'"),
        ("Year,Bolt\n2021,410\n2022,380\n2023,395\n", "row for each"),
        ("Periode,Bolt\n2026-01,410\n2026-02,380\n2026-03,395\n", "row for each"),
        (
            table("Tag,Bolt,Nut", (f"{x},4{k % 3},{k % 2 * 7}" for k, x in enumerate(days(9)))),
            "row",
        ),
        (table("Day,Cell,Minutes,Cause", (f"{x},C1,12,Jam" for x in days(4))), "log of stops"),
        ("Region,Units sold,Revenue\nEast,41,900\nWest,35,720\n", "ledger"),
    ],
)
def test_what_is_plainly_no_sheet_of_times_is_refused(text, look):
    with pytest.raises(InputError, match=f"(?s)looks like [^\n]*{look}.*understood as.*--orders"):
        fit(text)


def test_a_dated_sheet_is_read_with_its_other_readings_named():
    text = table("Day,Bolt,Nut", (f"{x},{40 + k % 2 * 4},7" for k, x in enumerate(days(6))))
    assert means(fit(text)) == {"Bolt": 42, "Nut": 7}
    assert re.search("--orders.*--stops", said(fit(text)))
    assert "--orders" not in said(fit(text, column="Bolt"))
    assert "--orders" not in said(fit(text.replace("Bolt,Nut", "Bolt (s),Nut (s)")))


@pytest.mark.parametrize(
    "text",
    [
        "No,1,2,3\n1,5,8,6\n2,6,9,7\n3,7,7,8\n",
        "Part,S1,S2,S3\nP1,5,8,6\nP2,6,9,7\nP3,7,7,8\n",
        "By,Station 1,Station 2,Station 3\nAnn,5,8,6\nBo,6,9,7\nCy,7,7,8\n",
    ],
)
def test_numbered_stations_stay_in_their_columns(text):
    assert list(means(fit(text)).values()) == [6, 8, 7]


@pytest.mark.parametrize("cycle", ["Time {}", "Zeit {}", "{}. Messung", "Toma{}", "{}"])
@pytest.mark.parametrize("extra", ["", "Zuschlag"])
def test_cycles_across_are_only_the_numbered_columns(cycle, extra):
    header = ",".join(["Vorgang", *(cycle.format(k) for k in range(1, 5)), extra])
    rows = ["Falten,4,5,4,7,", "Kleben,30,32,28,34,"]
    text = table(header, (row + "15" if extra else row for row in rows))
    with pytest.raises(InputError, match=f"(?s)--stations-in rows.*{extra}"):
        fit(text)
    turned = fit(text, stations_in="rows")
    assert means(turned) == {"Falten": 5, "Kleben": 31}
    assert extra in said(turned)
    assert means(fit(text.replace("Vorgang", "Operation"))) == means(turned)


def test_rows_with_names_of_their_own_are_doubted():
    assert "--stations-in rows" in said(fit("Task,Took\nFold,4\nGlue,30\nPack,9\n"))


def test_stations_in_rows_may_have_numbers_and_their_cycles_letters():
    text = "Op,1,2,3,4\n10,4,5,4,7\n20,50,52,48,50\n"
    assert means(fit(text, stations_in="rows")) == {"10": 5, "20": 50}
    text = "Operation,Time A,Time B\nFold,4,6\nGlue,48,52\n"
    assert means(fit(text, stations_in="rows")) == {"Fold": 5, "Glue": 50}


@pytest.mark.parametrize("comma", ["，", ","])
def test_full_width_commas_part_the_columns(comma):
    assert means(fit(f"切断，溶接\n8{comma}14\n10{comma}16\n")) == {"切断": 9, "溶接": 15}


def test_cycles_may_run_backwards():
    result = fit("Time 3,Time 2,Time 1,Operation\n6,2,1,Fold\n7,4,4,Glue\n")
    assert [at["best"]["samples"] for at in result["stations"]] == [[1, 2, 6], [4, 4, 7]]


def test_a_row_of_units_may_repeat_a_unit_or_have_a_dash():
    text = "Part,Cut (min),Weld\n,min,-\nP1,3,40\nP2,7,44\n"
    assert means(fit(text)) == {"Cut": 300, "Weld": 42}


def test_cycles_across_keep_their_unit_and_name_their_last_column():
    text = "Operation,Obs 1 (min),Obs 2 (min),Obs 3 (min)\nFold,1,2,6\nGlue,4,4,7\n"
    assert means(fit(text)) == {"Fold": 180, "Glue": 300}
    text = "Op,early,late,extra\nFold,1,2,6\nGlue,4,4,7\n"
    assert "up to 'extra'" in said(fit(text, stations_in="rows"))


@pytest.mark.parametrize(
    "text",
    [
        "Received,Article,Quantity\n2026-05-04,3100452M,20\n2026-05-05,3100460M,45\n",
        "Began,Ended,Reason\n2026-05-04 08:00,2026-05-04 08:20,Jam downtime\n",
        "zeitpunkt,platz,ereignis\n04.05.2026 08:00,Säge,an\n04.05.2026 08:07,Säge,aus\n",
    ],
)
def test_a_refusal_shows_the_columns_and_each_layout_but_picks_none(text):
    with pytest.raises(InputError) as caught:
        fit(text)
    shown, layouts = str(caught.value).split("Say what it holds")
    names = text.splitlines()[0].split(",")
    assert all(f"\n  {name} " in shown for name in names)
    assert re.search(f"{names[0]} +dates", shown)
    assert "   text: " in shown
    assert "durations" not in shown
    assert "--" not in shown
    assert all(x in layouts for x in ("--orders", "--stops", "--events", "--time-column"))


@pytest.mark.parametrize(
    "options",
    [
        {"quantity_column": "Made", "good_column": "Good"},
        {"quantity_column": "Made", "scrap_column": "Bad"},
        {"good_column": "Good", "scrap_column": "Bad"},
    ],
)
def test_counts_give_the_scrap_of_all_parts(options):
    text = "Press,Made,Good,Bad\nA,100,90,10\nB,50,50,0\nA,400,390,10\nA,,7,\nTotal,550,530,20\n"
    result = fit(text, station_column="Press", **options)
    assert {x["name"]: x["best"] for x in result["scrap"]} == {
        "A": {"value": 0.04, "n": 500},
        "B": {"value": 0, "n": 50},
    }
    assert "1 skipped, such as row 5" in said(result)


def test_printed_scrap_runs_in_a_study_and_swapped_columns_are_refused(run):
    Path("t.csv").write_text("Made,Good\n100,90\n400,390\n")
    printed = tomllib.loads(run("fit t.csv --quantity-column Made --good-column Good").out)
    assert studies.load(study([{"rate": 6} | printed])).line.stations[0].scrap == 0.04
    assert "right ones" in run("fit t.csv --quantity-column Good --good-column Made").err


def test_large_orders_are_counted_in_packs_and_none_of_the_demand_is_lost():
    sizes = [20_040, 20_040, 20_040, 20_040, 115_040]
    text = table("Day,Qty", (f"{x},{size}" for x, size in zip(days(5, 7), sizes, strict=True)))
    for pack, options in ((100, {}), (40, {"pack": 40})):
        demand = fit(text, **ORDERS, **options)["demand"]
        assert demand["pack"] == pack
        assert pack * np.dot(demand["size"]["values"], demand["size"]["weights"]) == sum(sizes)
    assert "packs of 100" in said(fit(text, **ORDERS))
    samples = {"file": "t.csv", "stamp_column": "Day", "quantity_column": "Qty"}
    with pytest.raises(InputError, match="packs of 100"):
        studies.load(study([6], {"samples": samples}, time_unit="h"))
    packed = studies.load(study([6], {"samples": samples | {"pack": 100}}, time_unit="h"))
    assert packed.line.sizes.mean == approx(np.mean(sizes) / 100)


@pytest.mark.parametrize(("hours", "first"), [("08:00-10:00", 8), ("23:00-01:00", 23)])
def test_a_log_of_a_few_days_is_named_and_can_count_only_those(hours, first):
    starts = [
        pd.Timestamp(day) + pd.Timedelta(hours=first, minutes=15 * k)
        for day in days(4, 21)
        for k in range(8)
    ]
    text = table("From,To", (f"{x},{x + pd.Timedelta(minutes=5)}" for x in starts))
    options = SPAN | {"stops": True, "hours": f"Mon-Fri {hours}"}
    assert "--logged-days" in said(fit(text, **options))
    (one,) = fit(text, logged_days=True, **options)["breakdowns"]
    assert (one["uptime"]["mean"], one["repair"]["mean"]) == approx((10, 5))


def test_a_day_is_logged_if_any_station_has_a_row_on_it():
    text = "Machine,Day,Minutes\nA,2026-05-04,20\nB,2026-05-11,5\nA,2026-05-20,40\n"
    options = BY_DAY | {"station_column": "Machine", "column": "A", "logged_days": True}
    assert fit(text, **options)["breakdowns"][0]["uptime"]["mean"] == approx((3 * 1440 - 60) / 2)


@pytest.mark.parametrize("stray", ["2026-01-04", "2027-03-30"])
@pytest.mark.parametrize("options", [BY_DAY, {"orders": True, "stamp_column": "Day"}])
def test_a_date_that_stands_apart_is_named(stray, options):
    rows = [f"{x},20" for x in days(70, 3)]
    assert "nothing happens" not in said(fit(table("Day,Minutes", rows), **options))
    assert f"row 72 ({stray})" in said(fit(table("Day,Minutes", [*rows, f"{stray},20"]), **options))


def test_stops_at_random_get_no_warning_of_holes():
    rng = np.random.default_rng(0)
    for count in [8, 20, 100] * 5:
        at = pd.Timestamp("2026-05-04") + pd.to_timedelta(rng.integers(0, 200, count), unit="D")
        result = studies.fit(pd.DataFrame({"Day": at, "Minutes": 20}), **BY_DAY).to_dict()
        assert not re.search("nothing happens|--logged-days", said(result))


@pytest.mark.parametrize(
    ("header", "start"),
    [("Year,Month,Day", "Day"), ("Year,Month,Day", "Year"), ("Jahr,Monat,Tag", "Jahr,Monat,Tag")],
)
def test_a_date_in_three_columns(header, start):
    rows = ["2026,1,5,30", "2026,1,19,50", "2026,Feb,3,20", "2026,2,24,60", "2026,3,9,40"]
    text = table(f"{header},Minutes", rows)
    (one,) = fit(text, **BY_DAY | {"start_column": start})["breakdowns"]
    assert (one["n"], one["repair"]["mean"]) == (5, 40)
    assert one["uptime"]["mean"] == approx((64 * 1440 - 200) / 5)


def test_clocks_take_a_date_in_three_columns_and_a_lone_day_is_refused():
    text = "Year,Month,Day,From,To\n2026,1,31,09:00,09:10\n2026,2,1,09:10,09:40\n"
    assert fit(text, stops=True, **SPAN)["breakdowns"][0]["uptime"]["mean"] == 1440
    with pytest.raises(InputError, match="Year,Month,Day"):
        fit("Month,Day,Minutes\n1,5,30\n2,3,20\n", **BY_DAY)


@pytest.mark.parametrize(
    "header", ["切削(分)", "절단[분]", "Резка (мин)", "Cut【分】", "Cut (dk) 2", "Cut (x10) (s)"]
)
def test_a_bracket_that_is_not_understood_is_named(header):
    inside = re.search(r"[(\[【](\w+)", header)[1]
    assert f"{inside!r} is no known unit" in said(fit(f"{header}\n3\n7\n"))


def test_a_bracket_on_a_quantity_or_a_stamp_is_named():
    text = "Day (UTC),Qty (1000s)\n2026-05-04,3\n2026-05-06,5\n"
    assert re.findall(r"'(\w+)' is no known unit", said(fit(text, **ORDERS))) == ["UTC", "1000s"]


@pytest.mark.parametrize("header", ["Cut（min）", "Cut ［ｍｉｎ］", "Cut【min】", "Cut\n（min）"])
def test_full_width_characters_are_read(header):
    assert means(fit(f"{header}\n３\n７．０\n")) == {"Cut": 300}


@pytest.mark.parametrize("per_second", [1, 1000])
def test_unix_times_follow_the_hours_of_the_time_zone(per_second):
    starts = [pd.Timestamp(f"{x} 15:00", tz="America/Los_Angeles").timestamp() for x in days(3)]
    text = table("From,To", (f"{x * per_second:.0f},{(x + 1800) * per_second:.0f}" for x in starts))
    options = SPAN | {"stops": True, "hours": "Mon-Fri 08:00-16:00"}
    (one,) = fit(text, timezone="America/Los_Angeles", **options)["breakdowns"]
    assert (one["repair"]["mean"], one["uptime"]["mean"]) == approx((30, 450))


@pytest.mark.parametrize("never", ["9999-12-31 23:59:59", "2999-01-01 00:00", "1900-01-01 00:00"])
@pytest.mark.parametrize("zone", [None, "America/Los_Angeles"])
def test_a_stop_that_ends_never_has_not_ended(never, zone):
    rows = [f"{x} 09:00,{never if k > 3 else x + ' 09:30'}" for k, x in enumerate(days(8))]
    (one,) = fit(table("From,To", rows), stops=True, timezone=zone, **SPAN)["breakdowns"]
    assert (one["n"], one["not_ended"], one["repair"]["mean"]) == (4, 4, 30)


@pytest.mark.parametrize("hours", [None, "Sun 00:00-12:00"])
def test_a_span_in_the_hour_that_repeats_is_read(hours):
    rows = ["2026-10-25 02:10,2026-10-25 02:30", "2026-10-25 02:50,2026-10-25 02:10"]
    rows += ["2026-10-25 01:50,2026-10-25 02:10", "2026-10-25 02:50,2026-10-25 03:10"]
    result = fit(table("From,To", rows), timezone="Europe/Berlin", hours=hours, **SPAN)
    assert result["stations"][0]["n"] == 4
    assert result["stations"][0]["best"]["mean"] == 20
    assert "change of clocks" in said(result)


@pytest.mark.parametrize("way", [1, -1])
def test_the_order_of_a_log_shows_which_pass_of_the_hour_a_stamp_is_in(way):
    at = pd.date_range("2026-10-25 00:10", periods=12, freq="25min", tz="Europe/Berlin")
    text = table("At", at.strftime("%Y-%m-%d %H:%M")[::way])
    demand = fit(text, orders=True, stamp_column="At", timezone="Europe/Berlin")["demand"]
    assert (demand["orders"], demand["mean"], demand["sd"]) == (12, 1500, 0)
