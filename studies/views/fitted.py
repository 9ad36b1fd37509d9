"""Writes what the command `fit` found as TOML that can be pasted into a study file.

`fit` chooses distributions for measured times. The comments above each table give the sample's
size and moments, and each candidate distribution's Bayesian information criterion (BIC) and
Kolmogorov–Smirnov (KS) distance. Names from the user's file pass through `escape_controls`, which
keeps control characters out of the output.
"""

import textwrap
from collections.abc import Iterator

from studies.common.toml_values import toml
from studies.records import Fit, FittedTime
from tuner.records import Json
from tuner.views.layout import escape_controls, format_count

NOTE_WIDTH = 96  # characters, after the "# " of a comment


def lines(result: Fit) -> Iterator[str]:
    """Yield the lines of the output: instructions, notes, and then all that was fitted."""
    yield from _instructions(result)
    for note in result.notes:
        for line in textwrap.wrap(note, NOTE_WIDTH, break_on_hyphens=False):
            yield f"# {line}"
    yield from _stations(result)
    yield from _demand(result)
    yield from _breakdowns(result)
    yield from _scrap(result)


def _instructions(result: Fit) -> Iterator[str]:
    """Yield a comment on how to use the output, if it needs one."""
    if result.stations:
        yield "# Stations in the file's order; the study needs them in flow order, and a time_unit."
    elif result.breakdowns:
        needs = ""
        if result.hours:
            needs = f", which needs hours = {toml(result.hours_entry['hours'])}"
        yield f"# Paste each line of breakdowns under its station{needs}."
    elif result.scrap:
        yield "# Paste each line of scrap under its station."


def _stations(result: Fit) -> Iterator[str]:
    for station, table in zip(result.stations, result.station_tables, strict=True):
        if station.parts is None:
            sample = f"{format_count(station.n, 'time')},"
        else:
            sample = (
                f"{format_count(station.n, 'lot')} with {station.parts:,.10g} parts; for a part,"
            )
        yield from _fit_comments(station, sample, result.unit)
        yield from _toml_table("[[stations]]", table)


def _demand(result: Fit) -> Iterator[str]:
    demand = result.demand
    if not (demand and result.demand_table):
        return
    mean_size = f"{demand.mean_size:.4g}"
    if demand.mean_size >= 1000:
        mean_size = f"{demand.mean_size:,.0f}"
    sample = f"{format_count(demand.orders, 'order')} of {mean_size} items; for a gap,"
    yield from _fit_comments(demand, sample, result.unit)
    if demand.pack > 1:
        yield f"# The sizes are in packs of {demand.pack:,} items. In the study, an item is such a"
        yield "# pack: give the stations' times, the money and the stock for a pack too."
    yield from _toml_table("[demand]", result.demand_table)
    yield "# No history shows how long customers would wait. Add that, for example as"
    yield '# patience = { distribution = "uniform", low = "0 d", high = "10 d" }'


def _breakdowns(result: Fit) -> Iterator[str]:
    for breakdowns in result.breakdowns:
        failures = format_count(breakdowns.n, "stop")
        mtbf = f"{breakdowns.uptime.mean:.4g} {result.unit}"
        sample = f"{failures}, uptime {mtbf}; for a repair,"
        yield from _fit_comments(breakdowns.repair, sample, result.unit)
        yield f"breakdowns = {toml(breakdowns.table)}"


def _scrap(result: Fit) -> Iterator[str]:
    for scrap in result.scrap:
        yield ""
        name = escape_controls(scrap.name)
        yield f"# {name}: {scrap.scrapped:,.10g} of {scrap.parts:,.10g} parts not good"
        yield f"scrap = {toml(scrap.best)}"


def _fit_comments(time: FittedTime, sample: str, unit: str | None) -> Iterator[str]:
    """Yield the comments on one fitted time. `sample` says what was observed, as "40 times,"."""
    yield ""
    moments = f"mean {time.mean:.4g} {unit}, sd {time.sd:.4g}"
    name = escape_controls(time.name)
    yield f"# {name}: {sample} {moments}; {time.zeros} zero, {time.skipped} skipped"
    for reason, skipped in time.skipped_because.items():
        yield f"#   skipped {skipped}: {escape_controls(reason)}"
    for candidate in time.candidates:
        scores = f"BIC {candidate.bic:10.1f}   KS distance {candidate.ks:.3f}"
        if not candidate.fits:
            scores += "   does not fit"
        yield f"#   {candidate.distribution:<12} {scores}"
    yield f"#   {time.reason}"


def _toml_table(header: str, table: Json) -> Iterator[str]:
    yield header
    for key, value in table.items():
        yield f"{key} = {toml(value)}"
