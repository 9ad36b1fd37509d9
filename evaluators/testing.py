"""The contract of an evaluator, as checks that its author can run under pytest."""

from typing import Any

import numpy as np

from evaluators.common import Array
from evaluators.function import as_evaluator
from evaluators.model.declarations import extra_variables
from evaluators.model.distributions import Exponential, Uniform
from evaluators.model.line import Economics, Line, Station
from evaluators.model.metrics import SHARES

__all__ = ["check_evaluator"]

LINE = Line(
    (Station(Exponential(1 / 6), "First"), Station(Exponential(1 / 5), "Second")),
    demand=Exponential(1 / 4),
    patience=Uniform(0, 10),
    economics=Economics(unit_profit=100, holding_cost=8, backlog_cost=8, late_penalty=10),
    qlt=1.0,
)
POLICIES = [(4, 2, 1.0), (0, 3, 0.5), (6, 0, 1.0), (0, 0, 1.0), (1, 1, 0.0)]


def check_evaluator(evaluator: Any, line: Line = LINE, *, customers: int = 500) -> None:
    """Raise unless a function or an `Evaluator` class keeps to the protocol on this line.

    Its results must be finite, and depend on nothing but the policy, the seed and the replication.
    """
    kind = as_evaluator(evaluator)
    extra = extra_variables(kind)
    # The extra variables take their two ends in turn.
    policies = [
        (*policy, *(one.high if number % 2 else one.low for one in extra))
        for number, policy in enumerate(POLICIES)
    ]

    def run(rows: Any, replications: range, seed: int = 1) -> dict[str, Array]:
        made = kind(line, seed=seed, customers=customers)
        return made.evaluate(rows, range(1) if made.exact else replications)

    metrics = run(policies, range(3))
    _require("profit" in metrics, "it gives no profit")
    for name, values in metrics.items():
        _require(len(values) == len(policies), f"{name} needs a row for each policy")
        _require(np.isfinite(values).all(), f"{name} is NaN or infinite")
        mean = values.mean(axis=1)
        _require(name not in SHARES or (abs(mean - 0.5) < 0.5 + 1e-9).all(), f"{name} is no share")
    profit = metrics["profit"]
    same = np.array_equal(run(policies, range(3))["profit"], profit)
    _require(same, "two runs with one seed differ; draw every random number from rng")
    alone = np.array([run([policy], range(2, 3))["profit"][0, 0] for policy in policies[::-1]])
    apart = np.allclose(alone[::-1], profit[:, -1], rtol=1e-12, atol=0)
    _require(apart, "a result depends on the other policies or replications of its batch")
    other = run(policies, range(3), seed=2)["profit"]
    if kind.exact:
        _require(np.array_equal(other, profit), "it is exact, yet depends on the seed")
    else:
        _require(np.ptp(profit, axis=1).any(), "every replication gives the same result")
        _require(not np.array_equal(other, profit), "it ignores the seed")


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise AssertionError(f"the evaluator breaks its contract: {fault}")
