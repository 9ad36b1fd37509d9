"""Splitting evaluations into tasks for the workers, and performing one task.

Tasks are sized in *nominal* seconds: the objective's own estimate of its cost, which is the same
on every machine. How the work is split never changes a result.
"""

import math
import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tuner.engine.cache import Block
from tuner.errors import EvaluationError, describe_error
from tuner.objective import Objective
from tuner.space import Array

# A shorter task costs more to dispatch than to do; a longer one delays progress and interrupts.
MIN_TASK_SECONDS = 0.01
MAX_TASK_SECONDS = 0.25
# Each call of `Objective.measure` has a fixed overhead, so a call is kept whole until it lasts this
# many overheads, or this many nominal seconds, even if that makes its task longer than the above.
OVERHEADS_PER_CALL = 30
MAX_CALL_SECONDS = 1.0
# More tasks balance the workers' loads better, and cost more to dispatch.
TASKS_PER_WORKER = 8


class WorkersKilledError(EvaluationError):
    """A cluster has given up a task that killed every worker that tried it."""


class Task(NamedTuple):
    """One worker's piece of work: to evaluate each of some points on each of some replications.

    Attributes:
        objective: What to evaluate.
        points: The points, with shape (points, variables).
        replications: The numbers of the replications.
        seconds: The nominal time of the whole task.
    """

    objective: Objective
    points: Array
    replications: list[int]
    seconds: float


class TaskResult(NamedTuple):
    """What a task produced. A failure is returned, not raised, so that earlier results survive it.

    Attributes:
        blocks: The results that were computed, up to any failure.
        failure: The message of the error that ended the task, or None if it succeeded.
    """

    blocks: list[Block]
    failure: str | None = None


def split_into_tasks(
    objective: Objective,
    points: Array,
    replications: list[int],
    worker_count: Callable[[float], int],
) -> list[Task]:
    """Split the evaluation of all points on all replications into tasks of about equal length.

    The work is split between replications. It is also split between points if one replication of
    them all would take too long.

    Args:
        objective: What to evaluate.
        points: The points, with shape (points, variables).
        replications: The numbers of the replications.
        worker_count: Gives the number of workers that will share so many nominal seconds of work.
    """
    point_seconds = objective.seconds(points)
    replication_seconds = float(point_seconds.sum())
    total_seconds = (replication_seconds + objective.overhead) * len(replications)
    if total_seconds <= 2 * MIN_TASK_SECONDS:
        return [Task(objective, points, replications, total_seconds)]

    task_seconds = total_seconds / (TASKS_PER_WORKER * worker_count(total_seconds))
    task_seconds = min(max(task_seconds, MIN_TASK_SECONDS), MAX_TASK_SECONDS)
    longest_call = max(task_seconds, OVERHEADS_PER_CALL * objective.overhead)
    longest_call = min(longest_call, MAX_CALL_SECONDS)

    tasks: list[Task] = []
    edges = _group_edges(point_seconds, replication_seconds, longest_call)
    for first, end in pairwise(edges):
        call_seconds = float(point_seconds[first:end].sum()) + objective.overhead
        group = points[first:end]
        tasks += _split_replications(objective, group, replications, call_seconds, task_seconds)
    return tasks


def _group_edges(point_seconds: Array, total_seconds: float, longest_call: float) -> list[int]:
    """Divide consecutive points into groups of about equal time, and return the groups' edges.

    With the points' times laid end to end, each point joins the group in which its midpoint falls.
    """
    group_count = math.ceil(total_seconds / longest_call)
    midpoints = np.cumsum(point_seconds) - point_seconds / 2
    group_of_point = np.floor(midpoints * group_count / total_seconds)
    inner_edges = np.flatnonzero(np.diff(group_of_point)) + 1
    return [0, *inner_edges.tolist(), len(point_seconds)]


def _split_replications(
    objective: Objective,
    points: Array,
    replications: list[int],
    call_seconds: float,
    task_seconds: float,
) -> Iterator[Task]:
    """Yield tasks of about `task_seconds`, given that one replication takes `call_seconds`."""
    per_task = max(1, int(task_seconds / call_seconds))
    for first in range(0, len(replications), per_task):
        numbers = replications[first : first + per_task]
        yield Task(objective, points, numbers, call_seconds * len(numbers))


def perform(task: Task) -> TaskResult:
    """Evaluate a task in this process, one replication at a time, stopping at the first failure."""
    blocks: list[Block] = []
    for replication in task.replications:
        failure = _evaluate(task.objective, task.points, replication, blocks)
        if failure:
            return TaskResult(blocks, failure)
    return TaskResult(blocks)


def _evaluate(
    objective: Objective, points: Array, replication: int, blocks: list[Block]
) -> str | None:
    """Append the results of one replication to `blocks`, and return the message of any failure.

    If the call fails, bisection finds the point at fault and keeps the results of those before it.
    """
    try:
        objective.prepare()
        began = time.perf_counter()
        outputs = np.asarray(objective.measure(points, replication), dtype=float)
        if outputs.ndim != 2 or len(outputs) != len(points):
            raise ValueError("it must give one row of outputs for each point")
    except (Exception, SystemExit) as error:
        if len(points) == 1:
            where = objective.describe(points[0])
            if not objective.exact:
                where += f", replication {replication}"
            return f"evaluating {where} failed: {describe_error(error)}"
        first_half, second_half = np.array_split(points, 2)
        failure = _evaluate(objective, first_half, replication, blocks)
        return failure or _evaluate(objective, second_half, replication, blocks)
    seconds = time.perf_counter() - began
    blocks.append(Block(replication, points, outputs, seconds))
    return None
