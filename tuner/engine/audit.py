"""A few calls, outside any budget, that check a user's code against what is assumed of it.

It is assumed to repeat itself, to give in a worker what it gives here, and to give now what it
gave when its results were stored.
"""

import hashlib
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from tuner.engine.ledger import Ledger
from tuner.engine.memo import Cache
from tuner.engine.tasks import Done, Task, perform
from tuner.engine.workers import Workers
from tuner.errors import EvaluationError, warn
from tuner.objective import Objective
from tuner.space import Array, Point

ROUNDING, OTHER_MACHINE = 1e-12, 1e-9  # relative: a sum in another order is no noise


class Findings(NamedTuple):
    repeats: bool = True
    variant: str = ""  # what sets its stored results apart from those of the same source


def before(
    workers: Workers, cache: Cache | None, make: Callable[[str], Objective], start: Point
) -> Findings:
    """`make` gives the objective for a variant."""
    objective = make("")
    earlier = _digests(objective) if cache else {}
    repeats = _repeats(workers, objective, np.array([start], float))
    if not cache:
        return Findings(repeats)
    # What the calls themselves changed, such as a counter, is the code's own business.
    state = sorted(_digests(objective).items() & earlier.items())
    mark = hashlib.sha256(repr(state).encode()).hexdigest()
    latest = ""
    for generation in count(1):
        new = f"{mark} {generation}"
        if not cache.first_replication(make(new).key):
            break
        latest = new
    # Release 1.0 kept every result under the plain key, and knew nothing of the state.
    if not cache.first_replication(make(latest).key):
        return Findings(repeats, new)
    if not repeats or _still_gives(workers, cache, make(latest)):
        return Findings(repeats, latest)
    warn(
        "the code no longer gives the results that were stored for it, so they are not used; "
        "something that it reads has changed"
    )
    return Findings(repeats, new)


def after(workers: Workers, ledger: Ledger, best: Point) -> bool:
    """Whether an exact objective repeats at the answer, and at the ends of what was tried."""
    objective = ledger.objective
    for points, _, outputs in ledger.tried() if objective.exact and objective.plugins else ():
        answer = np.flatnonzero((points == best).all(axis=1)).tolist()
        rows = [*answer, *dict.fromkeys([*answer, 0, len(points) - 1])]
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


def _repeats(workers: Workers, objective: Objective, point: Array) -> bool:
    there = _calls(workers, objective, [(point, [0, 0, 0] if workers.remote else [0, 0])])[0]
    if there is None:  # the search will meet the fault itself, if it ever comes here
        return True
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


def _still_gives(workers: Workers, cache: Cache, objective: Objective) -> bool:
    (replication,) = cache.first_replication(objective.key)
    blocks = list(cache.load(objective.key, replication))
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
    ended: dict[int, Done] = {}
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


def _digests(objective: Objective) -> dict[str, str]:
    from tuner.usercode.state import State

    return State(objective.plugins).digests()
