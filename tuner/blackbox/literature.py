"""The suite `literature`: noisy problems whose means and optima are known.

Four are simulations, whose points share common random numbers. Each has a second function that
gives its exact mean:

    inventory    an (s, S) inventory system (Koenig and Law, 1985)
    flow-line    service rates and buffers of three stations (Pichitlamken, Nelson and Hong, 2006)
    newsvendor   an order quantity under exponential demand
    capacities   Kleinrock's assignment of capacity to three M/M/1 queues

Five are formulas of a vector x, with normal noise that is independent between points: multimodal
and bell (after Xu, Nelson and Hong, 2010), and the functions of Rosenbrock, Hartmann and Ackley.

No optimum lies at the centre of its box. A simulation's arguments are the names of its variables,
and keep the symbols of its source. The keys of stored results hash the names of the functions
that a `BlackBox` holds, so those must stay as they are, and in this module.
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
    """Make a black box of the variables x1, x2 and so on from a formula, by adding normal noise.

    Args:
        name: The name of the problem.
        mean: The formula, as a function of the vector of the variables.
        ranges: The low and the high end of each variable.
        optimum: The best point.
        direction: "maximize" or "minimize".
        sd: The part of the noise's standard deviation that is constant.
        cv: The part that is proportional to the mean, as a fraction of that.
    """
    names = [f"x{index + 1}" for index in range(len(ranges))]
    return BlackBox(
        partial(_noisy, mean, sd, cv),
        dict(zip(names, ranges, strict=True)),
        direction=direction,
        name=name,
        expected=partial(_exact, mean),
        optimum=dict(zip(names, optimum, strict=True)),
    )


def independent_rng(rng: Generator, *point: float) -> Generator:
    """Derive a generator that no other point shares. Noise that all points shared would cancel."""
    replication_seed = rng.integers(2**63)
    point_bits = np.array(point, float).view(np.uint64)
    return np.random.default_rng([replication_seed, *point_bits])


def _exact(mean: Callable[[Array], float], /, **point: float) -> float:
    """Evaluate a formula at a point that is given by name."""
    x = np.array(list(point.values()), float)
    return float(mean(x))


def _noisy(
    mean: Callable[[Array], float], sd: float, cv: float, /, rng: Generator, **point: float
) -> float:
    """Evaluate a formula, and add normal noise that is independent between points."""
    value = _exact(mean, **point)
    standard_deviation = sd + cv * value
    point_rng = independent_rng(rng, *point.values())
    return value + standard_deviation * point_rng.normal()


def multimodal(x: Array) -> float:
    """Return a sum of peaks that lie 20 apart in each variable, and are highest at 10."""
    peaks = np.sin(0.05 * np.pi * x) ** 6
    damping = 4 ** (((x - 10) / 80) ** 2)
    return float((peaks / damping).sum())


def bell(x: Array) -> float:
    """Return a Gaussian bell of height 10,000 at 0, which is narrower in each later variable."""
    weights = np.arange(1, len(x) + 1)
    return 1e4 * math.exp(-0.001 * (weights @ x**2))


def rosenbrock(x: Array) -> float:
    """Return Rosenbrock's function, a curved valley whose minimum is 0 where all x are 1."""
    walls = 100 * (x[1:] - x[:-1] ** 2) ** 2
    floor = (1 - x[:-1]) ** 2
    return float((walls + floor).sum())


def ackley(x: Array) -> float:
    """Return Ackley's function, a funnel with many local minima whose least is 0 at 0."""
    radius = math.sqrt((x**2).mean())
    ripples = np.cos(2 * np.pi * x).mean()
    return 20 + math.e - 20 * math.exp(-0.2 * radius) - math.exp(ripples)


# The four peaks of Hartmann's function: their heights, and by peak and variable their steepness
# and their centres.
_HARTMANN_HEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_STEEPNESS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann(x: Array) -> float:
    """Return Hartmann's function of six variables, as a sum of four peaks to be maximised."""
    distances = (_HARTMANN_STEEPNESS * (x - _HARTMANN_CENTRES) ** 2).sum(axis=1)
    return float(_HARTMANN_HEIGHTS @ np.exp(-distances))


# The (s, S) inventory system. Demand is Poisson, orders arrive at once, and unmet demand waits.
MEAN_DEMAND = 25  # in a period
SETUP_COST = 32  # of an order
UNIT_COST = 3
HOLDING_COST = 1  # of a unit at the end of a period
BACKLOG_COST = 5  # likewise
WARMUP_PERIODS = 100
MEASURED_PERIODS = 30


def inventory(s: int, S: int, rng: Generator) -> float:
    """Simulate the mean cost of a period, where stock below s is ordered up to S."""
    stock = S
    total_cost = 0.0
    demands = rng.poisson(MEAN_DEMAND, WARMUP_PERIODS + MEASURED_PERIODS).tolist()
    for period, demand in enumerate(demands):
        ordered = S - stock if stock < s else 0
        stock += ordered - demand
        if period >= WARMUP_PERIODS:
            ordering_cost = UNIT_COST * ordered
            if ordered > 0:
                ordering_cost += SETUP_COST
            stock_cost = max(HOLDING_COST * stock, -BACKLOG_COST * stock)
            total_cost += ordering_cost + stock_cost
    return total_cost / MEASURED_PERIODS


