"""Optuna's own samplers on a black box, with nothing of ours between."""

import math
import time
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import optuna

from benchmarks.set_aside import SET_ASIDE
from tuner.blackbox.definition import BlackBox
from tuner.blackbox.literature import SUITE

BOXES, BUDGETS = SUITE | SET_ASIDE, [300, 2000]
MOST_TPE_TRIALS = 1000  # its time grows with the square of their number
SAMPLERS = {"TPE": optuna.samplers.TPESampler, "CMA-ES": optuna.samplers.CmaEsSampler}
MOST_REFUSED = 2  # trials that `where` refuses cost no budget, up to this many for each that does
PENALTY = 1e9

Answers = dict[int, tuple[Mapping[str, Any], float]]  # by budget: a point, and the seconds taken


def outputs_of(result: Any) -> Mapping[str, float]:
    """Return a black box's result as a mapping, in which a bare number is named `value`."""
    return result if isinstance(result, Mapping) else {"value": result}


def excess(box: BlackBox, outputs: Mapping[str, float]) -> float:
    """By how much the worst target is missed."""
    targets = (box.targets or {}).items()
    return max([0.0, *(outputs[name] - limit["max"] for name, limit in targets)])


def _suggest(trial: optuna.Trial, name: str, given: Any) -> Any:
    if isinstance(given, Mapping) and "choices" in given:
        return trial.suggest_categorical(name, given["choices"])
    log = isinstance(given, Mapping)
    low, high = (given["low"], given["high"]) if log else given
    suggest: Any = trial.suggest_int if isinstance(low, int) else trial.suggest_float
    return suggest(name, low, high, log=log)


def search(problem: str, sampler: str, replications: int, seed: int) -> Answers:
    """The best trial, where each is the mean over the same replications."""
    box = BOXES[problem]
    budgets = [x for x in BUDGETS if sampler != "TPE" or x // replications <= MOST_TPE_TRIALS]
    return search_box(box, sampler, replications, seed, budgets)


def search_box(
    box: BlackBox,
    sampler: str,
    replications: int,
    seed: int,
    budgets: list[int],
    start: Mapping[str, Any] | None = None,
) -> Answers:
    """The same for any black box and budgets, and from a start if one is given."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    from_start = {"x0": start} if start and sampler == "CMA-ES" else {}
    study = optuna.create_study(sampler=SAMPLERS[sampler](seed=seed, **from_start))
    if start:
        study.enqueue_trial(dict(start))
    sign, least = -1 if box.direction == "maximize" else 1, math.inf
    best: Mapping[str, Any] = {}
    answers: Answers = {}
    paid, refused, began = 0, 0, time.process_time()
    for budget in budgets:
        while paid < budget // replications:
            trial = study.ask()
            point = {name: _suggest(trial, name, given) for name, given in box.space.items()}
            if box.where and not box.where(**point):
                refused += 1
                paid += refused > MOST_REFUSED * budget // replications
                study.tell(trial, 2 * PENALTY * PENALTY)
                continue
            seeds = (np.random.default_rng([seed, k]) for k in range(replications))
            rows = [outputs_of(box.function(**point, rng=rng)) for rng in seeds]
            means = {name: sum(row[name] for row in rows) / replications for name in rows[0]}
            # CMA-ES knows no constraints; both samplers go by ranks, so a penalty serves.
            loss = sign * means["value"] + PENALTY * excess(box, means)
            study.tell(trial, loss)
            best, least, paid = (point, loss, paid + 1) if loss < least else (best, least, paid + 1)
        answers[budget] = best, time.process_time() - began
    return answers
