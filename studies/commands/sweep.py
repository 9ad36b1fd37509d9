"""Tuning once for each value of some keys."""

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import product
from typing import Any

from evaluators.model.policy import VARIABLES
from studies.commands.finished import FinishedSweep
from studies.commands.results import Swept
from studies.common import toml_values
from studies.definition.options import GROUPS
from studies.definition.quantities import mention_mixed
from studies.definition.request import Request
from studies.definition.study import Source
from studies.problem import gains
from studies.problem.evaluator import Blueprint
from studies.problem.setup import Setup
from studies.problem.tuning import TunableLine
from studies.records import Sweep, Tuning, Unfinished
from tuner import InputError, session, warning_log
from tuner.engine.runner import Job
from tuner.errors import warn
from tuner.options import keywords
from tuner.run.clock import Clock
from tuner.run.driver import Run
from tuner.space import Columns

MAX_ROWS = 10_000
END = re.compile(
    r" *([+-]?(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:e[+-]?\d\d?)?)( *[a-z/%][a-z/% ]*)? *"
)


@keywords(*GROUPS)
@warning_log.collected()
def sweep(
    study: Source, vary: Mapping[str, Iterable[Any]] | Iterable[str], **options: Any
) -> Swept:
    """`vary` is like `{"demand.rate": [3, 4]}`; several keys make a grid."""
    request = Request.of(options)
    lists = _lists(vary)
    of_every_row = warning_log.so_far()
    grid = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
    first = request.study(study, grid[0])  # a varied key may be one that the file lacks
    clock = Clock(request.options(first).timeout)
    waiting = {}
    warnings = [list(of_every_row) for _ in grid]
    for number, values in enumerate(grid):
        with warning_log.collected(warnings[number]):
            varied = request.study(first, values)
            waiting[number] = TunableLine(Setup(varied, request.options(varied)))
    waiting[0].check()
    words = [
        word
        for key, values in lists.items()
        for word in ("--vary", f"{key}={','.join(map(toml_values.toml, values))}")
    ]
    command = request.command("sweep", first, [first.origin.given], *words, without=lists)
    inputs = {"command": command, "study": first.portable}
    physics = (line.setup.line.physics for line in waiting.values())
    head = session.head("sweep", first.name, [waiting[0].identity(), list(lists.items()), *physics])
    rows: dict[int, Tuning] = {}
    blueprints: dict[int, Blueprint] = {}
    paces: list[float] = []

    def row(at: session.Session, number: int) -> Job[None]:
        own_clock = clock.share(len(waiting) + 1)  # the last share is for comparing the rows
        line = waiting.pop(number)  # so that its results are freed with it
        run = Run(line, head.model_copy(update={"kind": "tune"}), own_clock)
        rows[number], _ = yield from warning_log.collected_from(run.job(at), warnings[number])
        rows[number].warnings = warnings[number]
        rows[number].values = grid[number]
        blueprints[number] = line.setup.blueprint
        paces.append(own_clock.pace)

    def so_far() -> Unfinished:
        return Unfinished(**head.given, status="interrupted", rows=[rows[k] for k in sorted(rows)])

    def work(at: session.Session) -> tuple[Sweep, Columns]:
        at.runner.run(row(at, number) for number in range(len(grid)))
        statuses = {tuning.status for tuning in rows.values()}
        status = "infeasible" if statuses == {"infeasible"} else "done"
        status = "capped" if "capped" in statuses else status
        ordered, made = [rows[k] for k in sorted(rows)], [blueprints[k] for k in sorted(rows)]
        work_left = clock.seconds_left / max(*paces, 1e-9)
        best, close = gains.weigh(at, ordered, made, rows[0].guarantee.confidence, work_left)
        return Sweep(**head.given, status=status, rows=ordered, best=best, too_close=close), {}

    swept, tried = session.recorded(head, inputs, request.machinery, work, so_far)
    return Swept(FinishedSweep(swept, inputs, tried))


