"""A table with a column for each station."""

import re
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from studies.common.text import fold
from studies.measured.cells import durations, headers
from studies.measured.cells.shapes import Cells
from studies.measured.contents import Contents, Measured
from studies.measured.grids import region, summaries
from studies.measured.grids import rows as row_rules
from studies.measured.grids.grid import letters
from studies.measured.grids.region import BLANK, STATION, TEXT, VALUE, Region, label
from studies.measured.grids.rows import Mask, Rows
from studies.measured.layouts import quantities, recognition, watch
from studies.measured.reading import LayoutError, Reading, warn
from tuner import InputError

NO_TIMES = re.compile(
    r"(.* )?(id|no|nr|num|number|index|count|qty|quantity|pcs|kg|mm|%|percent(age)?"
    r"|kwh|kw|temp|temperature|year)"
    r"|n|i|row|obs|observation|sample|part|piece|item|unit|cycle|run|trial|serial|order|job|batch|lot"
    r"|shift|day|week|month|date|timestamp|time of day|clock|operator|worker|weight|price|cost"
    r"|energy.*|(.* )?c|unnamed 0|start( time)?|end( time)?|starttime|endtime"
)


def read(table: Region, reading: Reading, delimiter: str | None, strict: bool) -> Contents:
    """The times of each station. Unless `strict`, a doubtful layout is warned of and still read."""
    contents = Contents()
    rows = row_rules.matching(table, reading)
    everything = [table.cells(k, rows) for k in range(len(table.columns))]
    numeric = [k for k, cells in enumerate(everything) if _is_numeric(cells)]
    _check_width(table, rows, numeric, everything, delimiter)
    wanted = list(dict.fromkeys(map(table.column, reading.column)))
    doubts = {k: _doubt(table, k, everything[k], reading.running) for k in numeric}
    doubts |= dict.fromkeys(_side_table(table, everything, numeric), "stands in a side table")
    likely = [k for k in numeric if not doubts[k]]
    _check_shape(table, everything, len(likely), warn_only=bool(wanted))
    if not reading.running:
        _check_layout(table, rows, likely, wanted, reading, strict)
    quantities.mention(table, rows, "each time was taken to be for one part, and not for a lot")
    timed = likely or wanted or numeric
    aside, texts = _set_aside(table, rows, everything, timed, reading, delimiter)
    if not wanted:
        doubts |= _unread(table, everything, numeric)
        chosen = _chosen(table, likely, numeric, doubts, contents)
    elif reading.running:  # each time needs the reading before it
        chosen = sorted({*likely, *wanted})
    else:
        chosen = wanted
    rows = _without(rows, aside, texts, contents)
    cells = {k: table.cells(k, rows) if aside else everything[k] for k in {*chosen, *likely}}
    readings, unlabelled = _readings(table, rows, cells, chosen, reading, delimiter)
    if unlabelled.any():
        contents.ignored["summary rows without a label"] = f"{unlabelled.sum():,} skipped"
    times = np.array([one.values for one in readings])
    if reading.running:
        times = watch.differences(times)
    elif watch.is_running(times[:, ~unlabelled]):
        look = "it looks like the readings of a watch that was never reset; if so, give --running"
        if strict and not wanted:
            raise LayoutError(look)
        warn(look)
    for k in wanted or chosen:
        place = chosen.index(k)
        contents.stations.append(
            _station(table.name(k), times[place], readings[place], cells[k], rows, unlabelled)
        )
    return contents


def _is_numeric(cells: Cells) -> bool:
    """Whether its lengths of time are over half as many as the words that follow the first."""
    lengths = cells.where(durations.is_length)
    words = (region.kinds(cells) == TEXT) & (np.cumsum(lengths) > 0)
    return bool(lengths.sum() > words.sum() / 2)


def _unread(table: Region, everything: list[Cells], numeric: list[int]) -> dict[int, str]:
    """The named columns that have digits or errors but no times, and why."""
    return {
        k: "holds no lengths of time" + durations.why_unread([cells])
        for k, cells in enumerate(everything)
        if k not in numeric
        and table.headers[k]
        and cells.where(lambda shape: re.match(r"\s*0|#\D+[!?]$", shape)).any()
    }


def _without(
    rows: Rows, aside: dict[str, Mask], texts: NDArray[np.object_], contents: Contents
) -> Rows:
    """The rows that were not set aside. The others are reported."""
    kept = np.ones(len(rows), bool)
    for reason, mask in aside.items():
        kept &= ~mask
        contents.ignored[reason] = f"{mask.sum():,} skipped"
        which = f"the first in row {rows[mask][0] + 1}"
        if reason == "summary rows":
            which = f"{summaries.shown(mask, texts, rows)}; if one holds times, delete its label"
        warn(f"{reason}: {mask.sum():,} skipped, {which}")
    return rows[kept]