def inventory_cost(s: int, S: int) -> float:
    """Return the exact long-run mean of `inventory`, by the renewal-reward theorem.

    A regenerative cycle runs from one order to the next. `visits[deficit]` is the mean number of
    its periods that start so many units below S.
    """
    demands = np.arange(200)  # a larger demand has a negligible probability
    probability_ratios = np.append(1, MEAN_DEMAND / demands[1:])
    probabilities = np.exp(-MEAN_DEMAND) * np.cumprod(probability_ratios)
    visits = np.zeros(S - s + 1)
    for deficit in range(len(visits)):
        entries = visits[:deficit] @ probabilities[deficit:0:-1]
        if deficit == 0:
            entries += 1  # each cycle starts here
        visits[deficit] = entries / (1 - probabilities[0])  # it stays while there is no demand
    end_stock = S - np.arange(len(visits))[:, None] - demands  # by deficit and demand
    stock_costs = np.maximum(HOLDING_COST * end_stock, -BACKLOG_COST * end_stock) @ probabilities
    cycle_cost = SETUP_COST + visits @ stock_costs
    return float(UNIT_COST * MEAN_DEMAND + cycle_cost / visits.sum())


def in_order(s: int, S: int) -> bool:
    """Tell whether the reorder point is at most the order-up-to level."""
    return s <= S


# The flow line. Three exponential stations have the rates r1, r2 and r3. The second holds b2 jobs
# and the third b3, each with its machine, and a finished job blocks its machine until it can leave.
TOTAL_SLOTS = 20  # b2 + b3
TOTAL_RATE = 20  # the most of r1 + r2 + r3
WARMUP_JOBS = 2000
MEASURED_JOBS = 50


def flow_line(r1: int, r2: int, r3: int, b2: int, rng: Generator) -> float:
    """Simulate the throughput of the flow line, whose first station never lacks jobs."""
    service_times = rng.standard_exponential((WARMUP_JOBS + MEASURED_JOBS, 3)) / (r1, r2, r3)
    departures = _compiled(_departures)(service_times, b2, TOTAL_SLOTS - b2)
    duration = departures[-1] - departures[-1 - MEASURED_JOBS]
    return float(MEASURED_JOBS / duration)


def _departures(service_times: Array, b2: int, b3: int) -> Array:
    """Return when each job leaves the line, from service times of shape (jobs, stations).

    A job leaves a station once it is finished there and the next station has a free slot. Rows of
    zeros stand for the jobs before the first, and open the result too.
    """
    leaves = np.zeros((TOTAL_SLOTS + len(service_times), 3))
    for job in range(TOTAL_SLOTS, len(leaves)):
        service = service_times[job - TOTAL_SLOTS]
        previous = leaves[job - 1]
        first_finished = previous[0] + service[0]
        leaves[job, 0] = max(first_finished, leaves[job - b2, 1])
        second_started = max(leaves[job, 0], previous[1])
        second_finished = second_started + service[1]
        leaves[job, 1] = max(second_finished, leaves[job - b3, 2])
        third_started = max(leaves[job, 1], previous[2])
        leaves[job, 2] = third_started + service[2]
    return leaves[:, 2]


@cache
def _compiled(function: Callable[..., Array]) -> Any:
    """Compile a function with Numba, which is imported only when it is first needed."""
    from numba import njit

    return njit(function)


def flow_line_throughput(r1: int, r2: int, r3: int, b2: int) -> float:
    """Return the exact long-run mean of `flow_line`, from its continuous-time Markov chain.

    A state counts the jobs that have finished the first station but not the second, and those that
    have finished the second but not the third.
    """
    states = _flow_line_states(b2, TOTAL_SLOTS - b2)
    index_of = {state: index for index, state in enumerate(states)}
    rates = np.zeros((len(states), len(states)))
    for (at_second, at_third), index in index_of.items():
        transitions = {
            (at_second + 1, at_third): r1,
            (at_second - 1, at_third + 1): r2,
            (at_second, at_third - 1): r3,
        }
        for successor, rate in transitions.items():
            if successor in index_of:
                rates[index, index_of[successor]] = rate
    # One balance equation is redundant, and gives way to the probabilities' sum of 1.
    balance = rates.T - np.diag(rates.sum(axis=1))
    balance[0] = 1
    right_side = np.zeros(len(states))
    right_side[0] = 1
    probabilities = np.linalg.solve(balance, right_side)
    third_is_busy = [at_third > 0 for _, at_third in states]
    return float(r3 * probabilities[third_is_busy].sum())


def _flow_line_states(b2: int, b3: int) -> list[tuple[int, int]]:
    """List the chain's states. Each count may include one job that blocks the machine before."""
    states = []
    for at_third in range(b3 + 2):
        most_at_second = b2 + 1
        if at_third > b3:  # the job that blocks the second machine takes one of its slots
            most_at_second -= 1
        for at_second in range(most_at_second + 1):
            states.append((at_second, at_third))
    return states


