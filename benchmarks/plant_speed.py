"""Whole runs of `tune` on the eight plants, beside plain SimPy in the same run."""

import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.plants import PLANTS
from benchmarks.support import plain_simpy
from benchmarks.support.timing import command, report
from studies.common.toml_values import toml


def tune(name: str, folder: Path) -> float:
    """Tune one of the plants in `folder`, and print its time, its memory and its store's size.

    Return the time as the number of customers that plain SimPy simulates in it.
    """
    study, store = folder / f"{name}.toml", folder / f"{name}.db"
    study.write_text("".join(f"{key} = {toml(x)}\n" for key, x in PLANTS[name].items()))
    command(f"evaluate {study} --s 1 --c 1 --qlt 0 --customers 1", repeats=1)  # compiles
    plain = plain_simpy.seconds_per_customer()
    run = command(f"tune {study} --db {store}", repeats=1)
    stored = sum(file.stat().st_size for file in folder.glob(f"{name}.db*")) / 1e6
    detail = f"{run.json['status']} in {run.seconds:.1f} s"
    report(f"{name}, in plain SimPy customers", run.seconds / plain, detail, most=200_000)
    report("  memory in MB", run.megabytes, "the largest process", most=500)
    report("  store in MB", stored, "empty before", most=5)
    return run.seconds / plain


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        costs = [tune(name, Path(place)) for name in sys.argv[1:] or PLANTS]
    report("the median", statistics.median(costs), f"of {len(costs)} lines", most=80_000)