def _readings(
    table: Region,
    rows: Rows,
    cells: dict[int, Cells],
    chosen: list[int],
    reading: Reading,
    delimiter: str | None,
) -> tuple[list[durations.Durations], Mask]:
    """Each chosen column in the unit that was asked for, and the summary rows with no label."""
    others = list(cells.values())
    parsed = [
        durations.read(cells[k], table.headers[k], others, reading, delimiter) for k in chosen
    ]
    unlabelled = summaries.unlabelled(np.array([one.values for one in parsed]), rows, reading)
    readings = []
    for k, as_written in zip(chosen, parsed, strict=True):
        lengths = row_rules.with_units(table, k, rows, as_written, reading)
        values = durations.in_unit(lengths, reading.unit, table.name(k))
        readings.append(lengths._replace(values=values))
    return readings, unlabelled


def _station(
    name: str, times: Array, readings: durations.Durations, cells: Cells, rows: Rows, summary: Mask
) -> Measured:
    """One station's times without those that are skipped. A running watch loses some more."""
    lost = np.isnan(times) & ~np.isnan(readings.values)
    reasons = row_rules.faults(np.where(lost, 0, times), [cells], rows, name)
    reasons["no reading before it"] = lost
    reasons = {reason: mask & ~summary for reason, mask in reasons.items()}
    kept = ~np.any([summary, *reasons.values()], axis=0)
    return Measured(name, times[kept], row_rules.counted(reasons), bool(readings.plain.any()))


def _check_layout(
    table: Region,
    rows: NDArray[np.intp],
    likely: list[int],
    chosen: list[int],
    reading: Reading,
    strict: bool,
) -> None:
    """Columns are stations only where nothing speaks against it, or where the user chose them."""
    look = recognition.objection(table, rows, chosen or likely)
    if look and strict and not chosen:
        raise LayoutError(f"it looks like {look}, and no option says how to read it.")
    if look:
        warn(f"it looks like {look}, but was read as a column of times for each station")
    elif likely and not (chosen or reading.stations_in):
        recognition.mention_other_readings(table, rows, likely)


def _chosen(
    table: Region,
    likely: list[int],
    numeric: list[int],
    doubts: dict[int, str | None],
    contents: Contents,
) -> list[int]:
    if len(numeric) == 1 and doubts[numeric[0]] == "counts up, like a row number":
        warn(f"{table.name(numeric[0])} {doubts[numeric[0]]}, but is the only column of numbers")
        return numeric
    for k, doubt in sorted(doubts.items()):
        if doubt:
            contents.ignored[table.name(k)] = doubt
            warn(
                f"the column {table.name(k)!r} was not fitted: it {doubt}. --column overrides that"
            )
    if not likely:
        raise LayoutError("no column holds times")
    return likely


