"""Inputs that could be misread: each is read rightly, refused, or named in the result."""

import html
import random
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

import pytest
from pytest import approx

import studies
import tuner
from evaluators.model.hours import DAY, WEEK
from studies.common import working_hours
from tuner import InputError, warning_log

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
SMALL = {"s": (8, 10), "c": 2, "jobs": 1}
WHOLE_DAYS = {"time_unit": "d", "stations.1.mean": "200 min"}
OFFICE = {
    "time_unit": "h",
    "hours": "Mon-Fri 08:00-16:00",
    "economics.holding_cost": "8/week",
    "economics.backlog_cost": "8/week",
    "economics.unit_value": 100,
    "stations.2.buffer": 2,
}


def read(text):
    """The open minutes of the week, the working days, and the warnings."""
    with warning_log.collected() as said:
        hours = working_hours.read(text, "h")
    if hours is None:
        return set(range(WEEK)), None, said
    return {minute for span in hours.spans for minute in range(*span)}, hours.days, said


def clock(minute):
    return f"{minute % DAY // 60:02}:{minute % 60:02}"


def minutes_of(days, spans):
    return {(day * DAY + x) % WEEK for day in days for span in spans for x in range(*span)}


@pytest.mark.parametrize(
    ("text", "days", "spans"),
    [
        ("Mon-Fri 22:00-02:00, 02:30-06:00", range(5), [(22, 26), (26.5, 30)]),
        ("Sun-Thu 22:00-23:45, 00:15-06:00", (0, 1, 2, 3, 6), [(22, 23.75), (24.25, 30)]),
        ("Mon-Fri 16:00-24:00, 08:00-16:00", range(5), [(8, 24)]),
        ("Mon-Fri 22:00-06:00, 14:00-22:00", range(5), [(14, 30)]),
        ("Mon-Fri 22:00-24:00; Tue-Sat 00:00-06:00", range(5), [(22, 30)]),
        ("Mon-Fri 8-16, 16-24, 0-8", range(5), [(8, 32)]),
        ("Mon-Fri 00:00-24:00; Sat 00:00-24:00", range(6), [(0, 24)]),
    ],
)
def test_each_shift_is_on_its_day(text, days, spans):
    opened = minutes_of(days, [(int(60 * start), int(60 * end)) for start, end in spans])
    assert read(text) == (opened, tuple(days), [])
    line = studies.load("paper", OFFICE | {"hours": text, "demand.rate": "20/d"}).line
    assert line.rate * 168 == approx(20 * len(days))


def test_random_timetables_are_read_as_they_were_made():
    """A shift is laid out minute by minute, and only then written as times of day."""
    rng = random.Random(0)
    for _ in range(400):
        first = rng.randrange(7)
        days = [(first + k) % 7 for k in range(rng.randint(1, 6))]
        at_night = rng.random() < 0.5
        start = 15 * (rng.randrange(18 * 4, 24 * 4) if at_night else rng.randrange(6 * 4, 12 * 4))
        cuts = sorted(rng.sample(range(start + 15, start + 12 * 60 + 1, 15), rng.choice([1, 3, 5])))
        spans = list(zip([start, *cuts[1::2]], cuts[::2], strict=True))
        if any(b[0] - a[1] > 120 for a, b in pairwise(spans)):
            continue
        if not at_night:
            rng.shuffle(spans)
        written = ", ".join(f"{clock(begin)}-{clock(end)}" for begin, end in spans)
        text = f"{NAMES[days[0]]}-{NAMES[days[-1]]} {written}"
        assert read(text) == (minutes_of(days, spans), tuple(sorted(days)), []), text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Mon-Fri 06:00-22:00; Fri 06:00-14:00", "06:00-14:00 does not replace .* Friday"),
        (["Wed 07:00-13:00", "weekdays 8-12, 13-17"], "07:00-13:00 does not replace .* Wednesday"),
        ("daily 00:00-24:00; Sun 08:00-12:00", "Sunday"),
        (["always", "Sun 08:00-12:00"], "does nothing"),
        ("Mon-Fri 22:00-06:00, 06:00-14:00", "06:00-14:00 was taken to be on the days"),
        ("Mon-Fri 22:00-02:00; Mon-Fri 02:30-06:00", "02:30-06:00 was taken to be on the days"),
    ],
)
def test_hours_with_two_readings_get_a_warning(text, words):
    (message,) = read(text)[2]
    assert re.search(words, message)


@pytest.mark.parametrize(
    "text",
    ["Mon-Fri 6-14; Fri 6-22", "Mon-Fri 6-14; Tue 14-18", "daily 22:00-06:00, 06:00-14:00"],
)
def test_hours_that_plainly_add_up_get_none(text):
    assert not read(text)[2]


@pytest.mark.parametrize(
    ("key", "value", "meant", "taken"),
    [
        ("stations.2.machine_cost", "30/h", "1200/week", "5040/week"),
        ("stations.2.machine_cost", 30, "1200/week", "5040/week"),
        ("stations.2.buffer_cost", "0.5/min", "1200/week", "5040/week"),
        ("stations.1.holding_cost", "2/d", "10/week", "14/week"),
        ("economics.backlog_cost", "3 per day", "15/week", "21/week"),
        ("economics.holding_cost", "0.1%/d", "0.5%/week", "0.7%/week"),
    ],
)
def test_money_by_the_hour_says_what_it_comes_to(key, value, meant, taken):
    with pytest.warns(studies.DataWarning, match=f'{key}: .*"{meant}".*"{taken}"'):
        doubted = studies.load("paper", OFFICE | {key: value}).line
    confirmed = studies.load("paper", OFFICE | {key: taken})
    assert not confirmed.warnings
    assert confirmed.line.holding_costs == approx(doubted.holding_costs)
    assert confirmed.line.stations[1].equipment_cost == approx(doubted.stations[1].equipment_cost)


