"""Tuning once for each value of some keys."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from studies.commands.results import Swept
from studies.common import toml_values
from studies.definition.options import GROUPS
from studies.definition.quantities import mention_mixed
from studies.definition.request import Request
from studies.definition.study import Source
from studies.problem.setup import Setup
from studies.problem.tuning import TuningJob
from studies.records import Finished, Inputs, Sweep, Tuning, Unfinished
from tuner import InputError, session
from tuner.engine.runner import Job
from tuner.options import keywords
from tuner.space import Columns

MAX_ROWS = 10_000


@keywords(*GROUPS)
def sweep(
    study: Source, vary: Mapping[str, Iterable[Any]] | Iterable[str], **options: Any
) -> Swept:
    """`vary` is like `{"demand.rate": [3, 4]}`; several keys make a grid."""
    request, lists = Request.of(options), _lists(vary)
    grid = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
    first = request.study(study, grid[0])  # a varied key may be one that the file lacks
    waiting = {}
    for number, values in enumerate(grid):
        varied = request.study(first, values)
        waiting[number] = TuningJob(Setup(varied, request.options(varied)))
    waiting[0].check()
    words = [
        word
        for key, values in lists.items()
        for word in ("--vary", f"{key}={','.join(map(toml_values.toml, values))}")
    ]
    command = request.command("sweep", first, [first.origin.given], *words, without=lists)
    inputs = Inputs(study=first.portable, command=command)
    physics = (job.setup.line.physics for job in waiting.values())
    head = session.head("sweep", first.name, [waiting[0].identity(), list(lists.items()), *physics])
    rows: dict[int, Tuning] = {}

    def row(at: session.Session, number: int) -> Job[None]:
        job = waiting.pop(number)  # so that its results are freed with it
        rows[number], _ = yield from job.run(at, head.model_copy(update={"kind": "tune"}))
        rows[number].values = grid[number]

    def so_far() -> Unfinished:
        return Unfinished(**head.given, status="interrupted", rows=[rows[k] for k in sorted(rows)])

    def work(at: session.Session) -> tuple[Sweep, Columns]:
        at.runner.run(row(at, number) for number in range(len(grid)))
        statuses = {tuning.status for tuning in rows.values()}
        status = "infeasible" if statuses == {"infeasible"} else "done"
        status = "capped" if "capped" in statuses else status
        return Sweep(**head.given, status=status, rows=[rows[k] for k in sorted(rows)]), {}

    swept, tried = session.recorded(head, inputs, request.machinery, work, so_far)
    return Swept(Finished(swept, inputs, tried))


def _lists(vary: Mapping[str, Iterable[Any]] | Iterable[str]) -> dict[str, list[Any]]:
    pairs = list(vary.items()) if isinstance(vary, Mapping) else toml_values.pairs(vary, "vary")
    lists: dict[str, list[Any]] = {}
    for key, given in pairs:
        values = _parse(given) if isinstance(given, str) else toml_values.plain(given)
        if key in lists or not isinstance(values, list) or not values:
            raise InputError(f"vary: give {key} once, with a list of values, as in {key}=3,4,5")
        mention_mixed(key, values)
        lists[key] = values
    if not lists:
        raise InputError("vary: give a key and its values, as in demand.rate=3,4,5")
    if (count := math.prod(map(len, lists.values()))) > MAX_ROWS:
        raise InputError(f"vary: that makes {count:,} rows, and the limit is {MAX_ROWS:,}")
    return lists


def _parse(text: str) -> list[Any]:
    values = toml_values.literal(f"[{text}]")
    return values if isinstance(values, list) else [toml_values.literal(x) for x in text.split(",")]
