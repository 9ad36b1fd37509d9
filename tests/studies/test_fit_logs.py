"""Order histories, downtime logs, lots and events."""

import re
import shlex
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lines import line, study
from pytest import approx

import studies
from evaluators.simulation.streams import Streams
from evaluators.simulation.timetable import Timetable
from tuner import InputError

pytestmark = pytest.mark.filterwarnings("ignore::studies.DataWarning")

MONDAY = pd.Timestamp("2026-03-16")
WEEKDAYS = "Mon-Fri 08:00-16:00"
FILES = {
    "orders": """SaleNo,Placed,BuyerID,Qty,NetPrice
9001,2026-03-19 09:00,512,4,10.5
9001,2026-03-19 09:00,512,2,11.25
9004,2026-03-19 13:00,377,1,9.75
9005,2026-03-20 10:00,512,-3,10.5
9007,2026-03-20 15:00,640,5,12.5
9007,2026-03-20 15:00,640,1,8.25
9010,2026-03-23 10:00,218,3,9.5
""",
    "stops": """Machine,Stopped,Restarted
Drill,2026-03-20 09:00,2026-03-20 09:30
Drill,2026-03-20 09:20,2026-03-20 09:40
Drill,2026-03-20 11:00,2026-03-20 11:10
Drill,2026-03-20 11:10,2026-03-20 11:10
Drill,2026-03-20 15:50,2026-03-23 08:20
Drill,2026-03-23 12:00,
""",
    "lots": """Machine,Begin,Finish,Good Qty
Press,2026-03-20 08:00,2026-03-20 09:00,10
Press,2026-03-20 10:00,2026-03-20 10:20,0
Press,2026-03-20 15:00,2026-03-23 10:00,40
""",
    "events": """Job,Station,Event,Stamp
A,Saw,enter,2026-03-16 08:00:00
B,Saw,enter,2026-03-16 08:00:30
B,Saw,leave,2026-03-16 08:01:00
A,Saw,leave,2026-03-16 08:02:00
A,Bore,enter,2026-03-16 08:02:00
A,Bore,leave,2026-03-16 08:02:00
B,Bore,enter,2026-03-16 08:03:00
B,Bore,leave,2026-03-16 08:03:50
""",
    "states": """Machine,State,Since
Drill,Running,2026-03-16 08:00
Drill,Down,2026-03-16 09:00
Mill,Running,2026-03-16 09:05
Drill,Running,2026-03-16 09:20
Drill,Down,2026-03-16 11:20
Drill,Running,2026-03-16 11:30
""",
    "watch": "Cycle,Load,Press\n1,10,40\n2,52,81\n3,92,124\n4,133,162\n",
}
ORDERS = {
    "orders": True,
    "stamp_column": "Placed",
    "order_column": "SaleNo",
    "quantity_column": "Qty",
}
STOPS = {
    "stops": True,
    "station_column": "Machine",
    "start_column": "Stopped",
    "end_column": "Restarted",
}
LOTS = {
    "station_column": "Machine",
    "start_column": "Begin",
    "end_column": "Finish",
    "quantity_column": "Good Qty",
}
EVENTS = {
    "station_column": "Station",
    "stamp_column": "Stamp",
    "event_column": "Event",
    "events": "enter,leave",
}


def fit(text, **options):
    Path("log.csv").write_text(FILES.get(text, text))
    return studies.fit("log.csv", **options).to_dict()


def said(result, words):
    return any(re.search(words, warning) for warning in result["warnings"])


def shuffled(text):
    head, *rows = text.splitlines()
    return "\n".join([head, *np.random.default_rng(0).permutation(rows)])


def stamped(hours):
    return MONDAY + pd.to_timedelta(np.round(np.asarray(hours) * 3600), unit="s")


