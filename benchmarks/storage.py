"""What the runner and the store cost, beside Optuna's SQLite storage, and as the store grows."""

import tempfile
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import optuna

import studies
from benchmarks.support.timing import command, in_turn, report, seconds
from evaluators import Evaluator
from evaluators.common import Array

TRIALS = 200


class Instant(Evaluator):
    """An evaluator that takes almost no time, so that only the runner and the store are timed."""

    exact, bounded = True, False

    def measure(self, policies: Array, replication: int) -> Array:
        """Return a row of zeros for each policy, as wide as the study `paper` needs."""
        return np.zeros((len(policies), 11))

    def seconds(self, policies: Array) -> Array:
        """Return a negligible nominal time for each policy."""
        return np.full(len(policies), 1e-7)


def one_by_one(problem: Any, rng: Any) -> Any:
    """Ask for each point of the grid in its own batch, which is the most expensive way."""
    for point in problem.space.grid():
        yield [point]


def overhead(folder: Path) -> None:
    """Print the time to run and store one evaluation, beside that of a trial in Optuna."""
    numbers = count()

    def ours(evaluations: int) -> None:
        ranges: Any = {"s": (1, evaluations // 100), "c": (1, 100)}
        store = folder / f"{next(numbers)}.db"
        studies.tune("paper", evaluator=Instant, strategy=one_by_one, db=store, **ranges)

    def theirs() -> float:
        address = f"sqlite:///{folder}/{next(numbers)}.db"
        study = optuna.create_study(storage=address, sampler=optuna.samplers.RandomSampler(0))

        def objective(trial: optuna.Trial) -> float:
            return trial.suggest_int("s", 0, 49) + trial.suggest_int("c", 0, 32)

        return seconds(partial(study.optimize, objective, TRIALS)) / TRIALS

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    few, many = in_turn(partial(ours, 2_000), partial(ours, 20_000), repeats=3)
    few, many, trial = few / 2_000, many / 20_000, theirs()
    detail = f"{few * 1e3:.2f} ms against {trial * 1e3:.1f} ms"
    report("an evaluation, against a trial of Optuna's", few / trial, detail, most=0.1)
    report("an evaluation, at ten times the number", many / few, f"{many * 1e3:.2f} ms", most=1)


def growth(folder: Path) -> None:
    """Print how the time of `list` and `show` grows from a thousand evaluations to a million."""
    stores = []
    for stock in (10, 10_000):
        stores.append(folder / f"{stock}-stocks.db")
        ranges: Any = {"s": (1, stock), "c": (1, 100)}
        studies.tune("paper", evaluator=Instant, strategy="exhaustive", db=stores[-1], **ranges)
    for verb in ("list", "show last"):
        small, large = in_turn(*(partial(command, f"{verb} --db {db}", 1) for db in stores))
        what = f"{verb}, a million evaluations against a thousand"
        report(what, large / small, f"{large:.2f} s", most=2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        overhead(Path(name))
        growth(Path(name))
