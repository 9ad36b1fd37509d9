"""Whole commands on plants, each beside plain SimPy in the same run.

`python -m benchmarks.plant_speed unseen --first 0 --count 10` runs one part on ten other plausible
plants. With no names it runs all the parts. The search's constants were chosen on the seeds 0 to
29, 1,000 to 1,039 and 2,000 to 2,039. The published figures are from those that begin at 3,000.
"""

import argparse
import statistics
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import studies
from benchmarks.design_lines import PRESS_LINE
from benchmarks.plants import PLANTS, SHIRTS, YEARLY_FAILURE, Table
from benchmarks.plausible_plants import plant
from benchmarks.support import plain_simpy
from benchmarks.support.timing import Timed, command, report
from evaluators.theory.choice import model_of
from studies.common.toml_values import toml
from studies.problem import tolerances
from tuner import warning_log

FIRST_UNSEEN_SEED = 3_000
MOST_MEGABYTES = 500
HARD = {"press-line": PRESS_LINE, "shirts": SHIRTS, "yearly-failure": YEARLY_FAILURE}


class Run(NamedTuple):
    """One command, and its time as the customers that plain SimPy simulates in it."""

    timed: Timed
    customers: float

    @property
    def has_finished(self) -> bool:
        """Whether a search is done, and states a bound."""
        found = self.timed.json
        return bool(found["status"] == "done" and found["guarantee"]["within"] is not None)

    def __str__(self) -> str:
        """Give the status of a search, and the time."""
        status = self.timed.json.get("status", "done")
        return f"{status} in {self.timed.seconds:.1f} s, {self.timed.megabytes:.0f} MB"


class Bench:
    """A folder in which studies are written and their commands are timed."""

    def __init__(self, folder: Path) -> None:
        """Time plain SimPy. The kernels must have been compiled, as by `make kernels`."""
        self.folder = folder
        self._plain = plain_simpy.seconds_per_customer()
        print(f"plain SimPy takes {1e6 * self._plain:.0f} µs for a customer")

    def write(self, name: str, study: Table) -> Path:
        """Write a study file, and return its path."""
        path = self.folder / f"{name}.toml"
        path.write_text("".join(f"{k} = {toml(x)}\n" for k, x in study.items()), encoding="utf-8")
        return path

    def run(self, text: str) -> Run:
        """Time one command. A search that cannot meet its targets counts like any other."""
        timed = command(text, repeats=1, statuses=(0, 3))
        return Run(timed, timed.seconds / self._plain)


def unseen(seeds: range, bench: Bench) -> None:
    """Tune plausible plants with the default options."""
    runs = []
    for seed in seeds:
        with warning_log.ignored():
            path = bench.write(f"plant-{seed}", plant(seed))
        runs.append(bench.run(f"tune {path}"))
        found = runs[-1].timed.json
        basis = found.get("tolerance_of", "usual")
        print(f"  plant {seed}: {runs[-1]}; {found['guarantee']['kind']}, {basis}", flush=True)
    customers = [run.customers for run in runs]
    seconds = [run.timed.seconds for run in runs]
    statuses = Counter(run.timed.json["status"] for run in runs)
    finished = sum(run.has_finished for run in runs)
    report(
        "done with a bound", finished, f"of {len(runs)}: {dict(statuses)}", least=0.95 * len(runs)
    )
    median = f"{statistics.median(seconds):.1f} s"
    report(
        "the median, in plain SimPy customers", statistics.median(customers), median, most=150_000
    )
    ninth, ninth_seconds = np.quantile([customers, seconds], 0.9, axis=1, method="inverted_cdf")
    detail = f"{ninth_seconds:.1f} s; the longest {max(seconds):.0f} s"
    report("nine in ten", ninth, detail, most=400_000)
    memory = max(run.timed.megabytes for run in runs)
    report("memory in MB", memory, "the largest process", most=MOST_MEGABYTES)


def hard(bench: Bench) -> None:
    """Tune, evaluate and report two lines with large orders, and one with a yearly failure."""
    for name, study in HARD.items():
        path = bench.write(name, study)
        store = f"--db {bench.folder / name}.db"
        tuned = bench.run(f"tune {path} {store}")
        report(f"{name}, in plain SimPy customers", tuned.customers, str(tuned), most=400_000)
        stock = "" if "current" in study else f"--s {tuned.timed.json['policy']['s']}"
        for verb, rest in (
            ("evaluate", f"{path} {stock}"),
            ("report", f"last {store} --out {path}.html"),
        ):
            run = bench.run(f"{verb} {rest}")
            report(f"  {verb}", run.customers, str(run), most=100_000)


def older(bench: Bench) -> None:
    """Tune the eight invented plants by default, and then insist on the usual tolerance."""
    insisting = []
    for name, study in PLANTS.items():
        path = bench.write(name, study)
        default = bench.run(f"tune {path}")
        print(f"{name} by default: {default.customers:,.0f}; {default}")
        with warning_log.ignored():
            model = model_of(studies.load(study).line)
        tolerance = tolerances.usual(model, None, default.timed.json["metrics"]["profit"]["mean"])
        insisting.append(bench.run(f"tune {path} --tolerance {tolerance:.3g}"))
        run = insisting[-1]
        report(f"  with --tolerance {tolerance:.3g}", run.customers, str(run), most=200_000)
    median = statistics.median(run.customers for run in insisting)
    report("the median with --tolerance", median, f"of {len(insisting)} lines", most=80_000)


def main() -> None:
    """Run the parts that the command line names, or else all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="unseen, hard or older")
    parser.add_argument("--count", type=int, default=40, help="the number of plausible plants")
    parser.add_argument("--first", type=int, default=FIRST_UNSEEN_SEED, help="the first one's seed")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.count)
    parts: dict[str, Callable[[Bench], None]] = {
        "unseen": partial(unseen, seeds),
        "hard": hard,
        "older": older,
    }
    if not set(given.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        for name in given.parts or parts:
            parts[name](bench)


if __name__ == "__main__":
    main()
