"""Times that are already in memory."""

import io

import numpy as np
import pandas as pd
import pytest
from lines import study
from pytest import approx

import studies
from tuner import InputError

pytestmark = pytest.mark.filterwarnings("ignore::studies.DataWarning")


def fit(table, **options):
    stations = studies.fit(table, **options).to_dict()["stations"]
    return {at["name"]: at["best"]["samples"] for at in stations}


@pytest.mark.parametrize(
    "values",
    [
        pd.Series([1.234, np.nan, 980]),
        pd.Series([1.234, np.nan, 980], dtype="float32"),
        pd.Series([1.234, None, 980], dtype="Float64"),
        pd.Series([1.234, None, 980], dtype="category"),
        pd.Series(["1.234 s", None, "0:16:20"], dtype="string"),
        pd.Series(pd.to_timedelta([1234, None, 980_000], unit="ms")),
        pd.Series([np.timedelta64(1234, "ms"), pd.NA, 980], dtype=object),
    ],
)
def test_a_series_of_any_type(values):
    (station,) = studies.fit(values.rename("Saw")).to_dict()["stations"]
    assert (station["name"], station["best"]["samples"]) == ("Saw", [1.234, 980])
    assert station["skipped_because"] == {"blank": 1}


def test_names_that_are_no_strings():
    table = pd.DataFrame([[5, 20], [7, 30]], index=[40, 17])
    assert fit(table) == {"0": [5, 7], "1": [20, 30]}
    assert fit(table, column=0) == {"0": [5, 7]}
    assert fit(pd.Series([5, 7])) == {"Column A": [5, 7]}
    table.columns = pd.MultiIndex.from_tuples([("S1", "Man"), ("S1", "Auto")])
    assert fit(table) == {"S1 Man": [5, 7], "S1 Auto": [20, 30]}


def test_an_index_can_name_summaries_and_stations():
    table = pd.DataFrame({"Saw (min)": [5, 8, 6.5]}, index=[1, 2, "Mean"])
    assert fit(table) == {"Saw": [300, 480]}
    log = pd.DataFrame({"At": [10, 10], 0: [5, 7]}).set_index("At")
    assert fit(log, station_column="At", time_column=0) == {"10": [5, 7]}


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_log_of_moments(zone):
    start = pd.Series(pd.date_range("2026-03-28", periods=3, freq="D", tz=zone))
    log = pd.DataFrame({"From": start, "To": start + pd.to_timedelta([3, 5, None], unit="h")})
    assert fit(log, start_column="From", end_column="To", unit="h") == {"From": [3, 5]}


def test_many_samples_are_listed():
    rng = np.random.default_rng(0)
    times = rng.normal(rng.choice([30, 90], 3000), 3)
    best = studies.fit(pd.Series(times)).to_dict()["stations"][0]["best"]
    assert best["samples"] == approx(times)
    (station,) = studies.load(study([best], 0.01, time_unit="s")).line.stations
    assert station.time.mean == approx(times.mean())


@pytest.mark.parametrize("given", [None, 3, [5, 7], {"A": [5]}, np.ones(3), b"t", io.StringIO()])
def test_anything_else_is_refused(given):
    with pytest.raises(InputError, match="path of a file, or a pandas"):
        studies.fit(given)


@pytest.mark.parametrize(
    "table", [pd.DataFrame(), pd.DataFrame({"A": ["x", [1]]}), pd.Series([np.nan])]
)
def test_a_table_with_no_times_is_refused(table):
    with pytest.raises(InputError, match=r"empty|no column holds times"):
        studies.fit(table)