def _lists(vary: Mapping[str, Iterable[Any]] | Iterable[str]) -> dict[str, list[Any]]:
    pairs = list(vary.items()) if isinstance(vary, Mapping) else toml_values.pairs(vary, "vary")
    lists: dict[str, list[Any]] = {}
    for key, given in pairs:
        values = (
            _parse(_spelt_out(key, given)) if isinstance(given, str) else toml_values.plain(given)
        )
        if key in lists or not isinstance(values, list) or not values:
            raise InputError(f"vary: give {key} once, with a list of values, as in {key}=3,4,5")
        mention_mixed(key, values)
        lists[key] = values
    if not lists:
        raise InputError("vary: give a key and its values, as in demand.rate=3,4,5")
    if (count := math.prod(map(len, lists.values()))) > MAX_ROWS:
        raise InputError(f"vary: that makes {count:,} rows, and the limit is {MAX_ROWS:,}")
    return lists


def _spelt_out(key: str, text: str) -> str:
    """With each LOW:HIGH[:STEP] as a list. For s, c and qlt it is one row's range to tune."""
    if key.removeprefix("policy.") in VARIABLES:
        if ":" in text and "," not in text:
            warn(f"vary: {key}={text} is one row, tuned over that range; for several, list them")
        return text
    if re.search(r"[\"'{\[]", text):
        return text
    if re.search(r"\d,0\d\d(?![\d.])", text):
        raise InputError(f"vary: commas part the values of {key}={text}; write 1000, not 1,000")
    parts = text.split(",")
    return ",".join(value for part in parts for value in _range(key, part, parts))


def _range(key: str, text: str, listed: list[str]) -> list[str]:
    """The values of one of the `listed` texts, which is left as it is if it is no range."""
    ends = [match for part in text.split(":") if (match := END.fullmatch(part))]
    if len(ends) not in (2, 3) or len(ends) <= text.count(":"):
        return [text]
    if len(units := {(end[2] or "").strip() for end in ends} - {""}) > 1:
        raise InputError(f"vary: give the range {key}={text} in one unit")
    unit = "".join(units)

    def written(number: Decimal) -> str:
        return f"{number:f} {unit}".strip()

    numbers = [Decimal(end[1]) for end in ends]
    high = numbers[1]
    values = _steps(f"{key}={text}", unit, *numbers)
    singles = [Decimal(match[1]) for part in listed if (match := END.fullmatch(part))]
    if values[-1] < high and high not in singles:
        warn(
            f"vary: {key}={text} ends at {written(values[-1])}, since its steps miss "
            f"{written(high)}; to have that too, write {key}={text},{written(high)}"
        )
    return [written(value) for value in values]


def _steps(
    given: str, unit: str, low: Decimal, high: Decimal, step: Decimal | None = None
) -> list[Decimal]:
    """Count from low up to high. With no step it counts in ones, which must then arrive there."""
    if low > high:
        raise InputError(f"vary: a range is LOW:HIGH:STEP, and {given} has LOW above HIGH")
    if step is not None and step <= 0:
        raise InputError(f"vary: a range is LOW:HIGH:STEP with a step above 0, not {given}")
    width = high - low
    example = f"{low:f}:{high:f}:{width / 4:f} {unit}".strip()
    if step is None and width != width.to_integral_value():
        raise InputError(f"vary: {given} needs a step, as in {example}")
    step = step or Decimal(1)
    if 0 < width < step:
        raise InputError(
            f"vary: the step of {given} is longer than the range, which leaves one row. Give a "
            f"shorter one, as in {example}, or list the values with commas"
        )
    if (count := int(width / step) + 1) > MAX_ROWS:
        raise InputError(f"vary: that makes {count:,} rows, and the limit is {MAX_ROWS:,}")
    return [low + k * step for k in range(count)]


def _parse(text: str) -> list[Any]:
    values = toml_values.literal(f"[{text}]")
    return values if isinstance(values, list) else [toml_values.literal(x) for x in text.split(",")]