SAVED = {
    "as it is": str,
    "in any order": shuffled,
    "in Germany": lambda x: re.sub(
        r"2026-03-(\d\d)", r"\1.03.2026", x.replace(".", ":d").replace(",", ";").replace(":d", ",")
    ),
    "in the US": lambda x: re.sub(r"2026-03-(\d\d)", r"3/\1/2026", x),
    "with a title": lambda x: f"Export\n\n{x}",
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_lines_become_orders_without_returns_and_gaps_count_the_hours(save):
    result = fit(save(FILES["orders"]), unit="h", **ORDERS)
    demand = result["demand"]
    assert (demand["orders"], demand["mean"], demand["mean_size"]) == approx((4, 97 / 3, 4))
    assert demand["size"] == {"values": [1, 3, 6], "weights": [1, 1, 2], "n": 4}
    assert said(result, "returns: 1 left out")
    assert "lost" in result["notes"][0]
    assert fit(save(FILES["orders"]), unit="h", hours=WEEKDAYS, **ORDERS)["demand"][
        "mean"
    ] == approx(17 / 3)


@pytest.mark.parametrize(
    "text",
    [
        "No,Day,At,Qty\n1,2026-03-19,23:00,2\n1,2026-03-19,23:00,1\n2,2026-03-20,01:00,3\n",
        "No,At,Qty\n1,2026-03-19 23:00,2\n,,1\n2,2026-03-20 01:00,3\nTotal,,6\n",
        "No,At,Qty\n1,2026-03-19 23:00,2\n1.0,2026-03-19 23:00,1\n2,2026-03-20 01:00,3\n,,6\n",
        "No,At,Qty\n1,2026-03-19T23:00Z,3\n2,2026-03-20T02:00+01:00,3\n3,2026-03-21T02:00Z,(2)\n",
        "No,At,Who,Qty\n1,2026-03-19 23:00,A,3\n,2026-03-19,Total,3\n"
        "2,2026-03-20 01:00,B,3\n,2026-03-20 Total,,3\n",
        "No,At day,Due day,At,Qty\n1,2026-03-19,2026-04-20,21:00,3\n2,,2026-04-28,23:00,3\n",
        "No,At,Qty\n1,46100.95833333,3\n2,46101.04166667,3\n",
        "No,At,Qty\n1,1773961200,3\n2,1773968400,3\n",
        "No,At (min),Qty\n1,30,3\n2,150,3\n",
    ],
)
def test_two_orders_of_three_items_two_hours_apart(text):
    options = {"stamp_column": "At", "order_column": "No", "quantity_column": "Qty"}
    demand = fit(text, orders=True, unit="h", **options)["demand"]
    assert (demand["orders"], demand["mean"], demand["mean_size"]) == approx((2, 2, 3))


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        (["1/2/2026", "3/2/2026", "4/2/2026"], "--date-order dmy or --date-order mdy"),
        ([f"{hour:02}:00" for hour in range(8, 17)] * 2, "another day"),
        (["2026-03-19 08:00Z", "2026-03-19 09:00"], "--timezone"),
        (["2026-03-19"] * 3, "same stamp"),
    ],
)
def test_stamps_that_leave_the_gaps_open_are_refused(stamps, cause):
    with pytest.raises(InputError, match=cause):
        fit("\n".join(["At", *stamps]), orders=True, stamp_column="At")


def test_a_mistyped_year_does_not_stretch_the_gaps():
    at = [*stamped(np.arange(30)).astype(str), "2062-03-16 10:00:00"]
    result = fit("\n".join(["At", *at]), orders=True, stamp_column="At", unit="h")
    assert result["demand"]["mean"] == approx(1)
    assert said(result, "2062-03-16")


def history(rate, seed, days=364):
    """Poisson orders at a rate for each hour of the year."""
    rng, hours = np.random.default_rng(seed), np.arange(24 * days)
    at = np.repeat(hours, rng.poisson(rate(hours)))
    return pd.DataFrame({"At": stamped(at + rng.random(len(at)))})


def is_open(hours):
    return (hours % 168 < 120) & (abs(hours % 24 - 11.5) < 4)


@pytest.mark.parametrize("dates_alone", [False, True])
@pytest.mark.parametrize(
    ("rate", "pattern"),
    [
        (lambda t: 0.7 + t / 15_000, "trend"),
        (lambda t: 1 + 0.4 * np.cos(t / 8736 * 2 * np.pi), "season"),
        (lambda t: 1.0 + (t % 168 < 24), "weekday"),
        (lambda t: 1.0 + 0 * t, None),
    ],
)
def test_a_pattern_is_named_and_a_steady_demand_is_left_in_peace(rate, pattern, dates_alone):
    for seed in range(4):
        table = history(lambda t: rate(t) * is_open(t), seed)
        table = table.assign(At=table["At"].dt.date) if dates_alone else table
        result = studies.fit(
            table, orders=True, stamp_column="At", hours=WEEKDAYS, unit="h"
        ).to_dict()
        found = [x for x in ("trend", "season", "weekday") if said(result, x)]
        assert found == ([pattern] if pattern else [])
        assert result["demand"]["mean"] == approx(52 * 40 / len(table), rel=0.004)


