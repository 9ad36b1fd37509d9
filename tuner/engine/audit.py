"""A few calls, outside any budget, that check a user's code against what is assumed of it.

The code is assumed to give the same outputs for the same point and replication:

- when it is called again. Otherwise it has noise that the search does not know of;
- in a worker and in this process. Otherwise it must run in this process alone;
- now and when its results were stored. Otherwise the stored results must not be reused.

Results are stored under a *variant*: the code's fingerprint, followed by a *generation* number.
Each time that the same fingerprint stops giving its stored results, as when a data file that the
code reads is edited, the next generation begins.
"""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from tuner.engine.cache import PersistentCache, stored_blocks
from tuner.engine.ledger import Ledger
from tuner.engine.tasks import Task, TaskResult, perform
from tuner.engine.workers import Workers
from tuner.errors import EvaluationError, warn
from tuner.objective import WORKER_DIED, Objective
from tuner.space import Array, Point
from tuner.usercode import compat
from tuner.usercode.changes import PluginFingerprint

# Relative differences up to these are rounding, as from a sum in another order, and not noise.
# Stored results get the looser tolerance, since another machine may have computed them.
REPEAT_TOLERANCE = 1e-12
STORED_TOLERANCE = 1e-9
MAX_NAMED_CHANGES = 5  # in a warning, which only counts the rest
CHECK_SECONDS = 1.0  # the nominal time of a check: long enough that it is sent to a worker


class AuditFindings(NamedTuple):
    """What the checks before a search have found.

    Attributes:
        repeats: Whether the code gave the same outputs each time.
        variant: What identifies the code in the key of its results. It is empty without a store.
    """

    repeats: bool = True
    variant: str = ""


class AuditStore(PersistentCache, compat.StoreNotes, Protocol):
    """The store as the audit uses it: for results, and for notes about the code that gave them."""


def check_before_search(
    workers: Workers, store: AuditStore | None, make: Callable[[str], Objective], start: Point
) -> AuditFindings:
    """Check whether the code repeats itself, and choose which stored results it may reuse.

    Args:
        workers: The workers of the search. They are confined to this process if the code needs it.
        store: The store, or None if results are not kept.
        make: Gives the objective whose key holds a given variant.
        start: The point at which to call the code.
    """
    objective = make("")
    point = np.array([start], float)
    if not store:
        return AuditFindings(_check_repeatability(workers, objective, point))

    def has_results(variant: str) -> bool:
        return bool(store.first_replication(make(variant).key))

    # The code is fingerprinted before and after the calls, since they may change its own state.
    (plugin,) = objective.plugins
    before_calls = PluginFingerprint(plugin)
    old_keys = None
    if compat.may_hold_old_results(store):
        old_keys = compat.OldKeys(plugin)
    repeats = _check_repeatability(workers, objective, point)
    fingerprint = before_calls.discounting_calls(PluginFingerprint(plugin))

    stored_variant, new_variant = _find_variants(fingerprint, has_results)
    if old_keys and not stored_variant:
        stored_variant = old_keys.stored_variant(has_results)
    if plugin.name:
        _track_changes(store, plugin.name, before_calls, found_results=bool(stored_variant))
    if not stored_variant:
        return AuditFindings(repeats, new_variant)
    # Code that does not repeat itself cannot be expected to repeat its stored results.
    if not repeats or _reproduces_stored_results(workers, store, make(stored_variant)):
        return AuditFindings(repeats, stored_variant)
    warn(
        "the code no longer gives the results that were stored for it, so they are not used; "
        "something that it reads has changed"
    )
    return AuditFindings(repeats, new_variant)


def check_after_search(workers: Workers, ledger: Ledger, best: Point) -> bool:
    """Check that a user's code, which the search took for exact, still gives the same outputs.

    The answer `best` is evaluated twice more, and the first and last of the sorted points once.

    Returns:
        False, after a warning, if any outputs differ. True otherwise, and for a noisy or built-in
        objective, which is not checked.
    """
    objective = ledger.objective
    if not (objective.exact and objective.plugins):
        return True
    for points, _, outputs in ledger.tried_groups():
        if _gives_same_outputs(workers, objective, points, outputs[:, 0], best):
            continue
        advice = ""
        if workers.count > 1:
            advice = ". If it has none, a worker cannot be given all that it uses: try jobs=1"
        _warn_of_noise("so the search, which took it for exact, vouches for nothing", advice)
        return False
    return True


def _gives_same_outputs(
    workers: Workers, objective: Objective, points: Array, outputs: Array, best: Point
) -> bool:
    """Evaluate these points again, and compare the results with their rows of `outputs`."""
    best_rows = np.flatnonzero((points == best).all(axis=1)).tolist()
    distinct_rows = dict.fromkeys([*best_rows, 0, len(points) - 1])
    rows = [*best_rows, *distinct_rows]
    rows = [row for row in rows if objective.skipped_error(outputs[row]) != WORKER_DIED]
    # Call in this process where possible, which also exposes a worker that differs from it only
    # away from the start.
    if not workers.remote_count:
        workers = Workers(jobs=1)
    repeated = _evaluate(workers, objective, [points[[row]] for row in rows], [0])
    for row, new_outputs in zip(rows, repeated, strict=True):
        if new_outputs is not None and not _agree(objective, new_outputs[0], outputs[row]):
            return False
    return True


