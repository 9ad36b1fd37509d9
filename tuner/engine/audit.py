"""A few calls, outside any budget, that check a user's code against what is assumed of it.

It is assumed to repeat itself, to give in a worker what it gives here, and to give now what it
gave when its results were stored.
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
from tuner.objective import DIED, Objective
from tuner.space import Array, Point
from tuner.usercode import compat
from tuner.usercode.changes import PluginFingerprint

ROUNDING, OTHER_MACHINE = 1e-12, 1e-9  # relative: a sum in another order is no noise
MOST_NAMED = 5  # changed values in a warning


class AuditFindings(NamedTuple):
    repeats: bool = True
    variant: str = ""  # for the key of its results: the code's fingerprint, and a generation


class AuditStore(PersistentCache, compat.StoreNotes, Protocol):
    """The store, as the audit uses it."""


def before(
    workers: Workers, store: AuditStore | None, make: Callable[[str], Objective], start: Point
) -> AuditFindings:
    """Check whether the code repeats itself, and choose which stored results it may reuse.

    `make` gives the objective for a variant. Each time that the same fingerprint stops giving its
    stored results, as when a data file is edited, a new generation of results begins.
    """
    objective = make("")
    point = np.array([start], float)
    if not store:
        return AuditFindings(_repeats(workers, objective, point))

    def has_results(variant: str) -> bool:
        return bool(store.first_replication(make(variant).key))

    (plugin,) = objective.plugins
    reading = PluginFingerprint(plugin)
    old_keys = compat.OldKeys(plugin) if compat.may_hold_old_results(store) else None
    repeats = _repeats(workers, objective, point)
    stored, unused = _generations(reading.discounting_calls(PluginFingerprint(plugin)), has_results)
    if old_keys and not stored:
        stored = old_keys.stored_variant(has_results)
    if plugin.name:
        _track_values(store, plugin.name, reading, found=bool(stored))
    if not stored:
        return AuditFindings(repeats, unused)
    if not repeats or _still_gives(workers, store, make(stored)):
        return AuditFindings(repeats, stored)
    warn(
        "the code no longer gives the results that were stored for it, so they are not used; "
        "something that it reads has changed"
    )
    return AuditFindings(repeats, unused)


def after(workers: Workers, ledger: Ledger, best: Point) -> bool:
    """Whether an exact objective repeats at the answer, and at the ends of what was tried."""
    objective = ledger.objective
    for points, _, outputs in ledger.tried() if objective.exact and objective.plugins else ():
        answer = np.flatnonzero((points == best).all(axis=1)).tolist()
        rows = [*answer, *dict.fromkeys([*answer, 0, len(points) - 1])]
        rows = [k for k in rows if objective.skipped_error(outputs[k, 0]) != DIED]
        # Here where possible, which also shows a worker that differs only away from the start.
        again = _calls(
            workers if workers.remote else Workers(1), objective, [(points[[k]], [0]) for k in rows]
        )
        if not all(
            x is None or _same(objective, x[0], outputs[k, 0])
            for k, x in zip(rows, again, strict=True)
        ):
            other = ". If it has none, a worker cannot be given all that it uses: try jobs=1"
            _warn_of_noise(
                "so the search, which took it for exact, vouches for nothing",
                other if workers.count > 1 else "",
            )
            return False
    return True


def _generations(fingerprint: str, has_results: Callable[[str], bool]) -> tuple[str | None, str]:
    """The latest variant that has results, if any has, and the first that has none."""
    latest = None
    for generation in count(1):
        variant = f"{fingerprint} {generation}"
        if not has_results(variant):
            break
        latest = variant
    return latest, variant


def _track_values(store: AuditStore, name: str, reading: PluginFingerprint, found: bool) -> None:
    """Note what the code of this name reads. If no results were `found`, say what has changed."""
    topic = f"values of {name}"
    earlier = store.note(topic)
    if earlier == reading.checksums():
        return
    store.save_note(topic, reading.checksums())
    changed = reading.changed_since(earlier)
    if changed and not found:
        listed = ", ".join(changed[:MOST_NAMED])
        if len(changed) > MOST_NAMED:
            listed += f" and {len(changed) - MOST_NAMED} more"
        warn(f"the results stored for {name} are not used, because {listed} changed since then")


def _repeats(workers: Workers, objective: Objective, point: Array) -> bool:
    there = _calls(workers, objective, [(point, [0, 0, 0] if workers.remote else [0, 0])])[0]
    if there is None:  # the search will meet the fault itself, if it ever comes here
        return True
    if any(objective.skipped_error(row) == DIED for row in there):
        return True  # a call here would end this process
    repeats = all(_same(objective, there[0], other) for other in there[1:])
    for here in () if workers.remote else perform(Task(objective, point, [0], 0)).blocks:
        alike = _same(objective, here.outputs[0], there[0])
        if workers.count == 1 or objective.threads:
            repeats = repeats and alike
        elif repeats and not alike:
            workers.stay_here(
                "the code gives another result in a worker, because it uses something that a "
                "worker cannot be given; pass that in as a plain value"
            )
            return _repeats(workers, objective, point)
        elif alike and not repeats:
            workers.stay_here(
                "the code has a random generator or other state of its own, whose copies would "
                "give every worker the same numbers"
            )
    if not repeats:
        result = "so it is treated as noisy" if objective.exact else "so runs will not repeat"
        _warn_of_noise(result)
    return repeats


def _warn_of_noise(result: str, more: str = "") -> None:
    warn(
        f"the same point gave different results, {result}. Let the function take the argument "
        f"rng, and draw every random number from that{more}"
    )


def _still_gives(workers: Workers, cache: PersistentCache, objective: Objective) -> bool:
    (replication,) = cache.first_replication(objective.key)
    blocks = list(stored_blocks(cache, objective, replication))
    if not blocks:
        return True
    points = np.concatenate([block.points for block in blocks])
    outputs = [row for block in blocks for row in block.outputs]
    scores = [objective.results(x.points, x.outputs[:, None]).scores for x in blocks]
    best = int(np.concatenate(scores).argmax())
    rows = list({0, best, len(points) // 2, len(points) - 1})
    again = _calls(workers, objective, [(points[[row]], [replication]) for row in rows])
    return all(
        x is not None and _same(objective, x[0], outputs[row], OTHER_MACHINE)
        for row, x in zip(rows, again, strict=True)
    )


def _calls(
    workers: Workers, objective: Objective, wanted: list[tuple[Array, list[int]]]
) -> list[Array | None]:
    """For each single point, its outputs on these replications in turn; None if that failed."""
    tasks = [Task(objective, point, numbers, 1.0) for point, numbers in wanted]
    ended: dict[int, TaskResult] = {}
    try:
        workers.run(tasks, lambda task, done: ended.update({id(task): done}))
    except EvaluationError:
        if workers.remote and not any(done.failure for done in ended.values()):
            raise
    results = (ended.get(id(task)) for task in tasks)
    return [
        np.concatenate([block.outputs for block in done.blocks])
        if done and not done.failure
        else None
        for done in results
    ]


def _same(objective: Objective, one: Array, other: Array, rounding: float = ROUNDING) -> bool:
    one, other = objective.essence(one), objective.essence(other)
    width = min(len(one), len(other))
    return np.allclose(one[:width], other[:width], rtol=rounding, atol=0, equal_nan=True)
