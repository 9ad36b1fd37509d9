"""A warning for costs per hour or day, which go on while the plant is closed."""

from collections.abc import Iterator
from typing import NamedTuple

from evaluators.model.hours import Hours, open_share
from evaluators.model.line import Line
from studies.common.errors import warn
from studies.common.units import ALL_SECONDS, DAY, WORDS
from studies.definition import schema
from studies.definition.quantities import Quantity

WEEK = ALL_SECONDS["week"]
MOST_NAMED = 3  # keys in one warning


class _Cost(NamedTuple):
    key: str
    amount: float | None  # per unit of time on the clock
    hours: Hours | None  # during which its writer may take it to run


def mention_closed_hours(file: schema.StudyFile, line: Line) -> None:
    """Warn of each cost that would come to less if it ran only in working hours or days."""
    if file.time_unit is None:
        return
    keys_by_doubt: dict[str, list[str]] = {}
    for cost in _costs(file, line):
        if doubt := _doubt(cost, file.time_unit):
            keys_by_doubt.setdefault(doubt, []).append(cost.key)
    for doubt, keys in keys_by_doubt.items():
        named = ", ".join(keys[:MOST_NAMED])
        if len(keys) > MOST_NAMED:
            named += f" and {len(keys) - MOST_NAMED} more"
        warn(f"{named}: {doubt}")


def _costs(file: schema.StudyFile, line: Line) -> Iterator[_Cost]:
    bottleneck = line.stations[line.bottleneck]
    any_station = next((station.hours for station in line.stations if station.hours), None)
    of_the_line = bottleneck.hours or any_station
    economics = file.economics
    yield _Cost("economics.holding_cost", economics.holding_cost, of_the_line or line.hours)
    yield _Cost("economics.backlog_cost", economics.backlog_cost, line.hours or of_the_line)
    for number, (table, station) in enumerate(zip(file.stations, line.stations, strict=True), 1):
        for name in ("machine_cost", "buffer_cost", "holding_cost"):
            yield _Cost(f"stations.{number}.{name}", getattr(table, name), station.hours)


def _doubt(cost: _Cost, study_unit: str) -> str | None:
    if not cost.amount or not cost.hours:
        return None
    unit = study_unit
    weekly = cost.amount * WEEK / ALL_SECONDS[study_unit]
    percent = ""
    if isinstance(cost.amount, Quantity):
        unit = cost.amount.unit or study_unit
        if cost.amount.kind == "share per time":
            weekly *= 100
            percent = "%"
    if ALL_SECONDS[unit] < DAY:
        share = open_share(cost.hours)
        whole = "all 168 hours"
        part = f"the {168 * share:.4g} working hours"
    elif ALL_SECONDS[unit] == DAY and len(cost.hours.days) < 7:
        share = len(cost.hours.days) / 7
        whole = "all 7 days"
        part = f"the working days, {len(cost.hours.days)} of them"
    else:
        return None
    return (
        f"a cost per {WORDS[unit]} runs for {whole} of the week, and so comes to "
        f'{weekly:,.8g}{percent} a week. If it is only for {part}, write "{weekly * share:.8g}'
        f'{percent}/week"; if not, confirm it with "{weekly:.8g}{percent}/week"'
    )
