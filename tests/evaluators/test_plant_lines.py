"""Buffers, scrap, rework, order sizes and working hours, in both simulators."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lines import erlang, fixed, line, study
from pytest import approx
from test_simulators import FAILING, SURE, assert_simulators_agree, times

import studies
from benchmarks.plant_guarantee import random_plant
from benchmarks.support import chain
from evaluators import Analytic, Compiled, SimPy
from evaluators.theory import bounds, capacity

SIZES = {"values": [1, 2, 6], "weights": [5, 3, 2]}
SHIFTS, EARLY = "Mon-Fri 06:00-22:00", "Mon-Fri 06:00-14:00"
LENGTHS = {"compiled": 40_000, "simpy": 700}

hours = st.sampled_from(
    ["always", SHIFTS, "Fri-Mon 22:00-06:00", ["Mon 00:00-00:06", "Tue-Sun 1-9, 10-23"]]
)
extras = st.fixed_dictionaries(
    {},
    optional={
        "machines": st.integers(2, 3),
        "buffer": st.integers(0, 2),
        "scrap": st.sampled_from([0.05, 0.4]),
        "rework": st.just(0.3),
        "hours": hours,
        "breakdowns": st.just(FAILING),
    },
)
customers = st.fixed_dictionaries(
    {}, optional={"size": st.sampled_from([3, SIZES]), "hours": hours}
)


@settings(max_examples=120)
@given(
    stations=st.lists(
        st.builds(dict.__or__, times | st.just(fixed(0.2)), extras), min_size=1, max_size=4
    ),
    demand=st.builds(dict.__or__, times, customers),
    policies=st.lists(
        st.tuples(st.integers(0, 9), st.integers(0, 7), st.sampled_from([0, 0.5, 20])),
        min_size=1,
        max_size=3,
    ),
    working_days=st.booleans(),
    warmup=st.sampled_from([0, 37]),
)
def test_the_simulators_agree(stations, demand, policies, working_days, warmup):
    stations[0].pop("buffer", None)
    policy = {"qlt": 1, "working_days": working_days}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("evaluators.simulation.streams.CHUNK_PARTS", 150)  # parts then outlive chunks
        patch.setattr(
            capacity, "capacity_of", lambda own: capacity.Capacity(own.capacity, own.capacity)
        )
        own = line(stations, demand, 0.8, time_unit="h", policy=policy)
        assert_simulators_agree(own, policies, customers=120, warmup=warmup)
        rows = own.policies(policies)
        quick, slow = (
            kind(own, customers=60, warmup=5).measure(rows, 0) for kind in (Compiled, SimPy)
        )
    assert quick == approx(slow, rel=1e-9, abs=1e-9)


def test_a_result_does_not_depend_on_its_batch(monkeypatch):
    monkeypatch.setattr("evaluators.simulation.streams.CHUNK_PARTS", 700)
    stations = [{"rate": 9, "scrap": 0.1}, {"rate": 9, "rework": 0.1, "breakdowns": FAILING}]
    evaluator = Compiled(
        line(stations, {"rate": 3, "size": SIZES}, hours=SHIFTS, time_unit="h"), customers=999
    )
    policies = evaluator.line.policies([(1, 0), (60, 40), (12, 6)])
    assert len(set(evaluator.warmups(policies))) > 1
    alone = [evaluator.measure(policy[None], 2)[0] for policy in policies]
    assert evaluator.measure(policies, 2).tolist() == np.array(alone).tolist()


def measured(evaluator, source, s, c, longer=1):
    options = {
        "customers": LENGTHS[evaluator] * longer,
        "replications": 16,
        "confidence": SURE,
        "jobs": 1,
    }
    return studies.evaluate(source, s=s, c=c, evaluator=evaluator, **options).to_dict()


def assert_covers(output, expected):
    """An expected value may have a half-width of its own."""
    for name, true in expected.items():
        true, doubt = true if isinstance(true, tuple) else (true, 1e-6)
        mean, half_width = output["metrics"][name].values()
        assert abs(mean - true) <= np.hypot(half_width, 2 * doubt), name
    assert (
        output["metrics"]["throughput"]["half_width"]
        < 0.1 * output["metrics"]["throughput"]["mean"]
    )


@pytest.mark.parametrize("evaluator", LENGTHS)
@pytest.mark.parametrize(
    ("stations", "demand", "policy", "expected"),
    [
        (
            [6, {"rate": 5, "buffer": 1}, {"rate": 7, "buffer": 0}],
            4,
            (8, 4, 0.9),
            (3.447283, 1.049392, 1.473901, 0.445611, 0.861821, 0),
        ),
        (
            [{"rate": 6, "scrap": 0.1}, {"rate": 5, "rework": 0.2}, {"rate": 7, "scrap": 0.05}],
            3,
            (8, 4, 0.9),
            (2.893305, 0.266612, 3.591541, 0.808255, 0.964435, 0.490677),
        ),
        (
            [6, 5],
            {"rate": 1.5, "size": SIZES},
            (9, 6, 0.8),
            (3.058405, 0.272607, 5.239083, 0.773379, 0.932806, 0),
        ),
        (
            [
                {"rate": 6, "scrap": 0.1},
                {"rate": 5, "buffer": 2, "rework": 0.1},
                {"rate": 7, "buffer": 1, "scrap": 0.05},
            ],
            {"rate": 1.2, "size": SIZES},
            (9, 6, 0.8),
            (2.412811, 0.308117, 4.924176, 0.748796, 0.925073, 0.409190),
        ),
    ],
)
def test_exact_values(evaluator, stations, demand, policy, expected):
    names = ("throughput", "backlog", "finished_stock", "fill_rate", "served_share", "scrap_rate")
    output = measured(evaluator, study(stations, demand, policy[2]), *policy[:2])
    assert_covers(output, dict(zip(names, expected, strict=True)))


OFFICE = {"rate": 4, "hours": "Mon-Fri 08:00-17:00"}
WORKSHOP = [
    erlang(
        4,
        2,
        hours="Mon-Fri 06:00-18:00",
        breakdowns={"uptime": {"mean": 20}, "repair": {"mean": 2}},
    )
]


@pytest.mark.parametrize("evaluator", LENGTHS)
@pytest.mark.parametrize(
    ("source", "policy", "expected"),
    [
        (
            study([erlang(6, 2), 5], 4, 0.9, 4, hours=SHIFTS),
            (8, 6),
            [(1.8576, 0.0024), (0.324, 0.011), (0.8238, 0.0022), (0.0096, 0.0004), (1.121, 0.03)],
        ),
        (
            study([erlang(8, 2, hours=EARLY), {"rate": 4, "hours": SHIFTS}], 1.5, 0.7, 48),
            (90, 30),
            [(1.4791, 0.0021), (0.241, 0.011), (0.954, 0.0013), (0, 0.00005), (4.97, 0.1)],
        ),
        (
            study(WORKSHOP, OFFICE, 0.9, 15),
            (8, 12),
            [(1.032, 0.0011), (0.973, 0.023), (0.7505, 0.0037), (0.0186, 0.0006), (4.28, 0.09)],
        ),
        (
            study(WORKSHOP, OFFICE, 0.9, policy={"qlt": 15, "working_days": True}),
            (8, 12),
            [(1.032, 0.0011), (0.973, 0.023), (0.7505, 0.0037), (0.0159, 0.0005), (3.01, 0.04)],
        ),
        (
            study(
                [
                    erlang(3, 2, machines=2, scrap=0.05),
                    erlang(2, 3, machines=3, buffer=1),
                    fixed(1 / 6, buffer=0, rework=0.1),
                ],
                {"rate": 1.5, "size": SIZES},
                0.8,
            ),
            (10, 6),
            [
                (3.0172, 0.0057),
                (0.2873, 0.0029),
                (0.7495, 0.0013),
                (0.0508, 0.0009),
                (0.6062, 0.0028),
            ],
        ),
    ],
)
def test_against_another_simulation(evaluator, source, policy, expected):
    names = ("throughput", "backlog", "fill_rate", "late_rate", "mean_wait")
    output = measured(evaluator, source | {"time_unit": "h"}, *policy)
    assert_covers(output, dict(zip(names, expected, strict=True)))


def balanced(count, buffer, **more):
    return [{"rate": 1, **more}] + [{"rate": 1, "buffer": buffer, **more}] * (count - 1)


@pytest.mark.parametrize(
    ("stations", "true"),
    [
        (balanced(2, 0), 2 / 3),
        (balanced(2, 3), 5 / 6),
        (balanced(3, 0), 22 / 39),
        (balanced(5, 0), 0.485798),
        ([6, {"rate": 7, "buffer": 11}, {"rate": 7, "buffer": 7}], 5.776122),
        (balanced(2, 2, breakdowns={"uptime": {"mean": 100}, "repair": {"mean": 10}}), 0.695386),
        (balanced(3, 2, scrap=0.1), 0.584640),
    ],
)
def test_the_capacity_of_a_blocked_line(stations, true):
    source = study(stations, 1.5 * true, q=1)
    for evaluator in LENGTHS:
        output = measured(evaluator, source, 0, 80, 4 if "breakdowns" in str(stations) else 1)
        assert_covers(output, {"throughput": true})
    assert (output["bottleneck"]["cause"], output["bottleneck"]["overloaded"]) == ("buffer", True)
    mean, most = capacity.capacity_of(studies.load(source).line)
    assert (mean, true <= most < 1.01 * true) == (approx(true, rel=0.004), True)


@pytest.mark.parametrize("seed", range(12))
def test_random_lines_against_their_markov_chains(seed):
    plant, (s, c) = random_plant(seed), np.random.default_rng(seed).integers(1, 8, 2).tolist()
    output, true = measured("compiled", plant.study, s, c), plant.solve(s, c)
    assert_covers(output, true.metrics | {"profit": plant.profit(s, c)})
    for share in ("utilization", "blocked"):
        assert [at[share] for at in output["stations"]] == approx(getattr(true, share), abs=0.004)
    assert sum(output["terms"].values()) == approx(output["metrics"]["profit"]["mean"])


@pytest.mark.parametrize("seed", range(10))
def test_the_bounds_hold_on_random_lines(seed):
    plant, stocks, backlogs = random_plant(seed), (0, 2, 7), range(12)
    own = studies.load(plant.study).line
    for s in stocks:
        solved = [plant.solve(s, c) for c in backlogs]
        rows = [
            x.metrics
            | {
                "profit": plant.profit(s, c),
                "refused_rate": x.refused,
                "refused_items": x.refused_items,
            }
            for c, x in enumerate(solved)
        ]
        metrics = {name: np.array([[row[name]] for row in rows]) for name in rows[0]}
        assert metrics["profit"].max() <= bounds.ceiling(own, s) + 1e-9
        for name, reach in bounds.bounds_at_larger_backlog(
            own, own.policies([(s, c) for c in backlogs]), metrics
        ).items():
            for sign, limit in zip((-1, 1), reach, strict=True):
                further = np.maximum.accumulate(sign * metrics[name][::-1])[::-1]
                assert limit is None or (further <= sign * limit + 1e-7).all(), (name, sign, s)


def test_the_formulas_take_what_they_solve_exactly():
    stations = [
        {"rate": 7, "scrap": 0.2, "rework": 0.1, "scrap_cost": 30, "machine_cost": 2},
        {"rate": 6, "rework": 0.15, "buffer": 500, "buffer_cost": 0.01},
    ]
    output = studies.tune(study(stations)).to_dict()
    s, c, _ = output["policy"].values()
    true = chain.solve(
        [chain.Station(7, scrap=0.2, rework=0.1), chain.Station(6, rework=0.15)],
        4,
        {1: 1},
        0.9,
        1,
        s,
        c,
    )
    assert (output["evaluator"], output["guarantee"]["kind"]) == ("analytic", "exact")
    assert {name: output["metrics"][name]["mean"] for name in true.metrics} == approx(true.metrics)
    assert (output["terms"]["scrap"], output["terms"]["equipment"]) == approx(
        (-30 * true.scrapped[0], -7)
    )


@pytest.mark.parametrize(
    ("station", "demand"),
    [({"scrap": 0.1}, {}), ({"buffer": 1}, {}), ({"hours": SHIFTS}, {}), ({}, {"size": 2})],
)
def test_the_formulas_and_old_plugins_leave_the_rest(station, demand):
    source = study([6, {"rate": 5} | station], {"rate": 1} | demand, time_unit="h")
    (feature,) = station | demand
    with pytest.raises(ValueError, match=f"{feature}|scrapped"):
        Analytic(studies.load(source).line)
    with pytest.raises(ValueError, match=feature):
        studies.tune(source, evaluator=lambda s: s, s=1, c=0)
    assert studies.evaluate(source, s=3, c=3, customers=99).to_dict()["evaluator"] == "compiled"


@pytest.mark.parametrize("machines", [1, 2])
def test_a_buffer_that_never_fills_changes_no_number(machines):
    plain, huge = (
        Compiled(
            line([erlang(6, 2), erlang(5 / machines, 3, machines=machines, **more)]), customers=3000
        )
        for more in ({}, {"buffer": 10**9})
    )
    policies = [(0, 5), (9, 4)]
    for name, values in plain.evaluate(policies, range(2)).items():
        assert huge.evaluate(policies, range(2))[name] == approx(values, rel=1e-9), name


def test_the_warmup_is_long_enough_for_a_line_that_blocking_overloads():
    source = study(balanced(3, 0), 0.6, q=1)  # by its slowest station it would be loaded to 60%
    own, true = studies.load(source).line, 22 / 39 / 0.6

    def errors(warmup):
        values = Compiled(own, customers=2_000, warmup=warmup).evaluate([(150, 0)], range(60))[
            "fill_rate"
        ]
        return (values.mean() - true) / (values.std() / 60**0.5)

    assert abs(errors(None)) < 4 < errors(256)
