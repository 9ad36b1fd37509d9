"""A black box as a problem in a comparison of strategies.

A comparison runs each strategy several times (macroreplications), and scores what it recommends
against a reference point. This module says how a black box is run and how it is scored.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from tuner.blackbox.problem import BlackBoxProblem
from tuner.compare.experiment import POST_REPLICATIONS, Experiment, PostReplicator
from tuner.errors import InputError
from tuner.protocol import Problem
from tuner.session import Session, digest
from tuner.settings import starting_point
from tuner.space import Point
from tuner.strategies.auto import auto

# Where no optimum is known, the search for a reference point gets this many times a run's budget.
# More would make the regrets more accurate, and the comparison slower.
REFERENCE_BUDGETS = 5
DEFAULT_BUDGET = 100  # evaluations of a run, where the settings have none


def black_box_experiment(name: str, black_box: BlackBoxProblem) -> Experiment:
    """Make the experiment in which strategies are compared on a black box.

    Raises:
        InputError: If the black box's `optimum` is no allowed point of its space.
    """
    return Experiment(
        name,
        digest(black_box.identity()),
        black_box.settings.seed,
        black_box.objective,
        partial(_macroreplication_problem, black_box),
        _post_replicator(name, black_box),
        direction=black_box.box.direction,
        shown=black_box.shown,
    )


def _macroreplication_problem(black_box: BlackBoxProblem, seed: int) -> Problem:
    """Return what a strategy is told in the run with this seed."""
    return replace(black_box.problem(seed), fast=black_box.pace < 1)


def _post_replicator(name: str, black_box: BlackBoxProblem) -> PostReplicator:
    """Say how recommendations are scored: by the true means if known, or else by the function."""
    settings = black_box.settings
    expected = black_box.box.expected
    if expected:
        scored_by = "expected"
        key_parts = ["expected", black_box.identity()]
        objective = black_box.objective_of(expected, key_parts, exact=True, seed=0)
        objective.role = "expected"
    else:
        scored_by = "function"
        objective = black_box.objective(settings.seed)
    optimum = _known_optimum(name, black_box)
    run_budget = settings.budget or DEFAULT_BUDGET

    def reference_point(session: Session) -> Point:
        reference_settings = replace(settings, budget=REFERENCE_BUDGETS * run_budget)
        problem = reference_settings.problem(black_box.space, objective.exact)
        if optimum:
            return optimum
        search = session.search(objective, problem, auto)
        return session.run(search.run()).point

    # Scoring may take about as long as `POST_REPLICATIONS` runs did.
    any_point = np.zeros((1, 1))
    call_seconds = float(objective.seconds(any_point)[0])
    cap = POST_REPLICATIONS * run_budget * call_seconds
    return PostReplicator(scored_by, objective, reference_point, cap, None)


def _known_optimum(name: str, black_box: BlackBoxProblem) -> Point | None:
    """Return the black box's `optimum` as a point, if it has one. It is read as a start is."""
    if not black_box.box.optimum:
        return None
    try:
        return starting_point(black_box.space, black_box.box.optimum, seed=0)
    except InputError as error:
        reason = str(error).removeprefix("start: ")
        raise InputError(f"{name}: optimum: {reason}") from None
