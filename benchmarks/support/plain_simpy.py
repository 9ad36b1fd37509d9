"""The baseline of every speed figure: the Erlang-2 line as one would first write it in SimPy."""

import random
import time
from collections import deque
from collections.abc import Generator

import simpy

RATES = (6, 7, 5, 5.5, 6.5, 5.25)


def profit(customers: int, s: int = 9, c: int = 4) -> float:
    """One run with a Resource for each station and a process for each part."""
    env, rng = simpy.Environment(), random.Random(0)
    stations = [simpy.Resource(env) for _ in RATES]
    orders: deque[float] = deque()
    stock, sales, late, waited = s, 0, 0, 0.0

    def part() -> Generator[simpy.Event, None, None]:
        nonlocal stock, late, waited
        for station, rate in zip(stations, RATES, strict=True):
            with station.request() as turn:
                yield turn
                yield env.timeout(rng.gammavariate(2, 0.5 / rate))
        if orders:
            wait = env.now - orders.popleft()
            waited += wait
            late += wait > 1
        else:
            stock += 1

    def demand() -> Generator[simpy.Event, None, None]:
        nonlocal stock, sales
        for _ in range(customers):
            yield env.timeout(rng.expovariate(4))
            if stock:
                stock -= 1
            elif len(orders) < c and rng.random() < 0.9:
                orders.append(env.now)
            else:
                continue
            sales += 1
            env.process(part())

    env.run(env.process(demand()))
    return (100 * sales - 16 * waited - 10 * late) / env.now - 8 * s


def seconds_per_customer(customers: int = 30_000) -> float:
    """The best of three runs, so that the baseline is not flattered by a busy machine."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        profit(customers)
        times.append(time.perf_counter() - began)
    return min(times) / customers
