"""A plant's study, as people write it."""

import re
import warnings
from pathlib import Path

import pytest
from lines import erlang, study
from pytest import approx

import studies
from evaluators.model.hours import DAY
from studies.common import working_hours
from studies.definition import quantities
from tuner import InputError

SHIFTS = "Mon-Fri 06:00-22:00"
KINDS = ("time", "rate", "share", "share per time")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("14 min", 14 / 60),
        ("90s", 0.025),
        ("1,5 Hours", 1.5),
        ("1 h 30 mins", 1.5),
        ("3\xa0d", 72),
        ("2 weeks", 336),
        ("1 month", 730),
        ("1e-1 yr", 876),
        ("55/week", 55 / 168),
        ("55 orders per wk", 55 / 168),
        ("6 / 10 min", 36),
        ("12 an hour", 12),
        ("€30 000/year", 30000 / 8760),
        ("1,200,000 € p.a.", 1200000 / 8760),
        ("1.234,5/a", 1234.5 / 8760),
        ("0.125/d", 0.125 / 24),
        ("25 % p.a.", 0.25 / 8760),
        ("2% per month", 0.02 / 730),
        ("3 %", 0.03),
        ("7", 7),
    ],
)
def test_a_value_with_its_unit(text, value):
    assert quantities.read(text, KINDS, "h") == approx(value, rel=1e-12)


@pytest.mark.parametrize(
    "text",
    ["5 m", "1:30", "-3 d", "30,000/year", "30.000/year", "5/0 h", "3 d 4", "", "1.2.3 h"],
)
def test_a_value_that_is_in_doubt_is_refused(text):
    with pytest.raises(InputError, match="write"):
        quantities.read(text, KINDS, "h")


@pytest.mark.parametrize(
    "text",
    [
        "Mo-Fr 6-22",
        "monday to Friday 6am - 10pm",
        "Mon–Fri: 06.00–22.00",
        "weekdays 0600-2200",
        "Mon,Tues,Wed 6:00-14:00, 14:00-22:00; Thu & Fri 6-22",
        ["Mon-Fri 06:00-15:00", "Mon-Fri 14:00-22:00"],
    ],
)
def test_hours_as_people_type_them(text):
    spans = tuple((day * DAY + 360, day * DAY + 1320) for day in range(5))
    assert working_hours.read(text, "h").spans == spans


def test_a_night_belongs_to_the_day_on_which_it_starts():
    hours = working_hours.read("Sat-Sun 22:00-06:00", "h")
    assert hours.spans == ((0, 360), (6 * DAY - 120, 6 * DAY + 360), (7 * DAY - 120, 7 * DAY))
    assert hours.days == (5, 6)
    assert working_hours.read("Sat-Sun 22:00-02:00, 02:00-06:00", "h").spans == hours.spans


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("stations.2.scrap", 1, "stations.2.scrap.*scrap = 0.03"),
        ("stations.2.scrap", 3, '"3%"'),
        ("stations.*.scrap", 0.95, "escape scrap"),
        ("stations.2.rework", "100%", "stations.2.rework"),
        ("stations.2.yield", 0.97, "scrap = 0.03"),
        ("stations.1.buffer", 3, "first station"),
        ("stations.2.buffer", -1, "buffer = 5"),
        ("stations.2.buffer_cost", 1, "give a buffer"),
        ("stations.2.mean", "3/h", '"14 min"'),
        ("stations.2.mean", "0.5 d", '"16 h"'),
        ("stations.2.breakdowns", {"uptime": {"mean": "1 week"}, "repair": {"mean": 1}}, "uptime"),
        ("demand.rate", "15 min", '"55/week"'),
        ("demand.size", 0, "size = 3"),
        ("demand.size", 2.5, "whole number"),
        ("demand.size", 10_001, "10000"),
        ("demand.size", {"low": 5, "high": 2}, "low = 1, high = 10"),
        ("demand.size", {"values": [1, 2], "weights": [1]}, "weights = "),
        ("demand.size", {"values": [1, 2], "weights": [0, 0]}, "above 0"),
        ("demand.order_size", 3, "size = 3"),
        ("hours", [], "never open.*Mon-Fri 06:00-22:00"),
        ("hours", "Mon-Fri 08:00-08:00", "never opens"),
        ("hours", "Mon-Fri 9-5", "24-hour"),
        ("hours", "Mon-Fri 9:00-5:00", "24-hour"),
        ("hours", "Mon-Fri 8-12, 1-5", "24-hour"),
        ("hours", "Mon-Fri 8am-5", "24-hour"),
        ("demand.rate", "4.680/year", "4680 or 4.68"),
        ("demand", {"rate": "9 pcs/h", "size": 3, "join_probability": 1}, "counts orders"),
        ("hours", "Mon-Fri", "Mon-Fri 06:00-22:00"),
        ("hours", "06:00-22:00", "no days"),
        ("hours", "Mo-Do 6-22", "no day"),
        ("hours", "Mon 06:00-25:00", "times of day"),
        ("hours", 16, "Mon-Fri 06:00-22:00"),
        ("economics.hours", SHIFTS, "top of the file"),
        ("economics.holding_cost", "25%/year", "unit_value"),
        ("economics.holding_cost", "25%", '"25%/year"'),
        ("targets.fill_rate.min", "3 d", '"3%"'),
        ("time_unit", "d", "could mean"),
    ],
)
def test_a_bad_value_gets_the_right_form(key, value, words):
    with pytest.raises(InputError, match=words):
        studies.load(study([6, 5], hours=SHIFTS, time_unit="h"), {key: value})


