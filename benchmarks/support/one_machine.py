"""The exact Markov chain of one exponential machine with failures and two sizes of order.

It imports nothing from the project. The number n of parts in the line falls by one at a time, so
the flow across each cut between n and n + 1 gives the next chance from the earlier ones. That takes
s + c steps, where the general solver in `chain.py` could not hold the states. The quoted lead time
is 0, so every order that waits is late.
"""

from itertools import product
from typing import NamedTuple

import numba
import numpy as np

GROWTH = 1.35  # between the values of the grid on which the best policy is first sought
STARTS = 4  # best points of that grid, from which it is refined


class Machine(NamedTuple):
    """A line of one machine, with its costs. Most orders are for one item."""

    rate: float
    demand: float  # customers per unit of time
    willing: float  # the share of them who would wait
    unit_profit: float
    holding_cost: float
    backlog_cost: float
    late_penalty: float
    failure_rate: float = 0.0  # per unit of time at work
    repair: float = 1.0  # the mean of an exponential time
    large_share: float = 0.0  # of the orders
    large_size: int = 1


class Solution(NamedTuple):
    """The long-run averages of one policy."""

    profit: float
    fill_rate: float


def solve(machine: Machine, s: int, c: int) -> Solution:
    """Return the exact averages of a policy."""
    return Solution(*_solve(machine, s, c))


@numba.njit  # type: ignore[untyped-decorator]
def _accepted(machine: Machine, after: int, s: int, c: int) -> float:
    """The chance that an order is placed which would bring the line to so many parts."""
    if after <= s:
        return 1.0
    return machine.willing if after <= s + c else 0.0


@numba.njit  # type: ignore[untyped-decorator]
def _solve(machine: Machine, s: int, c: int) -> tuple[float, float]:
    size = machine.large_size
    large_rate = machine.demand * machine.large_share
    small_rate = machine.demand - large_rate
    # By the level that they land on: the flow of large orders, and its part during repairs.
    landing = np.zeros((s + c + size + 1, 2))
    up = 1.0
    stepping_down = passing = total = sold = from_stock = orders = backlog = 0.0
    for n in range(s + c + 1):
        small = small_rate * _accepted(machine, n + 1, s, c)
        large = large_rate * _accepted(machine, n + size, s, c)
        into_repair = machine.failure_rate * up + stepping_down + landing[n, 1] if n else 0.0
        down = into_repair / (1 / machine.repair + small + large)
        chance = up + down
        if chance > 1e250:  # far more stock or backlog than an overloaded line can use
            return -np.inf, 0.0
        at_once = small_rate * (n + 1 <= s) + large_rate * (n + size <= s)
        total += chance
        sold += chance * (small + large * size)
        from_stock += chance * at_once
        orders += chance * (small + large - at_once)
        backlog += chance * max(n - s, 0)
        landing[n + size, 0] = chance * large
        landing[n + size, 1] = down * large
        passing = max(0.0, passing + chance * large - landing[n, 0])
        stepping_down = down * small if down > 1e-200 else 0.0
        up = (chance * small + passing) / machine.rate if chance + passing > 1e-200 else 0.0
    waiting = (machine.holding_cost + machine.backlog_cost) * backlog
    earned = machine.unit_profit * sold - waiting - machine.late_penalty * orders
    return earned / total - machine.holding_cost * s, from_stock / total / machine.demand


def best_profit(machine: Machine, most_s: int, most_c: int, least_fill_rate: float = 0.0) -> float:
    """Return the best profit within these limits, by a grid and then a pattern search."""

    def score(policy: tuple[int, int]) -> float:
        if not (0 <= policy[0] <= most_s and 0 <= policy[1] <= most_c):
            return -np.inf
        solution = solve(machine, *policy)
        return solution.profit if solution.fill_rate >= least_fill_rate else -np.inf

    shock = max(machine.large_size, machine.demand * machine.repair)
    stocks, backlogs = (_grid(machine, min(x, 12 * shock + 2_000)) for x in (most_s, most_c))
    best = -np.inf
    for policy in sorted(product(stocks, backlogs), key=score)[-STARTS:]:
        step = max(1, max(policy) // 4)
        while step:
            moves = product((0, -step, step), repeat=2)
            moved = max(((policy[0] + ds, policy[1] + dc) for ds, dc in moves), key=score)
            if score(moved) <= score(policy) + 1e-12:
                step //= 2
            policy = moved
        best = max(best, score(policy))
    return best


def _grid(machine: Machine, most: float) -> list[int]:
    """Values that grow geometrically, from 0 and from each of the first multiples of the size."""
    values = {int(GROWTH**k) - 1 for k in range(60)}
    if machine.large_share:
        values |= {n * machine.large_size + 3**k - 1 for n in (1, 2, 3) for k in range(5)}
    return sorted(value for value in values if value <= most)
