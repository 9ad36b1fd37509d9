"""The guarantee where what matters is seldom drawn: rare failures, and rare large orders.

    python -m benchmarks.rare_events [failures] [orders] [targets] [--count N] [--cap SECONDS]

`orders` and `targets` are the two halves of one set of lines, without and with a target. Most of
the failures are played alone, and the lines on which they are get figures of their own.
"""

import argparse
import math
import time
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed

import studies
from benchmarks.support.one_machine import Machine, best_profit, solve
from benchmarks.support.timing import report
from evaluators import Compiled
from evaluators.theory.rare_failures import rare_failures_of

PARTS = ("failures", "orders", "targets")
# Nominal seconds, where a default run has 120. With failures it must pay for a few long episodes.
CAPS = {"failures": 10.0, "orders": 2.0, "targets": 2.0}
LEAST_SHARE = 0.93  # of the bounds that must hold


class Trial(NamedTuple):
    """One run, scored by the exact chain."""

    loss: float
    within: float  # infinite if no bound was stated
    covered: bool  # whether the profit's interval holds the true profit
    wrongly_met: bool  # whether a target was called met, and is not
    capped: bool
    seconds: float
    played: bool  # whether its failures were played alone


def random_machine(part: str, seed: int) -> tuple[Machine, float]:
    """Return a line, and the least fill rate that it must reach, or 0."""
    rng = np.random.default_rng([seed, PARTS.index(part)])

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    load = rng.uniform(0.3, 1.1)
    holding = between(1e-8, 1e-2)
    machine = Machine(
        rate=1.0,
        demand=load,
        willing=float(rng.choice([0, rng.uniform(), 1], p=[0.25, 0.6, 0.15])),
        unit_profit=1.0,
        holding_cost=holding,
        backlog_cost=holding * between(0.3, 30),
        late_penalty=between(0.01, 2),
    )
    if part == "failures":
        parts = between(1e3, 1e8)
        repair = between(10, min(parts / 5, 1e5))
        return machine._replace(failure_rate=1 / parts, repair=repair), 0.0
    size = round(between(20, 5_000))
    share = between(0.002, 0.5) / size  # so they make from 0.2% to a third of the items
    demand = load / (1 + share * (size - 1))
    machine = machine._replace(demand=demand, large_share=share, large_size=size)
    if part == "orders":
        return machine, 0.0
    within_reach = solve(machine._replace(willing=0.0), 30, 0).fill_rate
    return machine, within_reach * (1 - between(0.002, 0.2))


def study_of(machine: Machine, least_fill_rate: float = 0.0) -> dict[str, Any]:
    """Write the line as a study."""
    costs = ("unit_profit", "holding_cost", "backlog_cost", "late_penalty")
    study: dict[str, Any] = {
        "demand": {"rate": machine.demand, "join_probability": machine.willing},
        "stations": [{"rate": machine.rate}],
        "economics": {name: getattr(machine, name) for name in costs},
        "policy": {"qlt": 0},
    }
    if machine.failure_rate:
        uptime = {"mean": 1 / machine.failure_rate}
        study["stations"][0]["breakdowns"] = {"uptime": uptime, "repair": {"mean": machine.repair}}
    if machine.large_share:
        weights = [1 - machine.large_share, machine.large_share]
        study["demand"]["size"] = {"values": [1, machine.large_size], "weights": weights}
    if least_fill_rate:
        study["targets"] = {"fill_rate": {"min": least_fill_rate}}
    return study


def trial(part: str, seed: int, cap: float) -> Trial:
    """Tune one random line with no options but the cap on work."""
    machine, least_fill_rate = random_machine(part, seed)
    began = time.process_time()
    with patch.object(Compiled, "work_cap", cap):
        record = studies.tune(study_of(machine, least_fill_rate), seed=seed, jobs=1).record
    seconds = time.process_time() - began
    true = solve(machine, record.policy.s, record.policy.c)
    most_s, most_c = (int(record.span(name).high) for name in ("s", "c"))
    within = record.guarantee.within
    return Trial(
        loss=best_profit(machine, most_s, most_c, least_fill_rate) - true.profit,
        within=math.inf if within is None else within,
        covered=abs(record.profit.mean - true.profit) <= record.profit.half_width + 1e-12,
        wrongly_met=record.targets == {"fill_rate": "met"} and true.fill_rate < least_fill_rate,
        capped=bool(record.capped),
        seconds=seconds,
        played=rare_failures_of(studies.load(study_of(machine)).line) is not None,
    )


def summarize(part: str, trials: list[Trial]) -> None:
    """Print the figures of one part. A run without a bound counts as one whose bound failed."""
    loss, within, covered, wrongly_met, capped, seconds, played = np.array(trials, float).T
    stated = np.isfinite(within)
    held = stated & (loss <= within + 1e-12)
    detail = f"{len(trials)} lines, {capped.sum():.0f} capped, {seconds.sum():.0f} s of CPU"
    report(f"{part}: loss within the bound", held.mean(), detail, least=LEAST_SHARE)
    report(f"{part}: a bound is stated", stated.mean(), "whatever the status", least=1)
    report(f"{part}: profit in its interval", covered.mean(), "at 95%", least=0.89)
    if played.any():
        detail = f"{played.sum():.0f} lines, {capped @ played:.0f} capped"
        share_held = held[played > 0].mean()
        report(f"{part} played alone: loss within the bound", share_held, detail, least=LEAST_SHARE)
    if part == "targets":
        report(f"{part}: wrongly called met", wrongly_met.mean(), "at 95%", most=0.05)


def main() -> None:
    """Run the parts that the command line names, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--count", type=int, help="lines in each part; 100, 50 and 50 by default")
    parser.add_argument("--cap", type=float, help="on work, in nominal seconds; 10, 2 and 2")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    for part in given.parts or PARTS:
        seeds = range(given.count or (100 if part == "failures" else 50))
        cap = given.cap or CAPS[part]
        summarize(part, Parallel(given.jobs)(delayed(trial)(part, x, cap) for x in seeds))


if __name__ == "__main__":
    main()
