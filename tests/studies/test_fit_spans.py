"""A row with a start and an end has one length, whatever the log is read for."""

from pathlib import Path

import pytest
from pytest import approx

import studies
from studies.measured import files
from tuner import InputError

pytestmark = pytest.mark.filterwarnings("ignore::studies.DataWarning")

PURPOSES = {
    "operations": {},
    "always open": {"hours": "always"},
    "working hours": {"hours": ["Mon-Sat 00:00-24:00", "Sun 00:00-23:00"]},
    "lots": {"quantity_column": "Good"},
    "stops": {"stops": True},
}
LAYOUTS = {
    "a column of dates": ("Day,From,To", "{day},{start},{end}"),
    "a dated start": ("From,To", "{day} {start},{end}"),
    "a dated start and a due date": ("From,To,Due", "{day} {start},{end},2026-06-30"),
}


def hours_of(header, rows, **options):
    lines = [f"{header},Good", *(f"{row},1" for row in rows)]
    Path("log.csv").write_text("\n".join(lines))
    options = {"start_column": "From", "end_column": "To", "unit": "h"} | options
    contents = files.read(Path("log.csv"), options)
    if contents.stops:
        return contents.stops[0].repairs.times.tolist()
    return contents.stations[0].times.tolist()


@pytest.mark.parametrize("purpose", PURPOSES.values(), ids=PURPOSES)
@pytest.mark.parametrize(("header", "row"), LAYOUTS.values(), ids=LAYOUTS)
def test_one_rule_says_which_rows_end_on_the_next_day(header, row, purpose):
    spans = [
        ("2026-05-04", "08:00", "09:30"),
        ("2026-05-04", "22:00", "06:00"),
        ("2026-05-05", "12:00", "00:00"),
        ("2026-05-06", "15:00", "07:00"),
        ("2026-05-07", "12:45", "1:15"),
        ("2026-05-08", "15:00", "14:50"),
    ]
    rows = [row.format(day=day, start=start, end=end) for day, start, end in spans]
    with pytest.warns(studies.DataWarning, match="over 12 hours later: 1, such as .*07:00"):
        assert hours_of(header, rows, **purpose) == [1.5, 8, 12, 16]


@pytest.mark.parametrize("purpose", PURPOSES.values(), ids=PURPOSES)
@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("From,To", ["23:00,2026-05-05 01:00", "08:00,2026-05-05 09:00"]),
        ("From,To", ["2026-05-04 23:00,01:00", "2026-05-05 08:00,2026-05-05 09:00"]),
        ("From (min),To", ["30,150", "200,260"]),
    ],
)
def test_a_start_or_an_end_takes_what_it_lacks_from_the_other(header, rows, purpose):
    assert hours_of(header, rows, **purpose) == [2, 1]


@pytest.mark.parametrize("purpose", PURPOSES.values(), ids=PURPOSES)
def test_an_order_of_day_and_month_that_changes_a_length_is_asked_for(purpose):
    with pytest.raises(InputError, match="--date-order"):
        hours_of("From,To", ["4/5/2026 23:00,5/5/2026 01:00"], **purpose)


@pytest.mark.parametrize("hours", [None, "always"])
@pytest.mark.parametrize(
    "rows",
    [
        ["1/5/2026 08:00,1/5/2026 10:00", "2/5/2026 07:00,2/5/2026 08:00"],
        ["2026-05-04 08:00Z,2026-05-04 10:00Z", "2026-05-05 07:00,2026-05-05 08:00"],
        ["1926-05-04 08:00,1926-05-04 10:00", "2026-05-05 07:00,2026-05-05 08:00"],
        ["15:00,17:00", "07:00,08:00"],
        ["28800,36000", "40000,43600"],
        ["20000000,20007200", "20009100,20012700"],
    ],
)
def test_lengths_alone_need_no_calendar(rows, hours):
    assert hours_of("From,To", rows, hours=hours, unit="s") == [7200, 3600]


def test_an_end_that_stands_for_never_is_left_out():
    rows = [f"2026-05-0{day} 08:00,2026-05-0{day} 09:00" for day in (4, 5)]
    assert hours_of("From,To", [*rows, "2026-05-06 08:00,9999-12-31 00:00"]) == [1, 1]


def test_a_night_in_which_the_clocks_change_is_an_hour_shorter():
    rows = ["2026-03-27,22:00,06:00", "2026-03-28,22:00,06:00"]
    assert hours_of("Day,From,To", rows, timezone="Europe/Berlin") == approx([8, 7])