def test_hours_are_suggested_only_where_some_are_empty():
    def suggested(rate):
        result = studies.fit(history(rate, 1, 30), orders=True, stamp_column="At").to_dict()
        return re.findall(r'--hours "(.*)"', "".join(result["warnings"]))

    assert suggested(lambda t: 2.0 * is_open(t)) == [WEEKDAYS]
    assert suggested(lambda t: 2.0 * is_open(t - 14)) == ["Mon-Fri 22:00-06:00"]
    assert suggested(lambda t: 0.1 + 0 * t) == []


def test_the_spread_of_daily_counts_gives_that_of_the_gaps():
    at = stamped(np.random.default_rng(0).gamma(0.25, 4, 30_000).cumsum())
    demand = studies.fit(
        pd.Series(at.date, name="At"), orders=True, stamp_column="At", unit="h"
    ).demand
    assert (demand["mean"], demand["cv"]) == approx((1, 2), rel=0.07)


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_stops_that_overlap_merge_and_those_that_touch_or_have_no_length_count(save):
    result = fit(save(FILES["stops"]), unit="min", hours=WEEKDAYS, busy="50%", **STOPS)
    (drill,) = result["breakdowns"]
    assert (drill["name"], drill["n"], drill["merged"], drill["not_ended"]) == ("Drill", 4, 1, 1)
    assert drill["repair"]["mean"] == approx((40 + 10 + 0 + 30) / 4)
    assert drill["uptime"]["mean"] == approx((80 + 0 + 280 + 220) / 4 / 2)
    assert said(result, "1 stop has not ended, in row")
    assert "50% of the working hours" in result["notes"][0]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("states", {"stamp_column": "Since", "where": "State=Down"}),
        (
            "states",
            {
                "stamp_column": "Since",
                "event_column": "State",
                "events": ["Down", "Running"],
                "column": "Drill",
            },
        ),
        (
            "Machine,At,Down (min)\nDrill,2026-03-16 09:00,20\nDrill,2026-03-16 11:20,10\n",
            {"start_column": "At", "time_column": "Down"},
        ),
        (
            "Machine,Day,From,To\nDrill,2026-03-16,23:50,00:10\nDrill,2026-03-17,02:10,02:20\n",
            {"start_column": "From", "end_column": "To"},
        ),
    ],
)
def test_other_shapes_of_a_downtime_log(text, options):
    (drill,) = fit(text, stops=True, station_column="Machine", unit="min", **options)["breakdowns"]
    assert (drill["n"], drill["uptime"]["mean"], drill["repair"]["mean"]) == approx((2, 120, 15))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["A,2026-03-16,09:00,09:10", "B,2026-03-16,10:00,10:10"], "--station-column 'Machine'"),
        (["A,2026-03-16,0900,0910", "A,2026-03-16,1000,1010"], "like 09:30"),
        ([f"A,2026-03-1{day},12:45,1:15" for day in range(4)], "ends before it starts"),
    ],
)
def test_stops_that_would_be_misread_are_refused(rows, cause):
    with pytest.raises(InputError, match=cause):
        fit(
            "\n".join(["Machine,Day,From,To", *rows]),
            stops=True,
            start_column="From",
            end_column="To",
        )


def test_stops_with_dates_alone_are_not_merged():
    text = "Day,Minutes\n2026-03-16,20\n2026-03-16,40\n2026-03-17,30\n"
    options = {"start_column": "Day", "time_column": "Minutes", "hours": WEEKDAYS, "unit": "min"}
    (one,) = fit(text, stops=True, **options)["breakdowns"]
    assert (one["n"], one["uptime"]["mean"], one["repair"]["mean"]) == approx((3, 290, 30))


