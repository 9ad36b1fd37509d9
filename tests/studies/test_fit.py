import datetime as dt
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from lines import pair, profit, study
from pytest import approx

import studies
from studies.measured import files
from studies.measured.fitting import candidates
from tuner import InputError

pytestmark = pytest.mark.filterwarnings("ignore::studies.DataWarning")

CLEAN = {"Cut": [90, 75.5, 0, 1234.5], "Weld": [60, 61, 59, 120]}
LOG = {"station_column": "station", "start_column": "start", "end_column": "end"}


def read(content, name="times.csv", **options):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    stations = files.read(Path(name), options).stations
    return {at.name: at.times.tolist() for at in stations}


@pytest.mark.parametrize(
    "content",
    [
        "Cut,Weld\n90,60\n75.5,61\n0,59\n1234.5,120\n",
        "\ufeffCut;Weld\r\n90;60\r\n75,5;61\r\n0;59\r\n1.234,5;120\r\n",
        "Cut\tWeld\n90\t60\n75.5\t61\n0\t59\n1,234.5\t120\n".encode("utf-16"),
        " Cut | Weld \n 90 | 60\n75,5 |61\n0|59\n1 234,5|120",
        'Cut,Weld\n90,60\n75.5,61\n0,59\n"1,234.5",120\n',
        "Time study, line 3\n\nCut,Weld\n90,60\n,\n75.5,61\n0,59\n1234.5,120\n\n",
        "No,Cut,Weld\n1,90,60\n2,75.5,61\n3,0,59\n4,1234.5,120\nMean,350,75\nMax,1234.5,120\n",
        "Cut,Weld\n90,60\n75.5,61\n0,59\n1234.5,120\n\n1400,300\n",
        "Cut,Weld\n90,60\n-,61\n75.5,N/A\n0,59\nn/a,\n1234.5,120\n",
        "Cut,Weld\n1:30,00:01:00\n75.5 s,61 S\n0,0:59\n20 min 34.5 s,2 min\n",
        "Cut,Weld\n90,60\n75.5,61\nCut,Weld\n0,59\n1234.5,120\n",
        "Cut (cmin),Weld (mm:ss),Press (pcs/h),Temp (C)\n150,1:00,9,20\n75.5 s,1:01,8,21\n"
        "0,0:59,9,22\n2057.5,2:00,7,20\n",
        "Element,1,2,3,4,Avg\nCut,90,75.5,0,1234.5,350\nWeld,60,61,59,120,75\n",
        ",Obs 1,Obs 2,Obs 3,Obs 4\nCut,90,75.5,0,1234.5\nWeld,60,61,59,120\n",
        "No,Cut,Weld\n1,90,60\n2,75.5,61\nAvg,83,60\n3,0,59\n4,1234.5,120\nRating %,95,110\n",
        "sep=;\nCut (s);Weld [s]\n90;60\n75,5;61\n0;59\n1234,5;120\n",
    ],
)
def test_a_file_as_people_save_it(content):
    assert read(content) == CLEAN


@pytest.mark.parametrize(
    ("name", "encoding"), [("Schweißen", "cp1252"), ("Сварка рамы", "cp1251"), ("溶接", "utf-8")]
)
def test_names_in_any_code_page(name, encoding):
    assert read(f"{name};B\n1;4\n7;5\n".encode(encoding)) == {name: [1, 7], "B": [4, 5]}


def test_a_stray_byte_does_not_garble_the_other_names():
    content = "Schweißen;Fräsen;Löten;Prüfen;Note\n1;4;2;3;".encode() + b"\xe9\n7;5;1;1;x\n"
    with pytest.warns(studies.DataWarning, match="stray"):
        names = list(read(content))
    assert names == ["Schweißen", "Fräsen", "Löten", "Prüfen"]