@pytest.mark.parametrize("rate", [4, "4/h", "64/d", "320/week", f"{320 * 365 / 7}/year"])
@pytest.mark.parametrize("place", ["demand", "stations.1"])
def test_a_rate_counts_open_hours_working_days_or_the_calendar(rate, place):
    line = studies.load(study([4], hours=SHIFTS, time_unit="h"), {f"{place}.rate": rate}).line
    assert (line.rate, line.capacity) == approx((320 / 168, 320 / 168))


def in_words(unit):
    return {
        "time_unit": unit,
        "currency": "€",
        "hours": SHIFTS,
        "demand": {
            "rate": "80/week",
            "size": {"samples": [1, 1, 3]},
            "patience": {"distribution": "uniform", "low": "0 d", "high": "1 week"},
        },
        "stations": [
            {
                "distribution": "gamma",
                "mean": "15 min",
                "sd": "300 s",
                "machine_cost": "17520/year",
            },
            {"samples": ["6 min", "24 min"], "buffer": 1, "buffer_cost": "€2.4/d", "scrap": "5%"},
        ],
        "economics": {
            "unit_profit": "100 €",
            "unit_value": 35040,
            "holding_cost": "25%/year",
            "backlog_cost": "336/week",
            "late_penalty": 10,
        },
        "policy": {"qlt": "0.5 d"},
        "targets": {"throughput": {"min": "84/week"}, "mean_wait": {"max": "2 d"}},
        "current": {"s": 9, "c": 0, "qlt": "1 d"},
    }


SMALL = {"s": (4, 7), "c": (3, 5), "customers": 1000, "jobs": 1, "data_error": False}


@pytest.fixture(scope="module")
def theirs():
    """The tuning of the same study, converted to hours by hand."""
    by_hand = study(
        [
            {"distribution": "gamma", "mean": 0.25, "cv": 1 / 3, "machine_cost": 2},
            {"samples": [0.1, 0.4], "buffer": 1, "buffer_cost": 0.1, "scrap": 0.05},
        ],
        {"rate": 1, "size": {"values": [3, 1], "weights": [1, 2]}},
        {"distribution": "uniform", "low": 0, "high": 168},
        qlt=12,
        h=1,
        b=2,
        time_unit="h",
        hours=SHIFTS,
        targets={"throughput": {"min": 0.5}, "mean_wait": {"max": 48}},
        current={"s": 9, "c": 0, "qlt": 24},
    )
    return studies.tune(by_hand, tolerance=0.5, **SMALL)


@pytest.mark.parametrize(("unit", "hours"), [("h", 1), ("min", 1 / 60), ("d", 24), ("week", 168)])
@pytest.mark.usefixtures("brief_survey", "rough_layout")
def test_a_study_in_words_equals_the_same_converted_by_hand(theirs, unit, hours):
    ours = studies.tune(in_words(unit), tolerance="12/d", **SMALL)
    assert ours.policy == approx(theirs.policy | {"qlt": 12 / hours})
    assert ours.metrics["profit"] == approx(theirs.metrics["profit"] * hours, rel=1e-6)
    assert ours.to_dict()["spent"] == theirs.to_dict()["spent"]
    assert re.search(r"earning €\d", " ".join(repr(ours).split()))
    if unit == "d":
        ours.report("page.html")
        assert "in € per day" in Path("page.html").read_text(encoding="utf-8")


