"""A duration means the same in a study file and in a data file."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

import studies
from studies.common.units import UNIT_OF_WORD
from studies.definition import quantities
from studies.measured import files
from studies.measured.cells import durations
from studies.measured.cells.shapes import Cells
from studies.measured.reading import Reading
from tuner import InputError

pytestmark = pytest.mark.filterwarnings("ignore::studies.DataWarning")

DAY = 86_400
# The words of the messages with which one reader refuses what only the other can settle.
CAUSES = ("could be", "could have a decimal mark", "write thousands with no comma")


def in_a_study(text):
    return float(quantities.read(text, ("time",), "s"))


def in_a_cell(text):
    cells = Cells(np.array([text], object))
    (seconds,) = durations.read(cells, "", [cells], Reading(), ",").values
    if not seconds >= 0:
        raise InputError("not a time" + durations.why_unread([cells]))
    return seconds


def in_a_file(text):
    Path("times.csv").write_text(text, encoding="utf-8")
    return {one.name: one.times.tolist() for one in files.read(Path("times.csv"), {}).stations}


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("500 ms", 0.5),
        ("2 weeks", 14 * DAY),
        ("1 yr 6 mo", 547.5 * DAY),
        ("1 a 6 mo", 547.5 * DAY),
        ("1w 2d 3h 4m 5s", 9 * DAY + 3 * 3600 + 245),
        ("1h30m", 5400),
        ("1,5 Std.", 5400),
        ("1'30\"", 90),
        ("1'000 s", 1000),
        ("1_000 s", 1000),
        ("1.234,5 s", 1234.5),
        ("９０\xa0s", 90),
        ("٩٠ s", 90),
        ("PT5M", 300),
        ("P1W", 7 * DAY),
        ("P1DT2H", DAY + 7200),
        ("0:01:30", 90),
        ("1:30 h", 5400),
        ("1:30 min", 90),
        ("1:30.5", 90.5),
        ("2 days 01:30", 2 * DAY + 5400),
    ],
)
def test_both_read_a_duration(text, seconds):
    assert in_a_study(text) == seconds
    assert in_a_file(f"Cut\tWeld\n{text}\t5\n7 s\t9\n")["Cut"] == [seconds, 7]


@st.composite
def worded(draw):
    """At most one number has marks: in a file, a second would say what the first one's mean."""
    marked = r"[0-9]{1,3}([.,'_ ][0-9]{3})?([.,][0-9]{0,3})?(e-?[0-9])?"
    numbers = draw(st.lists(st.integers(0, 1200).map(str), max_size=2))
    numbers.append(draw(st.from_regex(marked, fullmatch=True)))
    space = st.sampled_from(["", " ", "\xa0"])
    word = st.sampled_from([*UNIT_OF_WORD, "h.", "fortnights", "kg"])
    terms = [
        number + draw(space) + draw(word) + draw(space) for number in draw(st.permutations(numbers))
    ]
    opening = draw(st.sampled_from(["", "", "", " ", "p", "pt"]))
    case = draw(st.sampled_from([str.lower, str.upper, str.title]))
    return case(opening + "".join(terms))


CLOCKS = st.from_regex(
    r"([0-9] ?(d|days,?) )?[0-9]{1,3}(:[0-6]?[0-9]){1,2}([.,][0-9]{1,3})?( ?(h|min))?",
    fullmatch=True,
)


@settings(max_examples=1000)
@given(st.one_of(worded(), CLOCKS).filter(lambda text: len(text) <= 56))
@example("1'000 s")
def test_what_one_reads_the_other_reads_alike_or_calls_ambiguous(text):
    values = []
    refusals = []
    for reader in (in_a_study, in_a_cell):
        try:
            values.append(reader(text))
        except InputError as refusal:
            refusals.append(str(refusal))
    if len(values) == 2:
        assert values[0] == approx(values[1], rel=1e-14, abs=0)
    elif values:
        assert any(cause in refusals[0] for cause in CAUSES)


@pytest.mark.parametrize(
    ("text", "seconds", "cause"),
    [
        ("5 m", 300, "minutes or months"),
        ("1:30", 90, "minutes and seconds or hours and minutes"),
        ("1.250 s", 1.25, "1250 or 1.25"),
        ("030 s", 30, "thousands"),
    ],
)
def test_what_is_ambiguous_only_in_a_study(text, seconds, cause):
    assert in_a_cell(text) == seconds
    with pytest.raises(InputError, match=cause):
        in_a_study(text)


def test_a_column_of_decimal_commas_makes_a_point_group_thousands():
    assert in_a_study("1.234 s") == 1.234
    assert in_a_file("Cut;Weld\n1.234 s;4\n7,5 s;9\n")["Cut"] == [1234, 7.5]


def test_a_lone_letter_in_a_file_may_be_a_label():
    assert in_a_study("2 w") == 14 * DAY
    with pytest.raises(InputError, match="w could be a label"):
        in_a_file("Cure\n2 w\n3 w\n")
    with pytest.warns(studies.DataWarning, match="a could be a label"):
        assert in_a_file("Bay,Cut\n1A,40\n2A,45\n") == {"Cut": [40, 45]}
    with pytest.warns(studies.DataWarning, match="for a time write week"):
        assert in_a_file("Cure\n5 s\n2 w\n9 s\n") == {"Cure": [5, 9]}


def test_an_m_beside_years_is_read_by_neither():
    for reader in (in_a_study, in_a_cell):
        with pytest.raises(InputError, match="minutes or months"):
            reader("1y 6m")


def test_a_header_that_names_months_gives_no_unit():
    assert in_a_file("Cut in months 1 to 3\n40\n45\n") == {"Cut in months 1 to 3": [40, 45]}
