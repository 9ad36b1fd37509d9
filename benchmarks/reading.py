"""`fit` on a log of a million rows, beside `pandas.read_csv`."""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import studies
from benchmarks.timing import command, in_turn, report

ROWS = 1_000_000


def write_logs(folder: Path) -> None:
    rng = np.random.default_rng(0)
    station, took = rng.integers(6, size=ROWS), rng.gamma(4, 15, ROWS).round(2)
    start = pd.Timestamp("2026-01-05") + pd.to_timedelta(np.arange(ROWS) * 11, unit="s")
    names = np.array(["Cut", "Bend", "Weld", "Grind", "Paint", "Pack"])[station]
    log = pd.DataFrame({"part": np.arange(ROWS) // 6, "station": names})
    log.assign(seconds=took).to_csv(folder / "times.csv", index=False)
    end = start + pd.to_timedelta(took.round(), unit="s")
    log.assign(start=start, end=end).to_csv(folder / "stamps.csv", index=False)


def main(folder: Path) -> None:
    shapes: dict[str, Any] = {
        "times": {"time_column": "seconds"},
        "stamps": {"start_column": "start", "end_column": "end"},
    }
    for name, columns in shapes.items():
        path, options = folder / f"{name}.csv", {"station_column": "station", **columns}
        flags = " ".join(f"--{key.replace('_', '-')} {x}" for key, x in options.items())
        whole = command(f"fit {path} {flags}", 1)
        report(f"{name}: memory in MB", whole.megabytes, f"{whole.seconds:.1f} s", most=1_000)
    for name, columns in shapes.items():
        path, options = folder / f"{name}.csv", {"station_column": "station", **columns}
        ours, theirs = in_turn(partial(studies.fit, path, **options), partial(pd.read_csv, path))
        report(f"{name}: fit against read_csv", ours / theirs, f"{ours:.2f} s", most=10)


if __name__ == "__main__":
    warnings.simplefilter("ignore", studies.DataWarning)
    with tempfile.TemporaryDirectory() as name:
        write_logs(Path(name))
        main(Path(name))