def test_money_that_means_one_thing_gets_no_warning():
    daily = {"hours": "daily 08:00-16:00", "stations.2.machine_cost": "30/d"}
    never_closed = {"stations.2.hours": "always", "stations.2.machine_cost": "30/h"}
    for settings in (daily, never_closed):
        assert not studies.load("paper", OFFICE | settings).warnings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("stations.1.scrap=0.01:0.05", "needs a step, as in 0.01:0.05:0.01"),
        ("demand.rate=3:4.5", "needs a step"),
        ("stations.1.scrap=0.5%:1%", "needs a step"),
        ("demand.rate=3:4:5", "leaves one row"),
    ],
)
def test_a_range_that_would_lose_its_end_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        studies.sweep("paper", [text])


def test_a_step_that_misses_the_end_is_named():
    result = studies.sweep("paper", ["demand.rate=2:5:2"], **SMALL).to_dict()
    assert [row["values"]["demand.rate"] for row in result["rows"]] == [2, 4]
    assert "ends at 4" in result["warnings"][0]
    assert studies.sweep("paper", ["demand.rate=2:5:2,5"], **SMALL).to_dict()["warnings"] == []


@pytest.mark.parametrize(
    "command",
    [
        lambda study: studies.tune(study, **SMALL),
        lambda study: studies.evaluate(study, s=9, c=2),
        lambda study: studies.sweep(study, {"demand.rate": [3, 4]}, **SMALL),
        lambda study: studies.compare(study, ["local"], repeats=2, budget=3, **SMALL),
    ],
    ids=["tune", "evaluate", "sweep", "compare"],
)
def test_a_study_loaded_earlier_keeps_its_warnings_under_any_filter(command):
    text = (Path(studies.__file__).parent / "bundled" / "paper.toml").read_text(encoding="utf-8")
    Path("old.toml").write_bytes(b"# Gr\xf6\xdfe\n" + text.encode("ascii", "ignore"))
    with warnings.catch_warnings(action="ignore"):
        study = studies.load("old.toml", WHOLE_DAYS)
        results = [command(study).to_dict() for _ in range(2)]
    for result in (*results, *results[0].get("rows", ())):
        encoding, days = result["warnings"]
        assert "cp1252" in encoding
        assert "24 working hours" in days
    assert command("paper").to_dict()["warnings"] == []


def test_a_study_that_is_used_unchanged_keeps_its_warnings_too():
    study = studies.load("paper", WHOLE_DAYS | {"s": 9, "c": 2})
    (message,) = studies.evaluate(study).to_dict()["warnings"]
    assert "24 working hours" in message


def test_a_row_has_only_its_own_warnings():
    vary = {"stations.1.mean": ["200 min", "4 h"]}
    result = studies.sweep("paper", vary, set={"time_unit": "d"}, **SMALL).to_dict()
    assert [len(x["warnings"]) for x in (result, *result["rows"])] == [1, 1, 0]


def test_jobs_that_take_turns_and_threads_keep_their_warnings_apart():
    def job(name):
        warning_log.note(f"{name} begins")
        yield
        warning_log.note(f"{name} ends")

    kept = {"a": [], "b": []}
    with warning_log.collected() as whole:
        jobs = [warning_log.collected_from(job(name), own) for name, own in kept.items()]
        for one in jobs * 2:
            next(one, None)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(warning_log.note, "elsewhere").result()
        with warning_log.ignored():
            warning_log.note("only tried")
    assert kept == {"a": ["a begins", "a ends"], "b": ["b begins", "b ends"]}
    assert whole == ["a begins", "b begins", "a ends", "b ends"]


def test_code_that_does_not_repeat_itself_is_named_in_the_record():
    rng = random.Random(0)
    line = studies.tune("paper", evaluator=lambda s, c, qlt: rng.random(), budget=30, **SMALL)
    box = tuner.maximize(lambda x: rng.random(), {"x": (0, 3)}, budget=30)
    for result in (line, box):
        assert "gave different results" in result.to_dict()["warnings"][0]


def test_a_trend_is_in_the_json_in_show_and_in_the_report(run):
    rng = random.Random(0)
    days = sorted(int(360 * rng.random() ** 0.5) for _ in range(1400))
    stamps = (f"{date(2024, 1, 1) + timedelta(day)} {clock(rng.randrange(DAY))}" for day in days)
    Path("orders.csv").write_text("\n".join(["Placed", *sorted(stamps)]))
    log = {"file": "orders.csv", "orders": True, "stamp_column": "Placed"}
    settings = {"time_unit": "d", "demand": {"samples": log, "join_probability": 1}}
    options = {"evaluator": lambda s, c, qlt: s, "data_error": False, "db": "studies.db"}
    studies.tune("paper", set=settings, **options, **SMALL)
    assert any("has a trend" in text for text in run("show last --json").json["warnings"])
    assert "has a trend" in " ".join(run("show last").out.split())
    assert run("report last").status == 0
    assert "has a trend" in Path("report.html").read_text(encoding="utf-8").split("<section")[2]


def test_a_warning_is_inert_text():
    hostile = "<script>\x1b[2J"
    result = studies.tune("paper", **SMALL)
    result.record.warnings = [hostile]
    result.report("page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert html.escape("<script>") in page
    assert "<script>" not in page
    assert "\x1b" not in page + str(result)