def _find_variants(fingerprint: str, has_results: Callable[[str], bool]) -> tuple[str | None, str]:
    """Return the latest variant that has results, if any has, and the first that has none."""
    latest = None
    for generation in count(1):
        variant = f"{fingerprint} {generation}"
        if not has_results(variant):
            break
        latest = variant
    return latest, variant


def _track_changes(
    store: AuditStore, name: str, fingerprint: PluginFingerprint, found_results: bool
) -> None:
    """Store checksums of the values that the code of this name reads.

    If no stored results were found, warn of the values that have changed since the last run.
    """
    topic = f"values of {name}"
    earlier_checksums = store.note(topic)
    checksums = fingerprint.checksums()
    if earlier_checksums == checksums:
        return
    store.save_note(topic, checksums)
    changed = fingerprint.changed_since(earlier_checksums)
    if changed and not found_results:
        listed = ", ".join(changed[:MAX_NAMED_CHANGES])
        if len(changed) > MAX_NAMED_CHANGES:
            listed += f" and {len(changed) - MAX_NAMED_CHANGES} more"
        warn(f"the results stored for {name} are not used, because {listed} changed since then")


def _check_repeatability(workers: Workers, objective: Objective, point: Array) -> bool:
    """Tell whether three calls at one point give the same outputs, and warn if they do not.

    Two calls are made by a worker and one in this process, but a cluster makes all three. If the
    outputs show that the code cannot be copied to workers, all further work stays in this process.
    """
    worker_calls = 3 if workers.remote_count else 2
    (in_worker,) = _evaluate(workers, objective, [point], [0] * worker_calls)
    if in_worker is None:  # the search will meet the fault itself, if it ever tries this point
        return True
    if any(objective.skipped_error(row) == WORKER_DIED for row in in_worker):
        return True  # a call in this process would end it
    repeats = all(_agree(objective, in_worker[0], row) for row in in_worker[1:])

    local_blocks = []
    if not workers.remote_count:
        local_blocks = perform(Task(objective, point, replications=[0], seconds=0)).blocks
    if local_blocks:
        matches_worker = _agree(objective, local_blocks[0].outputs[0], in_worker[0])
        if workers.count == 1 or objective.threads:  # all three calls were in this process
            repeats = repeats and matches_worker
        elif repeats and not matches_worker:
            workers.fall_back_to_this_process(
                "the code gives another result in a worker, because it uses something that a "
                "worker cannot be given; pass that in as a plain value"
            )
            return _check_repeatability(workers, objective, point)
        elif matches_worker and not repeats:
            workers.fall_back_to_this_process(
                "the code has a random generator or other state of its own, whose copies would "
                "give every worker the same numbers"
            )
    if not repeats:
        if objective.exact:
            _warn_of_noise("so it is treated as noisy")
        else:
            _warn_of_noise("so runs will not repeat")
    return repeats


def _warn_of_noise(consequence: str, advice: str = "") -> None:
    warn(
        f"the same point gave different results, {consequence}. Let the function take the argument "
        f"rng, and draw every random number from that{advice}"
    )


def _reproduces_stored_results(
    workers: Workers, cache: PersistentCache, objective: Objective
) -> bool:
    """Check the first, best, middle and last stored points of the lowest stored replication."""
    (replication,) = cache.first_replication(objective.key)
    blocks = list(stored_blocks(cache, objective, replication))
    if not blocks:
        return True
    points = np.concatenate([block.points for block in blocks])
    stored_outputs: list[Array] = []  # a list, since blocks may differ in width
    scores = []
    for block in blocks:
        stored_outputs.extend(block.outputs)
        results = objective.results(block.points, block.outputs[:, None])
        scores.append(results.scores)
    best_row = int(np.concatenate(scores).argmax())
    rows = list({0, best_row, len(points) // 2, len(points) - 1})

    repeated = _evaluate(workers, objective, [points[[row]] for row in rows], [replication])
    for row, new_outputs in zip(rows, repeated, strict=True):
        if new_outputs is None:
            return False
        if not _agree(objective, new_outputs[0], stored_outputs[row], STORED_TOLERANCE):
            return False
    return True


def _evaluate(
    workers: Workers, objective: Objective, points: list[Array], replications: list[int]
) -> list[Array | None]:
    """Evaluate each point, of shape (1, variables), as a task of its own that bypasses the cache.

    Returns:
        For each point, its outputs with shape (replications, outputs), or None if its task failed
        or was not run.

    Raises:
        EvaluationError: A cluster failed, rather than the code that it ran.
    """
    tasks = [Task(objective, point, replications, CHECK_SECONDS) for point in points]
    results: dict[int, TaskResult] = {}  # by the id of the task

    def receive(task: Task, result: TaskResult) -> None:
        results[id(task)] = result

    try:
        workers.run(tasks, receive)
    except EvaluationError:
        code_failed = any(result.failure for result in results.values())
        if workers.remote_count and not code_failed:
            raise
    return [_outputs_of(results.get(id(task))) for task in tasks]


def _outputs_of(result: TaskResult | None) -> Array | None:
    """Stack the outputs of a task that succeeded, and return None for any other."""
    if result is None or result.failure:
        return None
    return np.concatenate([block.outputs for block in result.blocks])


def _agree(
    objective: Objective, first: Array, second: Array, tolerance: float = REPEAT_TOLERANCE
) -> bool:
    """Compare two rows of outputs, in the columns that must repeat and that both rows have."""
    first = objective.repeatable_outputs(first)
    second = objective.repeatable_outputs(second)
    width = min(len(first), len(second))
    return np.allclose(first[:width], second[:width], rtol=tolerance, atol=0, equal_nan=True)
