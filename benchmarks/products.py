"""Tuning lines with several products: the time, the quality of the answers, and the local bound.

The *cost* of a policy is the margin on all that the line could sell, less the profit. Answers are
scored by long simulations with a seed of their own.
"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import studies
from benchmarks import product_lines
from benchmarks.product_lines import Study
from benchmarks.support import plain_simpy
from benchmarks.support.timing import command, report
from evaluators import Compiled
from evaluators.common import Array
from evaluators.model.products import PRODUCT_VARIABLES, ProductLine
from evaluators.theory.products import ProductsModel
from studies.common.toml_values import toml

SCORING_SEED = 10**6
SCORING_REPLICATIONS = 32
SCORING_CUSTOMERS = 200_000
BEST_KNOWN = {"stampings": 7.27, "cables": 18.9}  # costs from a long coordinate descent
RIVALS = {"TPE": "optuna", "CMA-ES": "optuna,sampler=cmaes"}
# Of a rival's trial. With fewer, TPE would have thousands of trials, and its time grows with their
# square.
RIVAL_REPLICATIONS = 16
CHANGES = 10  # random ones to a single product, with which a bound is tested


def policy_of(output: dict[str, Any]) -> Array:
    """Return the answer in the JSON of a run as one row."""
    products = output["products"]
    return np.array([own["policy"][name] for own in products for name in PRODUCT_VARIABLES], float)


def costs(study: Study | str, policies: Any, customers: int = SCORING_CUSTOMERS) -> Array:
    """Return the cost of each policy in each of the scoring replications."""
    line = studies.load(study).line
    assert isinstance(line, ProductLine)
    evaluator = Compiled(line, seed=SCORING_SEED, customers=customers)
    profits = evaluator.evaluate(policies, range(SCORING_REPLICATIONS))["profit"]
    return np.asarray(ProductsModel(line).ceiling - profits)


def timed(name: str, study: Study | str, most: float) -> dict[str, Any]:
    """Run the whole command, print its time and its memory, and return its JSON."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.toml")
        if not isinstance(study, str):
            path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in study.items()))
        given = study if isinstance(study, str) else path
        command(f"tune {given} --budget 8", repeats=1)  # compiles
        plain = plain_simpy.seconds_per_customer()
        store = Path(folder, "studies.db")
        run = command(f"tune {given} --db {store}", repeats=1)
        stored = store.stat().st_size / 1e6
    output: dict[str, Any] = run.json
    detail = f"{output['status']} in {run.seconds:.1f} s, {output['spent']:,} evaluations"
    report(f"{name}, in plain SimPy customers", run.seconds / plain, detail, most=most)
    report("  memory in MB", run.megabytes, f"and {stored:.0f} MB stored", most=1_000)
    return output


def speed() -> None:
    """Time the two fixed lines, and score their answers against the best known."""
    lines: dict[str, Study | str] = {"stampings": "stampings", "cables": product_lines.cables()}
    for name, study in lines.items():
        output = timed(name, study, most=600_000)
        cost = costs(study, policy_of(output)).mean()
        detail = f"{cost:.3f}, with a bound of {output['guarantee']['within']:.3f}"
        report("  cost against the best known", cost / BEST_KNOWN[name], detail, most=1.02)


def many() -> None:
    """Time a line of 50 products, and score its answer against that of a far longer search."""
    study = product_lines.in_series(seed=0, count=50)
    output = timed("50 products", study, most=6_000_000)
    longer = _with_ten_times_the_work(study, output)
    cost, longer_cost = costs(study, [policy_of(output), policy_of(longer)]).mean(axis=1)
    detail = f"{cost:.3f}, with a bound of {output['guarantee']['within']:.3f}"
    report("  cost against ten times the work", cost / longer_cost, detail, most=1.03)


def _with_ten_times_the_work(study: Study, output: dict[str, Any]) -> dict[str, Any]:
    """Search with replications ten times as long, and at least as many. It states no bound."""
    customers = 10 * output["customers"]
    strategy = "decomposition,bound=false"
    options = {"customers": customers, "budget": output["spent"], "tolerance": 1e-9, "seed": 1}
    return studies.tune(study, strategy=strategy, **options).to_dict()


def rivals() -> None:
    """Give TPE and CMA-ES the same start and as many evaluations of the same length."""
    lines: dict[str, Study | str] = {"stampings": "stampings", "cables": product_lines.cables()}
    for name, study in lines.items():
        ours = studies.tune(study).to_dict()
        cost = costs(study, policy_of(ours)).mean()
        for label, strategy in RIVALS.items():
            options = {"budget": ours["spent"], "replications": RIVAL_REPLICATIONS}
            answer = policy_of(studies.tune(study, strategy=strategy, **options).to_dict())
            theirs = costs(study, answer).mean()
            detail = f"{theirs:.3f} against {cost:.3f}, with {ours['spent']:,} evaluations"
            report(f"{name}: the cost of {label} against ours", theirs / cost, detail, least=1)


def single_changes(output: dict[str, Any], rng: np.random.Generator) -> Array:
    """Draw policies that differ from the answer in one product, within the guarantee's ranges."""
    ranges = output["guarantee"]["ranges"]
    changed = np.tile(policy_of(output).reshape(len(ranges), -1), (CHANGES, 1, 1))
    for policy in changed:
        index = rng.integers(len(ranges))
        spans = [ranges[index][name] for name in ("reorder_point", "c", "qlt", "lot")]
        reorder_point, c, qlt, lot = (rng.uniform(span["low"], span["high"]) for span in spans)
        policy[index] = round(reorder_point) + round(lot), round(c), qlt, round(lot)
    return changed.reshape(CHANGES, -1)


def features(count: int = 20, first: int = 100) -> None:
    """Tune random lines with a plant's features, and test each answer in two ways.

    It is set against a search with other random numbers and three times the evaluations, none of
    which go to the bound. And its bound is set against random changes to one product.
    """
    ratios = []
    held = []
    for seed in range(first, first + count):
        study = product_lines.with_features(seed)
        output = studies.tune(study).to_dict()
        options = {"budget": 3 * output["spent"], "tolerance": 1e-9, "seed": 1}
        longer = studies.tune(study, strategy="decomposition,bound=false", **options).to_dict()
        changes = single_changes(output, np.random.default_rng(seed))
        policies = [policy_of(output), policy_of(longer), *changes]
        cost, longer_cost, *changed = costs(study, policies, 4 * output["customers"]).mean(axis=1)
        within = output["guarantee"]["within"]
        ratios.append(cost / longer_cost)
        held.append(cost - min(changed) <= within)
        print(
            f"{study['name']}: {output['status']}, cost {cost:.4g} and {longer_cost:.4g} with more "
            f"work, bound {within / cost:.1%}, best change {1 - min(changed) / cost:.1%}",
            flush=True,
        )
    detail = f"the median is {np.median(ratios):.3f}"
    report("the worst cost against more work", max(ratios), detail, most=1.03)
    report("the share of bounds that hold", float(np.mean(held)), f"of {count}", least=0.9)


if __name__ == "__main__":
    warnings.simplefilter("ignore", studies.DataWarning)  # of the invented lines' hourly costs
    parts = {"speed": speed, "many": many, "rivals": rivals, "features": features}
    for part in sys.argv[1:] or parts:
        parts[part]()
