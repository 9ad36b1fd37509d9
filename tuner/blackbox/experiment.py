"""A black box as a problem in a comparison."""

from dataclasses import replace
from functools import partial

import numpy as np

from tuner.blackbox.problem import BlackBoxProblem
from tuner.compare.experiment import REPLICATIONS, Experiment, PostReplicator
from tuner.errors import InputError
from tuner.protocol import Problem
from tuner.session import Session, digest
from tuner.settings import starting_point
from tuner.space import Point
from tuner.strategies.auto import auto

REFERENCE_BUDGETS = 5  # for the judge's own search, where no optimum is known


def arena(name: str, posed: BlackBoxProblem) -> Experiment:
    box, settings = posed.box, posed.settings
    objective = posed.objective(settings.seed)
    if box.expected:
        objective = posed.calls(box.expected, ["expected", posed.identity()], True, 0)
        objective.role = "expected"
    try:
        known = box.optimum and starting_point(posed.space, box.optimum, 0)
    except InputError as error:
        raise InputError(f"{name}: optimum: {str(error).removeprefix('start: ')}") from None

    def best(session: Session) -> Point:
        budget = REFERENCE_BUDGETS * (settings.budget or 100)
        problem = replace(settings, budget=budget).problem(posed.space, objective.exact)
        return known or session.run(session.search(objective, problem, auto).run()).point

    # Scoring may take about as long as that many runs did.
    cap = REPLICATIONS * (settings.budget or 100) * float(objective.seconds(np.zeros((1, 1)))[0])
    return Experiment(
        name,
        digest(posed.identity()),
        settings.seed,
        posed.objective,
        partial(_problem, posed),
        PostReplicator("expected" if box.expected else "function", objective, best, cap, None),
        direction=box.direction,
        shown=posed.shown,
    )


def _problem(posed: BlackBoxProblem, seed: int) -> Problem:
    return replace(posed.problem(seed), fast=posed.pace < 1)
