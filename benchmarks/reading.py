"""`fit` on a log of a million rows, beside `pandas.read_csv`."""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import studies
from benchmarks.support.timing import command, in_turn, report
from studies.measured.reading import flag

ROWS = 1_000_000


def write_logs(folder: Path) -> None:
    """Write six CSV files of a million rows to `folder`, one for each kind of log."""
    rng = np.random.default_rng(0)
    station, took = (
        rng.permuted(np.tile(np.arange(6), (ROWS // 6 + 1, 1)), axis=1).ravel()[:ROWS],
        rng.gamma(4, 15, ROWS).round(2),
    )
    start = pd.Timestamp("2026-01-05") + pd.to_timedelta(np.arange(ROWS) * 11, unit="s")
    names = np.array(["Cut", "Bend", "Weld", "Grind", "Paint", "Pack"])[station]
    log = pd.DataFrame({"part": np.arange(ROWS) // 6, "station": names})
    log.assign(seconds=took).to_csv(folder / "times.csv", index=False)
    end = start + pd.to_timedelta(took.round(), unit="s")
    log.assign(start=start, end=end).to_csv(folder / "stamps.csv", index=False)
    lines = {"order": 70_000 + log["part"], "placed": start[log["part"] * 6], "items": 1 + station}
    pd.DataFrame(lines).to_csv(folder / "orders.csv", index=False)
    log.assign(start=start, end=end).to_csv(folder / "stops.csv", index=False)
    log.assign(start=start, end=end, made=1 + station).to_csv(folder / "lots.csv", index=False)
    halves = (log.assign(event=x, stamp=at)[: ROWS // 2] for x, at in (("in", start), ("out", end)))
    pd.concat(halves).to_csv(folder / "events.csv", index=False)


def main(folder: Path) -> None:
    """Print the memory and the time that `fit` needs for each log in `folder`."""
    station, hours = {"station_column": "station"}, {"hours": "Mon-Sat06:00-22:00"}
    span = station | {"start_column": "start", "end_column": "end"}
    lines = {"stamp_column": "placed", "order_column": "order", "quantity_column": "items"}
    events = {"stamp_column": "stamp", "job_column": "part", "event_column": "event"}
    shapes: dict[str, Any] = {
        "times": station | {"time_column": "seconds"},
        "stamps": span,
        "orders": {"orders": True} | lines | hours,
        "stops": {"stops": True} | span | hours,
        "lots": span | {"quantity_column": "made"} | hours,
        "events": station | events | {"events": "in,out"},
    }
    for name, options in shapes.items():
        flags = " ".join(f"{flag(key)} {'' if x is True else x}" for key, x in options.items())
        whole = command(f"fit {folder / name}.csv {flags}", 1)
        report(f"{name}: memory in MB", whole.megabytes, f"{whole.seconds:.1f} s", most=1_000)
    for name, options in shapes.items():
        path = folder / f"{name}.csv"
        calls = partial(studies.fit, path, **options), partial(pd.read_csv, path)
        ours, theirs = in_turn(*calls, repeats=3)
        report(f"{name}: fit against read_csv", ours / theirs, f"{ours:.2f} s", most=10)


if __name__ == "__main__":
    warnings.simplefilter("ignore", studies.DataWarning)
    with tempfile.TemporaryDirectory() as name:
        write_logs(Path(name))
        main(Path(name))
