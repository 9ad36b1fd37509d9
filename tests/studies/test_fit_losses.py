"""No row and no unit is lost in silence."""

from pathlib import Path

import pytest
from pytest import approx

import studies
from tuner import InputError

pytestmark = pytest.mark.filterwarnings("ignore::studies.DataWarning")

LOG = {"station_column": "Machine", "time_column": "Took"}
NOTES = ["N/A", "n.a.", "N/D", "n / a", "NA", "#N/A", "n.v.", "N.B. jam", "tbd", "mode change"]
NOTES += ["max pressure", "count lost", "below average", "scrap %", "total stop", "range error"]


def fit(content, **options):
    Path("t.csv").write_text(content, encoding="utf-8")
    output = studies.fit("t.csv", **options).to_dict()
    stations = {at["name"]: (at["n"], approx(at["mean"])) for at in output["stations"]}
    return stations, " ".join(output["warnings"])


@pytest.mark.parametrize("note", NOTES)
@pytest.mark.parametrize("place", [0, 1, 3, 5])
def test_a_note_in_one_column_keeps_the_times_of_the_others(note, place):
    rows = ["21,70", "25,74", "22,71", "24,76", "23,69"]
    rows.insert(place, f"{note},120")
    assert fit("\n".join(["Saw,Glue", *rows]))[0] == {"Saw": (5, 23), "Glue": (6, 80)}
    rows[place] = f"{note},{note},120"
    rows = [row if k == place else f"7,{row}" for k, row in enumerate(rows)]
    assert fit("\n".join(["Tap,Saw,Glue", *rows]))[0]["Glue"] == (6, 80)


@pytest.mark.parametrize("note", [*NOTES, "max"])
def test_a_note_in_a_lone_column_keeps_the_time_below_it(note):
    assert fit(f"Saw\n21\n25\n{note}\n22\n24\n")[0] == {"Saw": (4, 23)}


@pytest.mark.parametrize(
    "content",
    [
        "By,Saw\nAnn,21\nBo,25\nMax,22\nAnn,24\n",
        "Remark,Saw\n,21\n,25\nmode change,22\n,24\n",
        "No,Remark,Saw\n1,,21\n2,,25\n3,,22\n4,max,24\n",
    ],
)
def test_a_name_or_a_note_that_reads_like_a_summary_is_kept_and_named(content):
    stations, warnings = fit(content)
    assert stations == {"Saw": (4, 23)}
    assert "do not sum up" in warnings


@pytest.mark.parametrize(
    "content",
    [
        "By,Saw\nAnn,21\nBo,25\nEarly shift total,46\nAnn,22\nBo,24\nLate shift total,46\n",
        "By,Saw\nAnn,21\nBo,25\nMax,25\nRating,95\nAnn,22\nBo,24\n",
        "No,Saw\n1,21\n2,25\nMean,30\n3,22\n4,24\nMean without stops,20\n",
        "Saw\n21\n25\n22\n24\nTotal time\n92\n",
        "Saw\n21\n25\n22\n24\nMean\n23\nRange\n4\n",
        "Saw\n21\n25\n22\n24\nAverage without stops\n20\n",
    ],
)
def test_a_summary_is_still_skipped_and_named(content):
    stations, warnings = fit(content)
    assert stations == {"Saw": (4, 23)}
    assert "delete its label" in warnings


def test_a_note_beside_a_name_is_no_header():
    assert fit("Part,Saw\nP1,21\nP2,jam\nP3,25\nP4,23\n")[0] == {"Saw": (3, 23)}


def test_one_note_all_along_a_row_is_no_second_header():
    assert fit("Saw,Glue\n21,70\nlunch,lunch\n25,74\n")[0] == {"Saw": (2, 23), "Glue": (2, 72)}


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("Minutes to dry", 60),
        ("Min to dry", 60),
        ("hours_in_oven", 3600),
        ("DryMinutes", 60),
        ("Dry minutes per part", 60),
        ("Time in min at the oven", 60),
        ("Dry (min) line 2", 60),
        ("Minutes to dry (line 2)", 60),
        ("Dauer in Minuten", 60),
        ("Days to cure", 86400),
        ("Second coat", 1),
    ],
)
def test_a_unit_anywhere_in_a_header(header, seconds):
    assert fit(f"{header}\n3\n7\n")[0] == {header: (2, 5 * seconds)}


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        ("Min dry\n3\n7\n", "speaks of 'min'"),
        ("24 hours test\n3\n7\n", "speaks of 'hours'"),
        ("After hours packing\n3\n7\n", "speaks of 'hours'"),
        ("Minutes a part,\nDry,Pack\n3,1\n7,9\n", "speaks of 'minutes'"),
        ("Dry,Unit\n3,s\n7,mni\n", "'mni' in row 3"),
    ],
)
def test_a_word_that_may_be_a_unit_is_named(content, doubt):
    stations, warnings = fit(content)
    assert next(iter(stations.values())) == (2, 5)
    assert doubt in warnings


@pytest.mark.parametrize("state", ["Running.", "Runing", "Run ning", "Rünning", "Running 2", "Run"])
def test_a_near_match_that_is_left_out_is_named(state):
    content = f"Machine,State,Took\nA,Running,5\nA,{state},9\nA,Down,70\nA,running,7\n"
    stations, warnings = fit(content, **LOG, where="State=Running")
    assert stations == {"A": (2, 6)}
    assert f"1 of {state!r}" in warnings
    assert "Down" not in warnings
    stations, warnings = fit(content, **LOG, where=["State=Running", f"State={state}"])
    assert stations == {"A": (3, 7)}
    assert "nearly" not in warnings


def test_only_a_station_spelt_nearly_the_same_is_named():
    content = "Machine,Took\nPress 1,5\nPress-01,9\nPress 2,8\nPress 1,7\n"
    for options in ({"column": "Press 1"}, {"where": "Machine=Press 1"}):
        stations, warnings = fit(content, **LOG, **options)
        assert stations == {"Press 1": (2, 6)}
        assert "1 of 'Press-01';" in warnings


@pytest.mark.parametrize(
    ("content", "options", "name"),
    [
        ("Machine,Took\nA,\nB,\n", LOG, "Took"),
        ("Machine,Took\nA,-\nB,N/A\n", LOG, "Took"),
        ("No,Machine,Took\n1,A,\n2,B,\n", LOG, "Took"),
        ("Machine,Took\n,5\n,7\n", LOG, "Machine"),
        ("Machine,State,Took\nA,,5\nB,,7\n", LOG | {"where": "State=On"}, "State"),
        ("From,To\n08:00,\n08:05,\n", {"start_column": "From", "end_column": "To"}, "To"),
        ("From,To\n,08:00\n,08:05\n", {"start_column": "From", "end_column": "To"}, "From"),
    ],
)
def test_an_empty_column_of_a_log_is_named(content, options, name):
    with pytest.raises(InputError, match=f"the column '{name}' is empty"):
        fit(content, **options)