def _doubt(table: Region, k: int, cells: Cells, running: bool) -> str | None:
    """Why a column of numbers is plainly no station's times."""
    header, name = table.headers[k], label(headers.bare(table.headers[k]))
    if headers.is_rate(header):
        return "is a rate, not a time"
    if not table.unit(k) and not (running and recognition.ENDS.match(name)):
        if header in ("#", "№") or STATION.fullmatch(name):
            return "is named like a label"
        measure = re.fullmatch(r"temp|temperature|weight", label(headers.without_remark(header)))
        if measure or (NO_TIMES.fullmatch(name) and (name[-2:].strip() != "c" or "°" in header)):
            # Cycle or Part with decimals is a time after all.
            fractional = (
                cells.where(lambda shape: re.search("0[.,:]0", shape)).any() and not running
            )
            if not (fractional and name in ("cycle", "part", "piece", "run", "job", "sample")):
                return "is named like something other than a time"
    if k and region.ONLY_SUMMARY.fullmatch(name.split(" (")[0].removesuffix(" time")):
        return "is named like a summary of the others"
    if not header and any(table.headers) and not any(table.headers[k:]):
        return "has no header"
    lengths = cells.where(durations.is_length)
    texts = [re.sub(r"[.,]0+$", "", text.strip()) for text in cells.column[lengths][:1000]]
    counts = [int(text) for text in texts if re.fullmatch("[0-9]{1,18}", text)]
    if len(counts) == len(texts) > 2 and not table.unit(k):
        steps = np.diff(counts)
        runs_on = (steps == 1).mean() > 0.9 and (counts[0] <= 1 or len(counts) > 7)
        if runs_on or (len(counts) > 11 and (steps > 0).all() and not k and not running):
            return "counts up, like a row number"
    clock = [text.zfill(8) for text in texts if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", text)]
    if (
        not running
        and len(clock) == len(texts) > 7
        and sum(map(str.__gt__, clock, clock[1:])) <= len(clock) // 50 + (len(clock) > 20)
        and len(set(clock)) > len(clock) / 2
    ):
        return "only ever rises, like the time of day"
    return None


def _side_table(table: Region, cells: list[Cells], numeric: list[int]) -> list[int]:
    """Columns beyond an empty one that hold a few rows, with labels of their own."""
    filled = [np.flatnonzero(region.kinds(one) != BLANK) for one in cells]
    gaps = [k for k, places in enumerate(filled) if not len(places) and not table.headers[k]]
    blocks = [range(a + 1, b) for a, b in pairwise([-1, *gaps, len(cells)])]
    counts = [max((len(filled[k]) for k in block if k in numeric), default=0) for block in blocks]
    return [
        k
        for block, count in zip(blocks, counts, strict=True)
        if 2 * count < max(counts)
        and any(k not in numeric and 0 < len(filled[k]) <= 2 * count for k in block)
        for k in block
        if k in numeric
    ]


def _check_width(
    table: Region,
    rows: NDArray[np.intp],
    numeric: list[int],
    cells: list[Cells],
    delimiter: str | None,
) -> None:
    """Numbers past the last header of a comma-separated file are the halves of split numbers."""
    if delimiter == "," and any(table.headers):
        last = max(k for k, header in enumerate(table.headers) if header)
        if last + 1 in numeric:
            row = rows[np.argmax(region.kinds(cells[last + 1]) == VALUE)] + 1
            raise InputError(
                f"row {row} has more cells than the header. If its numbers have commas in them, "
                "save the file with semicolons; otherwise give "
                f"--range A:{letters(table.columns[last])}"
            )


def _check_shape(table: Region, cells: list[Cells], timed: int, warn_only: bool) -> None:
    for k, header in enumerate(table.headers):
        names = {fold(text) for text in cells[k].distinct[:1000]} - {"", fold(header)}
        named = cells[k].where(lambda shape: region.kind(shape) == TEXT).mean() > 0.5
        numbered = 3 * len(names) <= len(cells[k].column) and (not k or timed == 1)
        if STATION.fullmatch(label(header)) and len(names) > 1 and (named or numbered):
            message = (
                f"the column {header!r} names several stations, so each row is of one station: "
                f"give --station-column {header!r} and the options of its layout"
            )
            if not warn_only:
                raise LayoutError(message + ". To pool all rows, name the times with --column")
            warn(message)


def _set_aside(
    table: Region,
    rows: NDArray[np.intp],
    cells: list[Cells],
    timed: list[int],
    reading: Reading,
    delimiter: str | None,
) -> tuple[dict[str, Mask], NDArray[np.object_]]:
    """Repeated headers and labelled summaries. What else follows a summary must look like data."""
    if not timed:
        return {}, np.empty(0, object)
    valued = np.any([region.kinds(cells[k]) == VALUE for k in timed], axis=0)
    worded = np.sum([region.kinds(cells[k]) == TEXT for k in timed], axis=0)
    repeated = np.any([row_rules.repeats_header(table, rows, cells[k], k) for k in timed], axis=0)
    repeated &= ~valued
    # Labels stand left of the times, even outside a range, or in the first column of times.
    known = dict(zip(table.columns, cells, strict=True))
    labels = [
        known.get(k) or Cells(table.grid[rows, k]) for k in range(table.columns[timed[0]] + 1)
    ]
    alone = len(timed) == len(labels) == 1
    times = partial(
        summaries.numbers, [(cells[k], table.headers[k]) for k in timed], reading, delimiter
    )
    summary, texts = summaries.labelled(rows, labels, valued, alone, times)
    other_header = (worded > max(1, len(timed) / 2)) & ~valued & ~repeated & ~summary
    # One word all along a row is a note, such as a stop of the line.
    for place in np.flatnonzero(other_header):
        other_header[place] = len({fold(cells[k].column[place]) for k in timed} - {""}) > 1 or bool(
            headers.unit_of(cells[timed[0]].column[place])
        )
    breaks = np.flatnonzero(summary | other_header)
    if len(breaks) and (later := valued & ~summary & (np.arange(len(rows)) > breaks[0])).any():
        usual = valued & (np.arange(len(rows)) < breaks[0])
        strange = later & (np.cumsum(other_header) > 0)
        for column in labels:
            is_text = region.kinds(column) == TEXT
            shapes = np.array([re.sub(r"\d+", "0", fold(text)) for text in column.distinct])[
                column.codes
            ]
            strange |= later & is_text & ~np.isin(shapes, shapes[usual])
        if strange.any() and usual.any() and not reading.range:
            before = valued & ~summary & (np.cumsum(strange | other_header) == 0)
            corner = f"{letters(table.columns[timed[0]])}{rows[0] + 1}"
            far = f"{letters(table.columns[timed[-1]])}{rows[before][-1] + 1}"
            raise InputError(
                f"row {rows[strange][0] + 1} has numbers below a summary or a second header, and "
                "may not be measured times. Say which cells are with --range, such as "
                f"--range {corner}:{far}"
            )
    aside = {"summary rows": summary, "repeated headers": repeated & ~summary}
    return {reason: mask for reason, mask in aside.items() if mask.any()}, texts
