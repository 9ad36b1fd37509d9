"""What a comparison found. `docs/json.md` gives the meaning of each field."""

from typing import Any

import numpy as np

from tuner.records import Head, Interval, Record
from tuner.space import Array

Values = dict[str, Any]  # a point, by its variables' names


class MacroreplicationRecord(Record):
    """One run of one strategy."""

    study: str
    strategy: str
    repeat: int
    status: str
    error: str | None
    start: Values
    policy: Values | None
    spent: int
    customers: int
    seconds: float
    curve: list[list[int | float]]  # pairs of spent and regret; empty if it failed
    regret: float | None

    def area(self, budget: int) -> float:
        """The mean regret of the recommendation while the budget is spent."""
        spent, regret = np.array(self.curve).T
        return float(np.diff(spent, append=budget) @ regret / budget)

    def regrets_at(self, budgets: Array) -> Array:
        spent, regret = np.array(self.curve).T
        return np.asarray(regret[np.searchsorted(spent, budgets, side="right") - 1])


class Reference(Record):
    study: str
    policy: Values
    profit: float
    kind: str
    evaluator: str
    replications: int | None
    tolerance: float
    direction: str | None = None  # of a black box, whose value is then the `profit`


class Mean(Record):
    mean: float | None
    low: float | None
    high: float | None


class Median(Record):
    median: float | None
    low: float | None
    high: float | None


class StrategySummary(Record):
    study: str | None
    strategy: str
    runs: int
    failed: int
    regret: Mean
    area: Mean
    budget_to_solve: Median
    solved: Mean
    seconds: Mean
    differences: dict[str, dict[str, Interval | None]]  # by measure and rival
    too_close: dict[str, list[str]]


class ComparisonRecord(Head):
    status: str
    budget: int
    repeats: int
    confidence: float
    seed: int
    results: list[MacroreplicationRecord]
    references: list[Reference]
    summary: list[StrategySummary]
