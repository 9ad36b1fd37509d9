"""Failures that are played alone: against exact answers, and the promises of any evaluator."""

import numpy as np
import pytest

import studies
from benchmarks.rare_events import study_of
from benchmarks.support.one_machine import Machine, solve
from evaluators.episodes.evaluator import CompiledEpisodes
from evaluators.theory.rare_failures import rare_failures_of
from tests.lines import fixed, line

# The line spends a third of its time recovering, so many failures overlap.
CROWDED = Machine(1.0, 0.5, 0.6, 1.0, 1e-4, 1e-3, 0.5, 1 / 3000, 1000.0)
OVERLOADED = Machine(1.0, 1.5, 0.5, 1.0, 1e-3, 1e-3, 0.5, 1 / 20_000, 1500.0)
WITH_SIZES = Machine(1.0, 0.25, 0.6, 1.0, 1e-4, 1e-3, 0.5, 1 / 5000, 300.0, 0.1, 10)
SHORT_STOPS = {"uptime": {"mean": 20}, "repair": {"mean": 2}}


def stops(uptime, repair, **more):
    return {"uptime": {"mean": uptime}, "repair": repair, **more}


def assert_near(values, true, largest_error):
    error = values.std(ddof=1) / np.sqrt(len(values))
    assert abs(values.mean() - true) <= 3.5 * error <= largest_error


@pytest.mark.parametrize(
    ("machine", "policy", "replications"),
    [(CROWDED, (1500, 0), 40), (OVERLOADED, (20, 0), 20), (WITH_SIZES, (200, 50), 25)],
    ids=["overlaps", "overloaded", "sizes"],
)
def test_the_effect_of_the_failures_is_that_of_the_exact_chain(machine, policy, replications):
    simulator = CompiledEpisodes(studies.load(study_of(machine)).line, customers=100_000)
    measured = simulator.evaluate([policy], range(replications))
    true = solve(machine, *policy)
    calm = solve(machine._replace(failure_rate=0.0), *policy)
    assert_near(measured["profit"][0], true.profit, (calm.profit - true.profit) / 3)
    assert_near(measured["fill_rate"][0], true.fill_rate, (calm.fill_rate - true.fill_rate) / 3)


@pytest.mark.parametrize(
    "more", [{}, {"loading": {"mean": 0.1}}], ids=["calm line without the floor", "shop"]
)
def test_second_kinds_at_several_stations_give_erlangs_answer(more):
    # With one part in the loop, the sales depend on the mean times alone.
    measured_repair = {"samples": [500, 700, 3000]}
    given = line(
        [
            fixed(0.5, breakdowns=[stops(4000, measured_repair), SHORT_STOPS], **more),
            {"mean": 0.5, "machines": 2, "scrap": 0.2, "breakdowns": stops(8000, fixed(1500))},
        ],
        demand=0.2,
        q=0,
    )
    assert len(rare_failures_of(given).kinds) == 2
    cycle = given.parts_per_item * sum(station.occupancy for station in given.stations)
    measured = CompiledEpisodes(given, customers=20_000).evaluate([(1, 0)], range(12))
    assert_near(measured["throughput"][0], 1 / (5 + cycle), 0.003)
    assert_near(measured["in_process"][0], cycle / (5 + cycle), 0.015)


@pytest.mark.parametrize("buffer", [{}, {"buffer": 3}], ids=["recursion", "events"])
def test_a_result_depends_on_neither_its_batch_nor_the_costs(buffer):
    stations = [{"rate": 2, "breakdowns": stops(1e5, {"mean": 2000})}, {"rate": 2, **buffer}]
    policies = np.array([[5, 0, 1], [3000, 40, 1], [3500, 0, 1], [40, 9000, 1]], float)
    together = CompiledEpisodes(line(stations, demand=0.6), customers=500).measure(policies, 3)
    alone = CompiledEpisodes(line(stations, demand=0.6, h=1e-3, p=7), customers=500)
    for policy, row in zip(policies, together, strict=True):
        assert np.array_equal(alone.measure(policy[None], 3)[0], row)


@pytest.mark.parametrize(
    ("breakdowns", "demand"),
    [
        (SHORT_STOPS, 0.5),
        (stops(1e5, {"mean": 100}, counts="clock"), 0.5),
        ({"uptime": fixed(1e5), "repair": {"mean": 100}}, 0.5),
        (stops(1e5, {"mean": 1000}), 0.99),
    ],
    ids=["frequent", "by the clock", "planned", "never recovers"],
)
def test_other_failures_are_waited_for(breakdowns, demand):
    given = line([{"rate": 1, "breakdowns": breakdowns}], demand=demand)
    assert rare_failures_of(given) is None
