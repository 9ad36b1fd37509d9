"""The suite `literature`: noisy problems whose means and optima are known.

`docs/compare.md` gives their sources. No optimum lies at the centre of its box.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.random import Generator

from tuner.blackbox.definition import BlackBox
from tuner.space import Array


def formula(
    name: str,
    mean: Callable[[Array], float],
    ranges: list[tuple[float, float]],
    optimum: list[float],
    direction: str,
    sd: float = 0.0,
    cv: float = 0.0,
) -> BlackBox:
    """A function of x1, x2 and so on, with normal noise that is independent between points."""
    names = [f"x{k + 1}" for k in range(len(ranges))]
    return BlackBox(
        partial(_noisy, mean, sd, cv),
        dict(zip(names, ranges, strict=True)),
        direction=direction,
        name=name,
        expected=partial(_exact, mean),
        optimum=dict(zip(names, optimum, strict=True)),
    )


def apart(rng: Generator, *point: float) -> Generator:
    """Random numbers that no other point shares: noise that all shared would cancel."""
    return np.random.default_rng([rng.integers(2**63), *np.array(point, float).view(np.uint64)])


def _exact(mean: Callable[[Array], float], /, **point: float) -> float:
    return float(mean(np.array(list(point.values()), float)))


def _noisy(
    mean: Callable[[Array], float], sd: float, cv: float, /, rng: Generator, **point: float
) -> float:
    value = _exact(mean, **point)
    return value + (sd + cv * value) * apart(rng, *point.values()).normal()


def multimodal(x: Array) -> float:
    return float((np.sin(0.05 * np.pi * x) ** 6 / 4 ** (((x - 10) / 80) ** 2)).sum())


def bell(x: Array) -> float:
    return 1e4 * math.exp(-0.001 * (np.arange(1, len(x) + 1) @ x**2))


def rosenbrock(x: Array) -> float:
    return float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())


def ackley(x: Array) -> float:
    funnel, ripples = math.sqrt((x**2).mean()), np.cos(2 * np.pi * x).mean()
    return 20 + math.e - 20 * math.exp(-0.2 * funnel) - math.exp(ripples)


_HEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
_STEEPNESS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_PEAKS = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann(x: Array) -> float:
    return float(_HEIGHTS @ np.exp(-(_STEEPNESS * (x - _PEAKS) ** 2).sum(axis=1)))


DEMAND, SETUP, UNIT, HOLDING, BACKLOG = 25, 32, 3, 1, 5


def inventory(s: int, S: int, rng: Generator) -> float:
    """The cost of a period, over 30 after 100."""
    stock, cost = S, 0.0
    for period, demand in enumerate(rng.poisson(DEMAND, 130).tolist()):
        bought = S - stock if stock < s else 0
        stock += bought - demand
        if period >= 100:
            cost += SETUP * (bought > 0) + UNIT * bought + max(HOLDING * stock, -BACKLOG * stock)
    return cost / 30


def inventory_cost(s: int, S: int) -> float:
    """By renewal: `visits[j]` is how often a period of a cycle starts j below S."""
    demands = np.arange(200)
    chances = np.exp(-DEMAND) * np.cumprod(np.append(1, DEMAND / demands[1:]))
    visits = np.zeros(S - s + 1)
    for j in range(len(visits)):
        visits[j] = ((j == 0) + visits[:j] @ chances[j:0:-1]) / (1 - chances[0])
    left = S - np.arange(len(visits))[:, None] - demands
    costs = np.maximum(HOLDING * left, -BACKLOG * left) @ chances
    return float(UNIT * DEMAND + (SETUP + visits @ costs) / visits.sum())


def in_order(s: int, S: int) -> bool:
    return s <= S


PLACES = 20  # at the second and third stations together, machines included


def flow_line(r1: int, r2: int, r3: int, b2: int, rng: Generator) -> float:
    """The throughput of 50 jobs after 2,000."""
    times = rng.standard_exponential((2050, 3)) / (r1, r2, r3)
    done = _compiled(_departures)(times, b2, PLACES - b2)
    return float(50 / (done[-1] - done[-51]))


def _departures(times: Array, b2: int, b3: int) -> Array:
    left = np.zeros((PLACES + len(times), 3))
    for i in range(PLACES, len(left)):
        own = times[i - PLACES]
        left[i, 0] = max(left[i - 1, 0] + own[0], left[i - b2, 1])
        left[i, 1] = max(max(left[i, 0], left[i - 1, 1]) + own[1], left[i - b3, 2])
        left[i, 2] = max(left[i, 1], left[i - 1, 2]) + own[2]
    return left[:, 2]


@cache
def _compiled(function: Callable[..., Array]) -> Any:
    from numba import njit

    return njit(function)


def flow_line_throughput(r1: int, r2: int, r3: int, b2: int) -> float:
    """From the chain of the jobs that have finished one station and not yet the next."""
    b3 = PLACES - b2
    states = [(i, j) for j in range(b3 + 2) for i in range(b2 + 2 - (j > b3))]
    number, rates = {state: k for k, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for (i, j), k in number.items():
        for rate, target in ((r1, (i + 1, j)), (r2, (i - 1, j + 1)), (r3, (i, j - 1))):
            if target in number:
                rates[k, number[target]] = rate
    balance = rates.T - np.diag(rates.sum(axis=1))
    balance[0] = 1
    chances = np.linalg.solve(balance, np.eye(len(states))[0])
    return float(r3 * chances[[j > 0 for _, j in states]].sum())


def affordable(r1: int, r2: int, r3: int, b2: int) -> bool:
    return r1 + r2 + r3 <= 20


PRICE, COST, MEAN_SALES = 9, 5, 40


def newsvendor(order: float, rng: Generator) -> float:
    """The profit of a day, over 20 days of exponential demand."""
    return float(PRICE * np.minimum(order, rng.exponential(MEAN_SALES, 20)).mean() - COST * order)


def newsvendor_profit(order: float) -> float:
    return PRICE * MEAN_SALES * -math.expm1(-order / MEAN_SALES) - COST * order


PRICES, LONGEST_WAIT = np.array([1.0, 4.0, 9.0]), 3.0


def capacities(rng: Generator, **rates: float) -> dict[str, float]:
    """Three M/M/1 queues with arrivals at rate 1, each for 200 customers from its steady state."""
    mu = np.array(list(rates.values()))[:, None]
    first = (rng.random((3, 1)) < 1 / mu) * rng.standard_exponential((3, 1)) / (mu - 1)
    work, gaps = rng.standard_exponential((2, 3, 200))
    walk = np.cumsum(np.hstack([first, (work / mu - gaps)[:, :-1]]), axis=1)
    waits = walk - np.minimum(0, np.minimum.accumulate(walk, axis=1))  # Lindley's recursion
    return {"value": PRICES @ mu[:, 0], "wait": (waits + work / mu).mean(axis=1).sum()}


def capacities_means(**rates: float) -> dict[str, float]:
    mu = np.array(list(rates.values()))
    return {"value": PRICES @ mu, "wait": (1 / (mu - 1)).sum()}


_BOXES = (
    BlackBox(
        inventory,
        {"s": (20, 80), "S": (40, 100)},
        direction="minimize",
        where=in_order,
        name="inventory",
        expected=inventory_cost,
        optimum={"s": 20, "S": 53},
    ),
    formula("multimodal", multimodal, [(0, 100)] * 2, [10, 10], "maximize", sd=0.3),
    formula(
        "bell", bell, [(-x, 100 - x) for x in (20, 75, 35, 85, 30)], [0] * 5, "maximize", cv=0.3
    ),
    BlackBox(
        flow_line,
        {"r1": (1, 18), "r2": (1, 18), "r3": (1, 18), "b2": (1, PLACES - 1)},
        where=affordable,
        name="flow-line",
        expected=flow_line_throughput,
        optimum={"r1": 6, "r2": 7, "r3": 7, "b2": 12},
    ),
    BlackBox(
        newsvendor,
        {"order": (0.0, 1000.0)},
        name="newsvendor",
        expected=newsvendor_profit,
        optimum={"order": MEAN_SALES * math.log(PRICE / COST)},
    ),
    BlackBox(
        capacities,
        dict.fromkeys(("mu1", "mu2", "mu3"), (1.2, 6.0)),
        direction="minimize",
        targets={"wait": {"max": LONGEST_WAIT}},
        name="capacities",
        expected=capacities_means,
        optimum={  # Kleinrock's square-root rule
            f"mu{k}": float(1 + np.sqrt(PRICES).sum() / LONGEST_WAIT / math.sqrt(price))
            for k, price in enumerate(PRICES, 1)
        },
    ),
    formula("rosenbrock", rosenbrock, [(-2.0, 2.0)] * 4, [1.0] * 4, "minimize", sd=1),
    formula(
        "hartmann",
        hartmann,
        [(0.0, 1.0)] * 6,
        [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573],
        "maximize",
        sd=0.1,
    ),
    formula("ackley", ackley, [(-8.0, 22.0), (-19.0, 11.0)] * 5, [0.0] * 10, "minimize", sd=1),
)
SUITE = {str(box.name): box for box in _BOXES}
