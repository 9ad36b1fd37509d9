"""Tuning once for each value of some keys."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, Unpack

from studies.commands import session
from studies.commands.results import Swept
from studies.commands.tune import Tuning
from studies.common import toml_values
from studies.definition.options import Keywords, Request
from studies.definition.study import Source
from studies.problem.setup import Setup
from tuner import InputError
from tuner.engine.runner import Job, Runner
from tuner.storage.store import Columns

MAX_ROWS = 10_000


def sweep(
    study: Source, vary: Mapping[str, Iterable[Any]] | Iterable[str], **options: Unpack[Keywords]
) -> Swept:
    """`vary` is like `{"demand.rate": [3, 4]}`; several keys make a grid."""
    request, lists = Request.of(options), _lists(vary)
    grid = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
    first = request.study(study, grid[0])  # a varied key may be one that the file lacks
    waiting = {}
    for number, values in enumerate(grid):
        varied = request.study(first, values)
        waiting[number] = Tuning(Setup(varied, request.options(varied)))
    waiting[0].check()
    rows: dict[int, dict[str, Any]] = {}

    def row(runner: Runner, head: session.Head, number: int) -> Job[None]:
        tuning = waiting.pop(number)  # so that its results are freed with it
        found, _ = yield from tuning.job(runner)
        rows[number] = {**head, "kind": "tune", "values": grid[number], **found}

    def so_far() -> dict[str, Any]:
        return {"rows": [rows[number] for number in sorted(rows)]}

    def work(runner: Runner, head: session.Head) -> tuple[dict[str, Any], Columns]:
        runner.run(row(runner, head, number) for number in range(len(grid)))
        statuses = {found["status"] for found in rows.values()}
        status = "infeasible" if statuses == {"infeasible"} else "done"
        return {"status": "capped" if "capped" in statuses else status} | so_far(), {}

    words = [
        word
        for key, values in lists.items()
        for word in ("--vary", f"{key}={','.join(map(toml_values.toml, values))}")
    ]
    command = request.command("sweep", first, [first.origin.given], *words, without=lists)
    inputs = {"study": first.portable, "command": command}
    identity: list[Any] = [waiting[0].identity(), list(lists.items())]
    identity += [tuning.setup.line.physics for tuning in waiting.values()]
    return Swept(
        session.run("sweep", first.name, identity, inputs, request.machinery, work, so_far)
    )


def _lists(vary: Mapping[str, Iterable[Any]] | Iterable[str]) -> dict[str, list[Any]]:
    pairs = list(vary.items()) if isinstance(vary, Mapping) else toml_values.pairs(vary, "vary")
    lists: dict[str, list[Any]] = {}
    for key, given in pairs:
        values = _parse(given) if isinstance(given, str) else toml_values.plain(given)
        if key in lists or not isinstance(values, list) or not values:
            raise InputError(f"vary: give {key} once, with a list of values, as in {key}=3,4,5")
        lists[key] = values
    if not lists:
        raise InputError("vary: give a key and its values, as in demand.rate=3,4,5")
    if (count := math.prod(map(len, lists.values()))) > MAX_ROWS:
        raise InputError(f"vary: that makes {count:,} rows, and the limit is {MAX_ROWS:,}")
    return lists


def _parse(text: str) -> list[Any]:
    values = toml_values.literal(f"[{text}]")
    return values if isinstance(values, list) else [toml_values.literal(x) for x in text.split(",")]
