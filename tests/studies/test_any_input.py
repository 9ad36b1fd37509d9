"""Whatever is put in a study or an option, the end is an answer or a message."""

import json
import tempfile
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from studies.common.toml_values import toml
from studies.definition.study import BUNDLED

TIME_KEYS = ["rate", "mean", "distribution", "stages", "cv", "sd", "low", "high", "samples", "unit"]
KEYS = [
    *(f"{at}.{key}" for at in ("demand", "stations.1", "demand.patience") for key in TIME_KEYS),
    *(f"stations.2.{key}" for key in ("machines", "holding_cost", "name", "breakdowns")),
    *(f"stations.2.{key}" for key in ("buffer", "scrap", "rework", "hours", "machine_cost")),
    *("hours", "currency", "demand.size", "demand.hours", "policy.working_days"),
    *(f"economics.{key}" for key in ("unit_profit", "holding_cost", "backlog_cost")),
    *("economics.late_penalty", "economics.lost_sale_cost", "demand.join_probability"),
    *("qlt", "policy.qlt.high", "policy.s.step", "policy", "stations", "demand", "economics"),
    *("targets.fill_rate.min", "targets.wip.max", "targets.profit", "targets.mean_wait.max"),
    *("current", "current.s", "search.start", "search.strategy", "time_unit", "format", "name"),
]
numbers = st.sampled_from(
    [0, 1, 2, 3, 0.5, 0.9, 7.5, 1000, -1, 1e-300, 1e-9, 1e9, 1e15, 1e308, 10**30, float("inf")]
)
words = st.sampled_from(
    [
        "",
        "h",
        "erlang",
        "deterministic",
        "uniform",
        "x.csv",
        "\0",
        "1:2",
        "3 min",
        "5/d",
        "9%",
        "Mo 1-2",
    ]
)
values = st.one_of(
    numbers,
    numbers,
    words,
    st.sampled_from([True, float("nan")]),
    st.lists(numbers, max_size=3),
    st.dictionaries(st.sampled_from([*TIME_KEYS, "s", "c", "min", "file"]), numbers | words),
)
OPTIONS = "s c qlt replications warmup budget tolerance confidence start seed strategy evaluator"
texts = st.sampled_from(
    "0 1 2 0.5 -1 1e400 nan inf x 1:3 3:1 0:4:0 0:1:0.5 :: s=1 s=1,x random race kn a:b".split()  # noqa: SIM905
)
SMALL = "--s 0:4 --c 0:3 --customers 200 --warmup 10 --budget 150 --tolerance 50 --jobs 1 --json"


def assert_clean(ended):
    def refuse(constant):
        raise AssertionError(constant)

    if ended.status == 2:
        assert "rror" in ended.err
        assert not ended.out
    else:
        assert ended.status in (0, 3), ended.err
        assert json.loads(ended.out, parse_constant=refuse)["metrics"]["profit"]["mean"] is not None


@settings(max_examples=240)
@given(
    study=st.sampled_from(["paper", "paper", "breakdowns", "parallel"]),
    changes=st.dictionaries(st.sampled_from(KEYS), values, min_size=1, max_size=2),
)
def test_any_keys(run, study, changes):
    changed = (f"--set={key}={toml(value)}" for key, value in changes.items())
    assert_clean(run(f"tune {study} {SMALL} --set time_unit=h", *changed))


@settings(max_examples=120)
@given(
    study=st.sampled_from(["paper", "paper-erlang2"]),
    options=st.dictionaries(st.sampled_from(OPTIONS.split()), texts, min_size=1, max_size=2),
)
def test_any_options(run, study, options):
    assert_clean(run(f"tune {study} {SMALL}", *(f"--{key}={x}" for key, x in options.items())))


@settings(max_examples=120)
@given(
    st.lists(st.tuples(st.integers(0, 470), st.integers(0, 9), st.binary(max_size=3)), max_size=2)
)
def test_any_damage_to_a_study_file(run, edits):
    content = bytearray((BUNDLED / "paper.toml").read_bytes())
    for place, length, new in edits:
        content[place : place + length] = new
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "line.toml").write_bytes(content)
        assert_clean(run("evaluate --s 3 --c 2 --json", path))


@settings(max_examples=180)
@given(
    rows=st.lists(
        st.lists(
            st.sampled_from(
                [
                    *"AB12-\"'",
                    "",
                    "0",
                    "3.5",
                    "1,234",
                    "1:30",
                    "9 s",
                    "Mean",
                    "1e999",
                    "1/2/26 3:04",
                ]
            ),
            max_size=3,
        ),
        max_size=8,
    ),
    delimiter=st.sampled_from(",;\t"),
    options=st.sampled_from(
        ["", "", "--column A", "--station-column A --time-column B", "--range B2:C5"]  # noqa: RUF005
        + ["--start-column A --end-column B"]
    ),
)
def test_any_file_of_times(run, rows, delimiter, options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "times.csv").write_text("\n".join(map(delimiter.join, rows)))
        ended = run(f"fit --json {options}", path)
    assert ended.status == 2 or all(at["mean"] >= 0 for at in ended.json["stations"])