def test_a_part_takes_all_the_time_over_all_the_parts():
    result = fit("lots", unit="min", hours=WEEKDAYS, **LOTS)
    (press,) = result["stations"]
    assert (press["n"], press["parts"], press["mean"]) == approx((3, 50, (60 + 20 + 180) / 50))
    assert press["sd"] == approx((12**2 / 10 + 12**2 / 40) ** 0.5)
    assert "scrap" in result["notes"][0]
    assert said(fit("lots", **LOTS | {"quantity_column": None}), "--quantity-column 'Good Qty'")


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_entries_pair_with_the_exits_of_their_own_job(save):
    saw, bore = sorted(
        fit(save(FILES["events"]), job_column="Job", **EVENTS)["stations"], key=lambda x: -x["mean"]
    )
    assert (saw["name"], sorted(saw["best"]["samples"])) == ("Saw", [30, 120])
    assert (bore["name"], bore["best"]["samples"]) == ("Bore", [0, 50])


def test_a_running_watch_gives_its_differences():
    def times(text, **options):
        return [at["best"]["samples"] for at in fit(text, running=True, **options)["stations"]]

    assert times("watch") == [[10, 12, 11, 9], [30, 29, 32, 29]]
    assert times("Press,Load\n40,10\n81,52\n") == [[30, 29], [10, 12]]
    assert times("watch", column="Press") == [[30, 29, 32, 29]]
    assert times(FILES["watch"].replace("81", "-")) == [[10, 12, 9], [30, 32, 29]]
    assert times("Load,Press\n510,540\n552,581\n592,624\n") == [[12, 11], [30, 29, 32]]


def test_a_side_table_gives_no_station():
    rows = [f"{40 + k},{90 + k * k},,," for k in (3, 1, 4, 1, 5, 9)]
    text = "\n".join(["Cut,Weld,,Crew,Score", "41,92,,Early,0.7", "45,91,,Late,0.6", *rows])
    assert [at["name"] for at in fit(text)["stations"]] == ["Cut", "Weld"]


def test_clocks_take_the_dates_that_are_named_like_them():
    text = "Start day,End day,Start,End\n2026-03-16,2026-03-17,09:00,09:30\n"
    assert (
        fit(text, start_column="Start", end_column="End", unit="h")["stations"][0]["mean"] == 24.5
    )


def test_stations_that_are_named_like_the_columns_of_a_log_are_still_stations():
    rows = (f"2026-03-1{k} 08:00,1:{40 + k % 3},2:{50 - k % 4},{7 + k % 2}\n" for k in range(9))
    stations = fit("Date time,Bend time,Finish,Activity 3\n" + "".join(rows))["stations"]
    assert [at["name"] for at in stations] == ["Bend time", "Finish", "Activity 3"]


def test_a_dated_sheet_of_times_is_no_ledger():
    text = "Date,Batch,Cut,Weld,Cost\n" + "".join(
        f"2026-03-1{k},7,{40 + k % 3},{90 - k % 4},5\n" for k in range(9)
    )
    assert [at["name"] for at in fit(text)["stations"]] == ["Cut", "Weld"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("orders", "--orders --stamp-column Placed --quantity-column Qty --order-column SaleNo"),
        ("stops", "--start-column Stopped --end-column Restarted --stops"),
        ("lots", '--start-column Begin --end-column Finish --quantity-column "Good Qty"'),
        (
            "events",
            "--station-column Station --stamp-column Stamp --job-column Job --event-column Event "
            "--events enter,leave",
        ),
        ("states", "--station-column Machine --stamp-column Since --stops --where State=Down"),
        ("watch", "--running"),
    ],
)
def test_a_log_is_refused_with_the_options_whose_output_runs_in_a_study(run, name, options):
    Path("log.csv").write_text(FILES[name])
    refused = run("fit log.csv")
    assert refused.status == 2
    assert all(flag in refused.err for flag in re.findall(r"--[a-z-]+", options))
    printed = tomllib.loads(run("fit log.csv", *shlex.split(options), "--unit", "h").out)
    own = study([6], time_unit="h")
    own["demand"] = printed.get("demand", {"rate": 1}) | {"join_probability": 0.5}
    own["stations"] = printed.get(
        "stations", [{"rate": 6, "breakdowns": printed.get("breakdowns")}]
    )
    assert studies.evaluate(own, s=9, c=9, customers=200, replications=2).metrics["throughput"] > 0


