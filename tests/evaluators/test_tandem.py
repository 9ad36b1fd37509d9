"""The recursion for single machines with buffers, sizes and hours, against the event kernel."""

from dataclasses import replace

import numpy as np
import pytest

from evaluators import Compiled, Line
from evaluators.kernels import nominal_path, tandem
from evaluators.model.distributions import Deterministic, Exponential
from evaluators.model.station import Breakdowns, Station
from evaluators.simulation.streams import Chunk, Streams
from evaluators.simulation.tally import AT_STATION, FROM_STOCK, WAITED, Plan
from tests.demand_lines import _on_this_calendar, random_pattern
from tests.floor_lines import random_hours, random_sizes
from tests.product_lines import MONEY, pick, random_time, shifts


def random_line(rng):
    """With `tied`, all times fall on quarters or are 0, so that many events come at one tick."""
    tied, has_hours = rng.random(2) < 0.5

    def hours():
        return random_hours(rng) if has_hours else None

    stations = [
        Station(
            random_time(rng, 0.4, tied),
            buffer=pick(rng, None, 0, 0, 1, 3, 12) if k else None,
            rework=pick(rng, 0, 0, 0.2),
            breakdowns=pick(rng, None, Breakdowns(6, random_time(rng, 1, tied))),
            hours=hours(),
        )
        for k in range(rng.integers(1, 7))
    ]
    demand = random_time(rng, pick(rng, 0.5, 1, 2, 5), tied)
    line = Line(tuple(stations), demand, 0.8, MONEY, 1.0, size=random_sizes(rng), hours=hours())
    return replace(line, working_days=bool(line.hours and rng.integers(2)))


def with_a_calendar(rng, line):
    stations = tuple(replace(x, hours=_on_this_calendar(rng, x.hours)) for x in line.stations)
    hours = _on_this_calendar(rng, line.hours)
    pattern = None if hours else random_pattern(rng)
    return replace(line, stations=stations, hours=hours, pattern=pattern)


def random_plan(rng, ticks):
    return Plan(
        s=pick(rng, 0, 1, 2, 4, 7, 8, 15, 40),
        c=pick(rng, 0, 1, 4, 30),
        q=pick(rng, 0.0, 0.7, 1.0),
        qlt=pick(rng, 0, 1, 3) * ticks,
        warmup=pick(rng, 1, 30, 250),
    )


@pytest.mark.parametrize("seed", range(100))
def test_it_gives_the_tallies_of_the_event_kernel_in_any_batch(seed, monkeypatch):
    monkeypatch.setattr("evaluators.simulation.streams.CHUNK_PARTS", 200)
    rng = np.random.default_rng(seed)
    line = random_line(rng)
    if seed % 10 == 0:
        line = with_a_calendar(rng, line)
    simulator = Compiled(line)
    assert simulator._kernel in ("tandem", "recursion")
    plans = [random_plan(rng, simulator.ticks) for _ in range(10)]
    chunks = list(Streams(line, simulator.ticks, seed, 0).chunks(250, 800))

    def by(kernel, plans, shared):
        return kernel.simulate(line, simulator.timetables, plans, chunks, shared)

    together = by(tandem, plans, shared=False)
    np.testing.assert_allclose(together, by(nominal_path, plans, shared=False), rtol=1e-14)
    np.testing.assert_array_equal(by(tandem, plans, shared=True), together)
    np.testing.assert_array_equal(by(tandem, plans[:1], shared=False), together[:1])


@pytest.mark.parametrize("seed", range(40))
def test_short_buffers_give_the_same_tallies_in_lanes(seed, monkeypatch):
    monkeypatch.setattr("evaluators.simulation.streams.CHUNK_PARTS", 200)
    # These two would need the capacity, which takes far longer to find than this test.
    monkeypatch.setattr(Compiled, "_stock_to_share_path", 10)
    monkeypatch.setattr(Compiled, "_own_shares", lambda _, stocks: np.ones(len(stocks)))
    rng = np.random.default_rng(seed)
    line = random_line(rng)
    stations = [replace(station, hours=None) for station in line.stations]
    stations.append(Station(random_time(rng, 0.4, tied=True), buffer=pick(rng, 0, 2)))
    line = Line(tuple(stations), line.demand, 0.8, MONEY, 1.0)
    if seed % 10 == 0:
        line = replace(line, pattern=random_pattern(rng))
    simulator = Compiled(line)
    plans = [random_plan(rng, simulator.ticks) for _ in range(10)]
    chunks = list(Streams(line, simulator.ticks, seed, 0).chunks(250, 800))
    assert simulator._are_quicker_in_lanes(plans)
    in_lanes = simulator.simulate(plans, chunks)
    monkeypatch.setattr("evaluators.compiled.MOST_PARTS_IN_LANES", -1)
    np.testing.assert_array_equal(in_lanes, simulator.simulate(plans, chunks))


PAIR = Line(
    (Station(Deterministic(1)), Station(Deterministic(1), buffer=1)), Exponential(2), 1, MONEY, 1.0
)


@pytest.mark.parametrize("shared", [False, True])
def test_totals_beyond_64_bits_are_exact(shared):
    """All the customers come at once, and the first part holds up the rest for very long."""
    count, long = 20_000, 2**51
    work = np.zeros((2, count))
    work[0, 0] = long
    chunk = Chunk(0, True, np.zeros(count), np.zeros(count), work)
    plans = [Plan(s, count - s, q=1.0, qlt=0.0, warmup=0) for s in (count // 2, count)]
    tallies = tandem.simulate(PAIR, Compiled(PAIR).timetables, plans, [chunk], shared)
    assert tallies[:, FROM_STOCK].tolist() == [count // 2, count]
    assert tallies[:, WAITED].tolist() == [count // 2 * long, 0]
    assert tallies[:, AT_STATION].tolist() == [count * long] * 2


def test_equal_deliveries_do_not_put_a_policy_on_the_path():
    """The third customer is lost, so the fourth's part is early, until it waits for an opening."""
    first, second = PAIR.stations
    line = replace(PAIR, stations=(first, replace(second, hours=shifts(0, 10))))
    simulator = Compiled(line)
    gaps = np.rint(np.array([0, 0, 0, 2, 5]) * simulator.ticks)
    work = np.rint(np.array([[0, 0, 5, 12, 1], [1, 1, 1, 1, 1]]) * simulator.ticks)
    chunks = [Chunk(0, True, gaps, np.zeros(5), work)]
    plans = [Plan(s=2, c=0, q=0.0, qlt=0.0, warmup=0)]
    alone, shared = (
        tandem.simulate(line, simulator.timetables, plans, chunks, shared)
        for shared in (False, True)
    )
    assert alone[0, FROM_STOCK] == 4
    np.testing.assert_array_equal(shared, alone)


@pytest.mark.parametrize(
    ("change", "kernel"),
    [
        ({}, "tandem"),
        ({"buffer": None}, "recursion"),
        ({"scrap": 0.1}, "events"),
        ({"machines": 2}, "events"),
        ({"batch": 2}, "shop"),
    ],
)
def test_it_is_chosen_only_where_parts_keep_their_order(change, kernel):
    first, second = PAIR.stations
    assert Compiled(replace(PAIR, stations=(first, replace(second, **change))))._kernel == kernel