def affordable(r1: int, r2: int, r3: int, b2: int) -> bool:
    """Tell whether the flow line's service rates keep within their total."""
    return r1 + r2 + r3 <= TOTAL_RATE


# The newsvendor. What is not sold on its day is worth nothing.
SELLING_PRICE = 9
PURCHASE_COST = 5
MEAN_DAILY_DEMAND = 40
DAYS = 20


def newsvendor(order: float, rng: Generator) -> float:
    """Simulate the mean profit of a day with this order quantity, under exponential demand."""
    demands = rng.exponential(MEAN_DAILY_DEMAND, DAYS)
    mean_sales = np.minimum(order, demands).mean()
    return float(SELLING_PRICE * mean_sales - PURCHASE_COST * order)


def newsvendor_profit(order: float) -> float:
    """Return the exact mean of `newsvendor`."""
    share_of_demand_met = -math.expm1(-order / MEAN_DAILY_DEMAND)
    return SELLING_PRICE * MEAN_DAILY_DEMAND * share_of_demand_met - PURCHASE_COST * order


# The capacity assignment. Three separate M/M/1 queues each have arrivals at rate 1.
RATE_PRICES = np.array([1.0, 4.0, 9.0])  # of a unit of service rate at each queue
LONGEST_WAIT = 3.0  # the target for the sum of their mean sojourn times
CUSTOMERS = 200  # of each queue in a replication


def capacities(rng: Generator, **rates: float) -> dict[str, float]:
    """Simulate the queues from their steady state, at these three service rates.

    Returns:
        The cost of the rates as "value", and the sum of the mean sojourn times as "wait".
    """
    service_rates = np.array(list(rates.values()))[:, None]
    # In steady state a customer waits with probability 1 / rate, and then for an exponential time.
    first_must_wait = rng.random((3, 1)) < 1 / service_rates
    wait_if_any = rng.standard_exponential((3, 1)) / (service_rates - 1)
    first_waits = np.where(first_must_wait, wait_if_any, 0.0)
    work, interarrival_times = rng.standard_exponential((2, 3, CUSTOMERS))
    service_times = work / service_rates
    # Lindley's recursion, solved as a random walk that is reflected at 0.
    increments = (service_times - interarrival_times)[:, :-1]
    walk = np.cumsum(np.hstack([first_waits, increments]), axis=1)
    waits = walk - np.minimum(0, np.minimum.accumulate(walk, axis=1))
    mean_sojourn_times = (waits + service_times).mean(axis=1)
    return {"value": RATE_PRICES @ service_rates[:, 0], "wait": mean_sojourn_times.sum()}


def capacities_means(**rates: float) -> dict[str, float]:
    """Return the exact means of `capacities`."""
    service_rates = np.array(list(rates.values()))
    mean_sojourn_times = 1 / (service_rates - 1)
    return {"value": RATE_PRICES @ service_rates, "wait": mean_sojourn_times.sum()}


def _best_capacities() -> dict[str, float]:
    """Return the cheapest rates that meet the target, by Kleinrock's square-root rule."""
    scale = np.sqrt(RATE_PRICES).sum() / LONGEST_WAIT
    return {
        f"mu{number}": float(1 + scale / math.sqrt(price))
        for number, price in enumerate(RATE_PRICES, start=1)
    }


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
    formula(
        "multimodal",
        multimodal,
        ranges=[(0, 100)] * 2,
        optimum=[10, 10],
        direction="maximize",
        sd=0.3,
    ),
    formula(
        "bell",
        bell,
        ranges=[(-20, 80), (-75, 25), (-35, 65), (-85, 15), (-30, 70)],
        optimum=[0] * 5,
        direction="maximize",
        cv=0.3,
    ),
    BlackBox(
        flow_line,
        {"r1": (1, 18), "r2": (1, 18), "r3": (1, 18), "b2": (1, TOTAL_SLOTS - 1)},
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
        # The critical fractile of the exponential demand.
        optimum={"order": MEAN_DAILY_DEMAND * math.log(SELLING_PRICE / PURCHASE_COST)},
    ),
    BlackBox(
        capacities,
        dict.fromkeys(("mu1", "mu2", "mu3"), (1.2, 6.0)),
        direction="minimize",
        targets={"wait": {"max": LONGEST_WAIT}},
        name="capacities",
        expected=capacities_means,
        optimum=_best_capacities(),
    ),
    formula(
        "rosenbrock",
        rosenbrock,
        ranges=[(-2.0, 2.0)] * 4,
        optimum=[1.0] * 4,
        direction="minimize",
        sd=1,
    ),
    formula(
        "hartmann",
        hartmann,
        ranges=[(0.0, 1.0)] * 6,
        optimum=[0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573],
        direction="maximize",
        sd=0.1,
    ),
    formula(
        "ackley",
        ackley,
        ranges=[(-8.0, 22.0), (-19.0, 11.0)] * 5,
        optimum=[0.0] * 10,
        direction="minimize",
        sd=1,
    ),
)
SUITE = {str(box.name): box for box in _BOXES}