def test_flags_take_units(run):
    common = ["--set=time_unit=h", "--tolerance=24/d", "--start=qlt=60 min", "--json"]
    tuned = run("tune paper", "--qlt=0 h:2 h:30 min", "--set=demand.rate=96/d", *common).json
    assert (tuned["policy"], tuned["space"]["qlt"]["step"]) == ({"s": 11, "c": 4, "qlt": 1.5}, 0.5)
    rows = run("sweep paper --qlt 1h --vary demand.rate=72/d,672/week", *common).json["rows"]
    assert [row["policy"]["s"] for row in rows] == [7, 11]
    assert "time_unit" in run("tune paper --qlt 1h").err
    assert "no unit" in run("tune paper --set=time_unit=h", "--qlt=1:2:1 h").err
    assert "no unit" in run("sweep paper --set=time_unit=h --vary demand.rate=3,96/d").err
    assert "comma" in run("sweep paper --set=time_unit=h --vary demand.rate=30,000/year").err


@pytest.mark.parametrize(
    "change",
    [
        {"hours": "always"},
        {"hours": "Mon-Sun 00:00-24:00", "policy.working_days": True},
        {"demand.size": 1},
        {"stations.2.scrap": 0, "stations.2.rework": 0, "stations.2.scrap_cost": 5},
        {"stations.2.buffer": 10**6},
    ],
)
@pytest.mark.parametrize("first", [6, erlang(6, 2)])
def test_what_is_no_limit_changes_nothing(change, first):
    plain, changed = (
        studies.tune(
            study([first, 5], time_unit="h"), set=settings, db="s.db", tolerance=1
        ).to_dict()
        for settings in ({}, change)
    )
    assert changed == plain | {"run": changed["run"], "reused": plain["spent"]}


def test_fixed_costs_move_the_profit_and_not_the_tolerance():
    plain, dear = (
        studies.tune(study([erlang(6, 2, machine_cost=cost), 5]), db="s.db").to_dict()
        for cost in (0, 900)
    )
    assert (dear["reused"], dear["tolerance"]) == (dear["spent"], approx(plain["tolerance"]))
    assert dear["metrics"]["profit"]["mean"] == approx(plain["metrics"]["profit"]["mean"] - 900)


def test_a_study_in_days_is_told_that_a_day_has_24_hours():
    source = study([{"mean": "9 min"}], time_unit="d")
    with pytest.warns(studies.DataWarning, match="24 working hours"):
        studies.load(source)
    with warnings.catch_warnings(action="error"):
        studies.load(source | {"hours": "always"})


@pytest.mark.parametrize(
    ("stations", "cause", "words"),
    [
        ([6, 5], "station", "The bottleneck is Station 2"),
        (
            [6, {"rate": 9, "hours": SHIFTS}],
            "hours",
            "Short hours.*Station 2, which works 80 hours",
        ),
        (
            [6, {"rate": 6, "buffer": 30}, {"rate": 6, "buffer": 0}],
            "buffer",
            "in front of Station 3",
        ),
    ],
)
def test_the_output_names_what_limits_the_line(stations, cause, words):
    result = studies.evaluate(study(stations, 2, time_unit="h"), s=40, c=9, customers=500)
    assert result.to_dict()["bottleneck"]["cause"] == cause
    assert re.search(words, " ".join(repr(result).split()))


def test_a_currency_stays_text():
    result = studies.tune(study(currency="<kbd>$\\x$\x1b"))
    result.report("page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert ("<kbd>" in page, "&lt;kbd&gt;" in page) == (False, True)
    assert "\x1b" not in repr(result)


@pytest.mark.usefixtures("few_samples")
def test_the_features_combine_with_targets_and_a_tuned_quote():
    options = {
        "s": (3, 9),
        "c": (0, 6, 3),
        "qlt": "0 h:24 h:12 h",
        "customers": 1500,
        "tolerance": 1,
    }
    source = in_words("h") | {"targets": {"fill_rate": {"min": "88%"}}}
    raced, every = (
        studies.tune(source, strategy=x, data_error=x == "auto", **options).to_dict()
        for x in ("auto", "exhaustive")
    )
    assert raced["data_error"]["within"] >= raced["guarantee"]["within"]
    assert (raced["status"], raced["targets"]) == ("done", {"fill_rate": "met"})
    assert raced["metrics"]["profit"]["mean"] >= every["metrics"]["profit"]["mean"] - 1


def test_the_template_with_its_keys_switched_on_is_a_study(run):
    run("init")
    text = re.sub(r"(?m)^# (?=\w+ = |\[\w+\])", "", Path("study.toml").read_text(encoding="utf-8"))
    Path("study.toml").write_text(text, encoding="utf-8")
    features = {feature.name for feature in studies.load("study.toml").line.features}
    assert features == {"buffer", "scrap", "rework", "size", "hours", "working_days"}