@pytest.mark.parametrize(
    ("start", "end", "options"),
    [
        ("2026-03-01 23:59:00", "2026-03-02 00:01:00", {}),
        ("13.03.2026 23:59", "14.03.2026 00:01", {}),
        ("3/13/2026 11:59:00 PM", "3/14/2026 12:01:00 AM", {}),
        ("1/3/2026 23:59", "2/3/2026 00:01", {"date_order": "dmy"}),
        ("23:59:00", "00:01:00", {}),
        ("2026-03-29T01:59:00+01:00", "2026-03-29T01:01:00Z", {}),
        ("2026-03-29 01:59", "2026-03-29 03:01", {"timezone": "Europe/Berlin"}),
        ("46000.5", "46000.50138888889", {}),
    ],
)
def test_a_log_of_starts_and_ends(start, end, options):
    content = f"Station,Start,End\nCut,{start},{end}\n cut ,{start},{end}\nWeld,{start},{end}\n"
    assert read(content, **LOG, **options) == {"Cut": [120, 120], "Weld": [120]}


def test_a_column_of_units_is_applied():
    content = "Station,Time,Unit\nCut,30,s\nWeld,1.5,Min\nCut,0.01,h\n"
    output = read(content, station_column="Station", time_column="Time")
    assert output == {"Cut": [30, 36], "Weld": [90]}


def test_a_header_or_an_option_says_how_clocks_are_written():
    assert read("Oven (h:mm)\n1:30\n0:45\n") == {"Oven": [5400, 2700]}
    assert read("A\n01:30:00\n02:15:00\n") == {"A": [5400, 8100]}
    assert read("A\n01:30:00\n02:15:00\n", durations="mm:ss") == {"A": [90, 135]}


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        ("Saw (m)\n5\n7\n", "no known unit"),
        ("Qty,Press\n2,50\n3,70\n", "for one part"),
        ("A\n01:30:00\n02:15:00\n", "took for hours"),
        ("A\n45\n44\n4520\n47\n43\n", "4520 is over"),
        ("A\n" + "".join(f"{45.5 * k}\n" for k in range(1, 9)), "running readings"),
    ],
)
def test_what_may_be_misread_is_warned_of(content, doubt):
    Path("t.csv").write_text(content)
    assert doubt in " ".join(studies.fit("t.csv").to_dict()["warnings"])


def test_a_machine_log_is_filtered():
    content = "\ufeffMachine,Code,Took\nM1,Working,5\nM1,Down,900\nM2,working,7\n"
    options = {"station_column": "Machine", "time_column": "Took", "where": ["Code=Working"]}
    assert read(content, **options) == {"M1": [5], "M2": [7]}


@pytest.mark.parametrize(
    ("content", "options", "way_out"),
    [
        ("A;B\n1,234;5\n2,345;6\n", {}, "--decimal"),
        ("A\n1:30\n2:15\n", {"unit": "h"}, "--durations"),
        ("Station,Start,End\nA,1/3/2026 23:59,2/3/2026 00:01\n", LOG, "--date-order"),
        ("Station,Start,End\nA,2026-03-01 10:00,2026-03-01 10:05Z\n", LOG, "--timezone"),
        ("Station,Time\nCut,5\nWeld,7\nCut,6\n", {}, "--station-column"),
        ("A,B\n1,5,2,5\n3,5,4,5\n", {}, "semicolons"),
        ("No,Station,Time\n" + "1,10,5\n2,20,7\n" * 4, {}, "--station-column"),
        ("Name,1,2,3,4\nAnn,5,6,7,5\nBo,8,9,8,7\n", {}, "--stations-in"),
        ("A (mm:ss)\n01:30:00\n02:15:00\n", {}, "--durations"),
        ("A (min.sec)\n1.30\n2.15\n", {}, "like 1:30"),
        ("A,B\n", {}, "no rows"),
        ("A,B\n1,2\n", {"column": "C"}, "Allowed: A, B$"),
        ("," * 3000 + "\n1", {}, "limits"),
        ("", {}, "empty"),
    ],
)
def test_what_is_ambiguous_stops_with_the_way_out(content, options, way_out):
    with pytest.raises(InputError, match=way_out):
        read(content, **options)


def test_a_workbook_with_merged_headers_time_cells_and_summaries():
    book = openpyxl.Workbook()
    for row in [
        ["Time study"],
        ["Part", "S1", None, "S2"],
        [None, "Man", "Auto", None],
        [1, 10, dt.time(0, 1, 30), 5.5],
        [2, "-", dt.timedelta(seconds=45), 6.5],
        [3, 14, dt.time(0, 2), None],
        [],
        ["N", 2, 3, 2],
        ["Mean", 12, 85, 6],
    ]:
        book.active.append(row)
    book.active.merge_cells("B2:C2")
    book.save("times.xlsx")
    expected = {"S1 Man": [10, 14], "S1 Auto": [90, 45, 120], "S2": [5.5, 6.5]}
    assert read(None, "times.xlsx") == read(None, "times.xlsx", range="B4:D6") == expected


