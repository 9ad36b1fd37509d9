"""Cells whose meaning lies in their format, or that hold no plain value."""

import zipfile

import openpyxl
import pytest
from pytest import approx

import studies
from tuner import InputError

pytestmark = pytest.mark.filterwarnings("ignore::studies.DataWarning")

DAY = 86_400


def save(**columns):
    book = openpyxl.Workbook()
    for k, (name, cells) in enumerate(columns.items(), 1):
        book.active.cell(1, k, name)
        for row, (value, code) in enumerate(cells, 2):
            book.active.cell(row, k, value).number_format = code
    book.save("t.xlsx")


def edit(old, new):
    with zipfile.ZipFile("t.xlsx") as package:
        parts = {name: package.read(name) for name in package.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile("t.xlsx", "w") as package:
        for name, part in parts.items():
            package.writestr(name, part.replace(old, new))


def fit(**options):
    output = studies.fit("t.xlsx", **options).to_dict()
    return output["stations"][0], " ".join(output["warnings"])


def plain(*values):
    return [(value, "General") for value in values]


@pytest.mark.parametrize(
    ("code", "seconds"),
    [
        ('0.00" min"', 60),
        (r"0.0\ \m\i\n", 60),
        ("0.0 min", 60),
        ('General" Std."', 3600),
        ('#,##0.0_ "h";[Red]-#,##0.0 "h"', 3600),
        ('"min "0.0', 60),
        ('0.0" min/pc"', 60),
        ("0.0 [$min]", 60),
        ('0" cmin"', 0.6),
        ('0.0," s"', 0.001),
        ("0.00E+00", 1),
        ('0.0" approx."', 1),
    ],
)
def test_a_unit_in_a_format_is_applied_to_its_cell(code, seconds):
    save(Saw=[(1.234, code), (40, '0" s"'), (50, "General")])
    assert fit()[0]["best"]["samples"] == approx([1.234 * seconds, 40, 50])


def test_a_cell_that_lacks_the_format_of_the_others_is_named():
    save(Saw=[(2, '0" min"'), (4, '0" min"'), (3, "General")])
    assert "no unit, such as 3" in fit()[1]
    station, warnings = fit(unit="min")
    assert station["mean"] == 3
    assert "no unit" not in warnings


def test_a_rate_in_a_format_is_no_time():
    save(Out=[(12, '0" pcs/h"'), (15, '0" pcs/h"')], Saw=plain(5, 7))
    station, warnings = fit()
    assert station["name"] == "Saw"
    assert "'Out' was not fitted" in warnings


@pytest.mark.parametrize("code", ["h:mm:ss", "[h]:mm:ss", "mm:ss", "hh:mm:ss.000", "d h:mm"])
def test_clocks_below_zero_and_past_a_day(code):
    save(Oven=[(seconds / DAY, code) for seconds in (75, -50, DAY, 2 * DAY + 61.5)])
    station, warnings = fit()
    assert station["best"]["samples"] == [75, DAY, 2 * DAY + 61.5]
    assert station["skipped_because"] == {"negative": 1}
    assert "row 3" in warnings


@pytest.mark.parametrize("day", [0, 5, 46_000])
def test_starts_and_ends_shown_as_clocks(day):
    start, end = ([(day + x / 24, "h:mm:ss") for x in hours] for hours in ((23, 26), (25, 29)))
    save(From=start, To=end)
    assert fit(start_column="From", end_column="To", unit="h")[0]["best"]["samples"] == [2, 3]


@pytest.mark.parametrize("code", ["[h]:mm:ss", "h:mm:ss", "yyyy-mm-dd", '0" h"', "General"])
@pytest.mark.parametrize("value", [b"1e300", b"-1e300", b"1e999", b"NaN", b"-1e10"])
def test_an_odd_number_is_skipped(code, value):
    save(Saw=[*plain(5, 7), (777, code), *plain(6)])
    edit(b">777<", b">%b<" % value)
    station, _ = fit()
    assert (station["n"], station["mean"], station["skipped"]) == (3, 6, 1)


def test_an_error_is_counted():
    save(Saw=plain(5, "#REF!", 7))
    edit(b"#REF!", b"#SPILL!")
    assert fit()[0]["skipped_because"] == {"marked as missing": 1}


@pytest.mark.parametrize("saved", [None, b"<v>0</v>"])
def test_a_formula_with_no_saved_value_is_named(saved):
    save(Saw=plain(5, "=A2+1", 7))
    if saved:
        edit(b"<v />", saved)
    station, warnings = fit()
    assert (station["n"], station["mean"], station["skipped"]) == (2, 6, 1)
    assert "no saved value: 1 skipped, such as A3" in warnings


def test_a_formula_with_a_saved_value_is_read():
    save(Saw=[(5, '0" min"'), ("=A2+2", '0" min"')])
    edit(b"<v />", b"<v>7</v>")
    assert fit()[0]["mean"] == 360


def test_a_sheet_of_unsaved_formulas_is_refused_for_them():
    save(Saw=plain("=1+1", "=2+2"))
    with pytest.raises(InputError, match="no saved value"):
        fit()
