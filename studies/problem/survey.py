"""Profit round the recommended policy, for the plots of a tuning run."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from studies.definition.study import load
from studies.problem.objective import BUILT_IN, LineObjective, Recipe, engine
from studies.problem.spaces import span
from tuner.protocol import INFEASIBLE
from tuner.storage.store import Record

SECONDS = 1.5  # nominal, for one plot
MOST_REPLICATIONS, FEWEST_CUSTOMERS = 16, 2_000


class Survey(NamedTuple):
    profit: Array  # NaN where it is not known
    missed: NDArray[np.bool_]  # a target


class Landscape:
    """A built-in evaluator's line is evaluated anew. A stored run never runs a plugin's code, so
    for those only the policies that the search tried are known."""

    def __init__(self, record: Record) -> None:
        assert record.result
        self._found, self._tried = record.result, record.tried
        self.study = load(record.inputs["study"])
        self.complete = self._found["evaluator"] in BUILT_IN

    def around(self, name: str, reach: int) -> Array:
        """Values of s or c on both sides of the recommended one, further apart if that is large."""
        (low, high, step), middle = span(self._found["space"][name]), self._found["policy"][name]
        step *= max(1, int(middle / step / 3 / reach)) if self.complete else 1
        values = middle + step * np.arange(-reach, reach + 1.0)
        return np.asarray(values[(low <= values) & (values <= high)])

    def lead_times(self) -> Array:
        if not self.complete:
            return np.unique(self._tried.get("qlt", []))
        low, high, step = span(self._found["space"]["qlt"])
        steps = np.append(np.arange(low, high - step / 2, max(step, (high - low) / 40)), high)
        return np.union1d(steps.round(9), [self._found["policy"]["qlt"]])

    def survey(self, s: Array, c: Array, qlt: Array) -> Survey:
        """By s, c and QLT."""
        grid = np.stack(np.meshgrid(s, c, qlt, indexing="ij"), axis=-1)
        policies = grid.reshape(-1, 3)
        profit, missed = (self._measure if self.complete else self._look_up)(policies)
        return Survey(profit.reshape(grid.shape[:-1]), missed.reshape(grid.shape[:-1]))

    def _measure(self, policies: Array) -> Survey:
        line, found = self.study.line, self._found
        policies = np.vstack([policies, list(found["policy"].values())])
        recipe = Recipe(engine("auto", line).plugin, line, found["seed"])
        objective = LineObjective(recipe, self.study.limits)
        count = 1
        if not objective.exact:
            share = SECONDS / objective.seconds(policies).sum()
            customers = int(np.clip(share * recipe.customers / 2, FEWEST_CUSTOMERS, 40_000))
            objective = LineObjective(replace(recipe, customers=customers), self.study.limits)
            count = int(np.clip(SECONDS / objective.seconds(policies).sum(), 1, MOST_REPLICATIONS))
        outputs = np.stack([objective.measure(policies, n) for n in range(count)], axis=1)
        results = objective.results(policies, outputs)
        # Differences between policies are far surer than their level, which the run knows better.
        level = found["metrics"]["profit"]["mean"] - results.means[-1]
        return Survey(results.means[:-1] + level, results.scores[:-1] <= INFEASIBLE)

    def _look_up(self, policies: Array) -> Survey:
        columns = (self._tried.get(name, ()) for name in ("s", "c", "qlt", "profit", "feasible"))
        known = {(s, c, qlt * (c > 0)): rest for s, c, qlt, *rest in zip(*columns, strict=True)}
        rows = np.array([known.get((s, c, qlt * (c > 0)), (np.nan, 1)) for s, c, qlt in policies])
        return Survey(rows[:, 0], rows[:, 1] == 0)