def test_every_skipped_value_and_column_is_explained(run):
    Path("t.csv").write_text("Row,Cut\n1,5\n2,\n3,-\n4,broken\n5,-2\n6,0\n7,7\nMean,4\n")
    ended = run("fit t.csv --json")
    (cut,) = ended.json["stations"]
    assert (cut["n"], cut["zeros"], cut["skipped"], cut["mean"]) == (3, 1, 4, 4)
    assert list(cut["skipped_because"]) == ["blank", "marked as missing", "not a time", "negative"]
    assert set(ended.json["ignored"]) == {"Row", "summary rows"}
    assert "only 3 times" in ended.err


def fitted(times):
    np.savetxt("times.csv", times, header="Cut", comments="", fmt="%.5f")
    return studies.fit("times.csv").to_dict()["stations"][0]


@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("exponential", lambda rng, n: rng.exponential(60, n)),
        ("erlang", lambda rng, n: rng.gamma(3, 20, n)),
        ("gamma", lambda rng, n: rng.gamma(2.5, 20, n)),
        ("lognormal", lambda rng, n: rng.lognormal(4, 0.7, n)),
        ("weibull", lambda rng, n: 60 * rng.weibull(2, n)),
        ("normal", lambda rng, n: rng.normal(60, 9, n)),
        ("uniform", lambda rng, n: rng.uniform(40, 70, n)),
        ("triangular", lambda rng, n: rng.triangular(30, 40, 90, n)),
        ("deterministic", lambda rng, n: np.full(n, 42.0)),
        ("empirical", lambda rng, n: rng.normal(rng.choice([30, 90], n), 3)),
    ],
)
def test_fit_finds_the_true_family_and_keeps_the_mean(name, draw):
    times = draw(np.random.default_rng(0), 3000)
    output = fitted(times)
    assert output["best"]["distribution"] == name
    (station,) = studies.load(study([output["best"]], 0.01, time_unit="s")).line.stations
    assert station.time.mean == approx(times.mean(), rel=1e-5)
    assert station.time.cv == approx(times.std() / times.mean(), rel=0.06)


def test_drift_and_serial_correlation_are_warned_of():
    noise = np.random.default_rng(0).gamma(4, 10, 201)
    assert "drift up" in fitted(noise + np.arange(201) / 4)["warnings"][0]
    assert "serial correlation" in fitted(noise[1:] + noise[:-1])["warnings"][0]


def test_independent_times_seldom_get_a_warning():
    samples = np.random.default_rng(0).gamma(4, 10, (500, 100))
    assert np.mean([bool(list(candidates.assumption_warnings(times))) for times in samples]) < 0.02


def test_pasted_stations_give_the_same_answer_in_hours_and_in_seconds(run):
    run("init --example bicycle-frames")
    stations = tomllib.loads(run("fit bicycle-frames.csv").out)["stations"]
    hours, seconds = (
        studies.tune(
            study(stations, 5 / k, qlt=0.5 * k, h=8 / k, b=8 / k, time_unit=unit),
            customers=2000,
            data_error=False,
        ).to_dict()
        for unit, k in (("h", 1), ("s", 3600))
    )
    assert (pair(hours), profit(hours)) == (pair(seconds), approx(3600 * profit(seconds), rel=1e-6))


@pytest.mark.usefixtures("few_samples")
def test_editing_a_samples_file_never_brings_back_a_stored_result():
    source, profits = study([{"samples": {"file": "times.csv"}}]), []
    for content in ("Cut\n0.1\n0.2\n", "Cut\n0.1\n0.3\n"):
        Path("times.csv").write_text(content)
        output = studies.tune(source, s=(2, 4), c=2, db="s.db").to_dict()
        profits.append(profit(output))
        assert output["reused"] == 0
    assert profits[0] > profits[1] + 10
