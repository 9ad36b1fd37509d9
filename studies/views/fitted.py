"""What `fit` found, as comments and TOML that can be pasted into a study."""

import textwrap
from collections.abc import Iterator

from studies.common.toml_values import toml
from studies.records import Fit, FittedTime
from tuner.records import Json
from tuner.views.layout import count, inert


def lines(result: Fit) -> Iterator[str]:
    if result.stations:
        yield "# Stations in the file's order; the study needs them in flow order, and a time_unit."
    elif result.breakdowns:
        hours = f", which needs hours = {toml(result.in_hours['hours'])}" if result.hours else ""
        yield f"# Paste each line of breakdowns under its station{hours}."
    elif result.scrap:
        yield "# Paste each line of scrap under its station."
    for note in result.notes:
        yield from (f"# {line}" for line in textwrap.wrap(note, 96, break_on_hyphens=False))
    for at, table in zip(result.stations, result.station_tables, strict=True):
        seen = count(at.n, "time")
        if at.parts is not None:
            seen = f"{count(at.n, 'lot')} with {at.parts:,.10g} parts; for a part"
        yield from _fitted(at, f"{seen},", result.unit)
        yield from _table("[[stations]]", table)
    yield from _demand(result)
    for one in result.breakdowns:
        seen = f"{count(one.n, 'stop')}, uptime {one.uptime.mean:.4g} {result.unit}; for a repair,"
        yield from _fitted(one.repair, seen, result.unit)
        yield f"breakdowns = {toml(one.table)}"
    for scrap in result.scrap:
        yield ""
        yield f"# {inert(scrap.name)}: {scrap.scrapped:,.10g} of {scrap.parts:,.10g} parts not good"
        yield f"scrap = {toml(scrap.best)}"


def _demand(result: Fit) -> Iterator[str]:
    demand = result.demand
    if not (demand and result.demand_table):
        return
    size = f"{demand.mean_size:,.0f}" if demand.mean_size >= 1000 else f"{demand.mean_size:.4g}"
    seen = f"{count(demand.orders, 'order')} of {size} items; for a gap,"
    yield from _fitted(demand, seen, result.unit)
    if demand.pack > 1:
        yield f"# The sizes are in packs of {demand.pack:,} items. In the study, an item is such a"
        yield "# pack: give the stations' times, the money and the stock for a pack too."
    yield from _table("[demand]", result.demand_table)
    yield "# No history shows how long customers would wait. Add that, for example as"
    yield '# patience = { distribution = "uniform", low = "0 d", high = "10 d" }'


def _fitted(time: FittedTime, seen: str, unit: str | None) -> Iterator[str]:
    yield ""
    summary = f"{seen} mean {time.mean:.4g} {unit}, sd {time.sd:.4g}"
    yield f"# {inert(time.name)}: {summary}; {time.zeros} zero, {time.skipped} skipped"
    yield from (f"#   skipped {n}: {inert(why)}" for why, n in time.skipped_because.items())
    for one in time.candidates:
        misfit = "" if one.fits else "   does not fit"
        yield f"#   {one.distribution:<12} BIC {one.bic:10.1f}   KS distance {one.ks:.3f}{misfit}"
    yield f"#   {time.reason}"


def _table(head: str, table: Json) -> Iterator[str]:
    yield head
    yield from (f"{key} = {toml(value)}" for key, value in table.items())
