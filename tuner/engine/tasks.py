"""Pieces of work for the workers. How work is cut up never changes a result."""

import math
import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tuner.engine.cache import Block
from tuner.errors import EvaluationError, describe
from tuner.objective import Objective
from tuner.space import Array

SHORTEST, LONGEST = 0.01, 0.25  # nominal seconds of a task
LONGEST_CALL = 1.0  # of one call of `measure`, whose overhead makes it worth keeping whole
TASKS_PER_WORKER = 8


class WorkersKilledError(EvaluationError):
    """A cluster has given up a task that killed every worker that tried it."""


class Task(NamedTuple):
    objective: Objective
    points: Array
    replications: list[int]
    seconds: float


class TaskResult(NamedTuple):
    """An error is a value, so that it never costs the results that came before it."""

    blocks: list[Block]
    failure: str | None = None


def cut(
    objective: Objective, points: Array, replications: list[int], workers: Callable[[float], int]
) -> list[Task]:
    """Tasks of about equal length, cut between replications where that is enough."""
    each = objective.seconds(points)
    call = float(each.sum())
    whole = (call + objective.overhead) * len(replications)
    if whole <= 2 * SHORTEST:
        return [Task(objective, points, replications, whole)]
    target = min(max(whole / (TASKS_PER_WORKER * workers(whole)), SHORTEST), LONGEST)
    longest = min(max(target, 30 * objective.overhead), LONGEST_CALL)
    pieces = math.ceil(call / longest)
    piece = np.floor((np.cumsum(each) - each / 2) * pieces / call)
    edges = [0, *np.flatnonzero(np.diff(piece)) + 1, len(points)]
    return [
        task
        for first, last in pairwise(edges)
        for task in _by_replications(
            objective, points[first:last], replications, float(each[first:last].sum()), target
        )
    ]


def _by_replications(
    objective: Objective, points: Array, replications: list[int], call: float, target: float
) -> Iterator[Task]:
    call += objective.overhead
    size = max(1, int(target / call))
    for first in range(0, len(replications), size):
        some = replications[first : first + size]
        yield Task(objective, points, some, call * len(some))


def perform(task: Task) -> TaskResult:
    blocks: list[Block] = []
    for replication in task.replications:
        if failure := _attempt(task.objective, task.points, replication, blocks):
            return TaskResult(blocks, failure)
    return TaskResult(blocks)


def _attempt(
    objective: Objective, points: Array, replication: int, done: list[Block]
) -> str | None:
    try:
        objective.prepare()
        began = time.perf_counter()
        outputs = np.asarray(objective.measure(points, replication), dtype=float)
        if outputs.ndim != 2 or len(outputs) != len(points):
            raise ValueError("it must give one row of outputs for each point")
    except (Exception, SystemExit) as error:
        if len(points) == 1:
            where = "" if objective.exact else f", replication {replication}"
            return f"evaluating {objective.describe(points[0])}{where} failed: {describe(error)}"
        # Halving finds the point at fault, and keeps the results of those before it.
        first, second = np.array_split(points, 2)
        failure = _attempt(objective, first, replication, done)
        return failure or _attempt(objective, second, replication, done)
    done.append(Block(replication, points, outputs, time.perf_counter() - began))
    return None
