"""Tuning a line with products: against an exact chain, and with the store, workers and compare."""

from itertools import product

import pytest

import studies
from benchmarks.support import product_chain

BRIEF = {"customers": 500, "budget": 400, "jobs": 1}


def small_line(changeover):
    """Stock is so dear that the chain of any sensible policy is small. Every order is late."""
    return {
        "demand": {"join_probability": 0.8},
        "economics": {"holding_cost": 1.5, "backlog_cost": 2, "late_penalty": 1},
        "policy": {"qlt": 0, "c": 1},
        "stations": [{"name": "Press", "rate": 5, "changeover": changeover, "changeover_cost": 2}],
        "products": [
            {"name": "a", "rate": 1.2, "unit_profit": 10},
            {"name": "b", "rate": 1.0, "unit_profit": 14},
        ],
    }


def true_profit(policy):
    return sum(own["profit"] for own in product_chain.solve(small_line(0.1), policy).values())


def test_the_answer_and_its_claims_hold_on_the_exact_chain():
    result = studies.tune(small_line({"mean": 0.1}), jobs=1).to_dict()
    answer = {own["name"]: own["policy"] for own in result["products"]}
    profit = true_profit(answer)
    estimate = result["metrics"]["profit"]
    assert abs(estimate["mean"] - profit) <= 2 * estimate["half_width"]
    guarantee = result["guarantee"]
    assert (result["status"], guarantee["kind"], result["policy"]) == ("done", "local", None)
    gains = []
    for ranges in guarantee["ranges"]:
        spans = [ranges["reorder_point"], ranges["lot"]]
        whole = [range(int(span["low"]), int(span["high"]) + 1) for span in spans]
        for reorder_point, lot in product(*whole):
            changed = {"s": reorder_point + lot, "c": 1, "lot": lot}
            gains.append(true_profit(answer | {ranges["name"]: changed}) - profit)
    assert len(gains) >= 8
    assert max(gains) <= guarantee["within"] + 1e-9 <= result["tolerance"]
    assert max(gains) <= 0.2 * result["tolerance"]


def test_a_fixed_lot_far_above_the_best_still_gets_its_stock():
    fixed = studies.tune("stampings", set={"policy.lot": 800}, budget=600, jobs=1)
    for own in fixed.products.values():
        assert own["policy"]["lot"] == 800
        assert own["metrics"]["fill_rate"] > 0.85


def test_neither_the_workers_nor_an_interruption_change_the_answer():
    def interrupt(done, asked):
        if done >= 150:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        studies.tune("stampings", db="s.db", progress=interrupt, **BRIEF)
    resumed = studies.tune("stampings", db="s.db", **BRIEF | {"jobs": 2}).to_dict()
    alone = studies.tune("stampings", **BRIEF).to_dict()
    assert resumed.pop("reused") >= 100 > alone.pop("reused")
    assert resumed == alone
    assert studies.show("last", "s.db").to_dict()["products"] == alone["products"]


def test_compare_sets_it_beside_a_general_search(monkeypatch):
    # Both regrets are counted from one reference, so a rough one leaves their order as it is.
    monkeypatch.setattr("studies.designs.entrants.SEARCH_SHARE", 0.002)
    options = {"repeats": 2, "budget": 200, "customers": 2000, "jobs": 1}
    runs = studies.compare("stampings", ["decomposition", "random"], **options)
    regret = runs.groupby("strategy")["regret"].mean()
    assert regret["decomposition"] < regret["random"]