def test_time_down_and_time_up_are_moments_and_not_lengths(run):
    rows = (f"2026-03-1{k},{'AB'[k % 2]},{9 + k % 4}:10,{10 + k % 4}:40\n" for k in range(8))
    Path("log.csv").write_text("Date,Asset,Time Down,Time Up\n" + "".join(rows))
    assert "a log of stops" in run("fit log.csv").err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (STOPS | {"busy": 80}, "share above 0"),
        (LOTS | {"busy": 0.5}, "--busy needs --stops"),
        (STOPS | {"orders": True}, "does not go with"),
        (STOPS | {"hours": "9-5"}, "--hours: .* names no days"),
        (EVENTS | {"events": "in"}, "like in,out"),
    ],
)
def test_options_that_make_no_sense_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        fit("stops", **options)


def test_a_simulated_line_written_as_logs_is_read_back_by_a_study():
    demand = {"rate": "1/h", "size": {"values": [1, 4], "weights": [2, 1]}}
    repair = {"distribution": "lognormal", "mean": 0.5, "cv": 0.8}
    mill = {"distribution": "gamma", "mean": 0.3, "cv": 0.5}
    breakdowns = {"uptime": {"mean": 10}, "repair": repair}
    settings = {"time_unit": "h", "hours": WEEKDAYS}
    true, sound = (line([x], demand, **settings) for x in (mill | {"breakdowns": breakdowns}, mill))
    # The same streams give the same work, so what the breakdowns add is the repairs.
    chunks, plain = (list(Streams(x, 3600, 0, 0).chunks(0, 30_000)) for x in (true, sound))
    placed, sizes = (
        np.cumsum(np.concatenate([x.gaps for x in chunks])),
        np.concatenate([x.sizes for x in chunks]),
    )
    work, held = (np.concatenate([x.work[0] for x in some]).astype(int) for some in (plain, chunks))
    table, free, starts = Timetable(true.hours, 3600), 0, []
    for released, takes in zip(
        np.repeat(placed, sizes).astype(int).tolist(), held.tolist(), strict=True
    ):
        starts.append(max(free, table.between(0, released)))
        free = starts[-1] + takes
    starts, failed = np.array(starts), held > work

    def write(name, **columns):
        clocks = {
            key: stamped(table.to_clock_times(x) / 3600)
            for key, x in columns.items()
            if key != "Qty"
        }
        pd.DataFrame(columns | clocks).to_csv(name, index=False)

    pd.DataFrame({"At": stamped(placed / 3600), "Qty": sizes}).to_csv("orders.csv", index=False)
    write("stops.csv", From=(starts + work)[failed], To=(starts + held)[failed])
    lasts = np.cumsum(sizes) - 1
    clean = np.add.reduceat(failed, lasts + 1 - sizes) == 0
    write(
        "lots.csv",
        From=starts[lasts + 1 - sizes][clean],
        To=(starts + held)[lasts][clean],
        Qty=sizes[clean],
    )
    span = {"start_column": "From", "end_column": "To"}
    busy = work.sum() / (free - (held - work).sum())
    station = {
        "samples": {"file": "lots.csv", "quantity_column": "Qty", **span},
        "breakdowns": {"samples": {"file": "stops.csv", "busy": busy, **span}},
    }
    orders = {"samples": {"file": "orders.csv", "stamp_column": "At", "quantity_column": "Qty"}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        loaded = studies.load(study([station], orders, **settings))
    # The costs of this study are plain numbers, which is no doubt about its logs.
    assert [str(x.message) for x in caught if "a cost per hour" not in str(x.message)] == []
    for name in ("orders.csv", "stops.csv", "lots.csv"):
        Path(name).unlink()
    for read in (loaded.line, studies.load(loaded.portable).line):
        (at,) = read.stations
        assert (read.demand.mean, read.demand.cv, read.sizes.mean) == approx((1, 1, 2), rel=0.02)
        assert (at.time.mean, at.time.cv) == approx((0.3, 0.5), rel=0.02)
        stops = at.breakdowns
        assert (stops.mean_uptime, stops.repair.mean, stops.repair.cv) == approx(
            (10, 0.5, 0.8), rel=0.08
        )
