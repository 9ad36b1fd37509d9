"""What all layouts share: which rows count, which unit their numbers have, and which to skip.

`IntArray` is an array of integers, mostly the indices of rows in the grid. A `Mask` has one truth
value for each of the rows that it is passed with.
"""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evaluators.common import LARGEST, Array
from studies.common.text import fold, tidy
from studies.common.units import SECONDS_IN_DATA_UNIT
from studies.measured.cells import durations, headers
from studies.measured.cells.shapes import MISSING, Cells, has_digit
from studies.measured.grids import near
from studies.measured.grids.region import Region
from studies.measured.grids.vocabulary import ABSENT, BLANK, STATE, kinds, label
from studies.measured.reading import Reading, warn
from tuner import InputError
from tuner.errors import unknown_name_message

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]

# Beyond this share of the cells with digits, unreadable ones are no slips, but a form that is not
# understood. A higher share would fit a distribution to an unrepresentative rest.
MAX_UNREADABLE_SHARE = 0.2

# The header of a column that gives each row's unit: "unit", "time units", "uom".
UNIT_HEADER = re.compile(
    r"(time |duration )?(units?|uom|unit of measure)|(zeit)?einheit|unité|unidad"
)
_ZERO_DECIMALS = re.compile(r"^(\d+)[.,]0+$")  # "17.00", whose group is "17"

# These match shapes, which are cells in lower case with each digit turned to 0.
TOTAL = re.compile(r"[\W0]*((sub|grand )?totals?|summe|gesamt)[\W0]*")  # "Total:", "2026 subtotal"
_ROUNDED_NUMBER = re.compile(r"\s*0[.,]0+e\+0+\s*")  # "1.23457E+11"
_SIMPLE_CODE = re.compile(r"[a-z0/#_-]*")  # "SO-1042/3"
_LETTER = re.compile(r"[^\W\d]")


class _Condition(NamedTuple):
    """What `--where` asks of one column. Its masks have an entry for each distinct cell."""

    name: str
    cells: Cells
    matches: Mask
    nearly_matches: Mask


def matching(table: Region, reading: Reading) -> Rows:
    """Return the rows that `--where` keeps, and warn of any that it only just misses.

    Several values for one column are alternatives. A row must match in every column.

    Raises:
        InputError: A value occurs in none of the rows that the earlier conditions keep.
    """
    values_by_column: dict[int, set[str]] = {}
    for name, value in reading.where:
        values_by_column.setdefault(table.column(name), set()).add(key(value))
    is_kept = np.ones(len(table.rows), bool)
    conditions = []
    for column, values in values_by_column.items():
        condition = _build_condition(table, column, values, is_kept)
        is_kept &= condition.matches[condition.cells.codes]
        conditions.append(condition)
    _warn_of_near_misses(conditions)
    return table.rows[is_kept]


def _build_condition(table: Region, column: int, values: set[str], is_kept: Mask) -> _Condition:
    """Compare a column with the wanted values, each of which must occur in a row that is kept."""
    name = table.name(column)
    cells = table.cells(column)
    distinct_keys = [key(text) for text in cells.distinct]
    present_codes = np.flatnonzero(np.bincount(cells.codes[is_kept]))
    absent_values = values - {distinct_keys[code] for code in present_codes}
    if absent_values:
        if not any(distinct_keys):
            raise InputError(f"--where: {_empty_column_message(name)}")
        examples = sorted({text.strip() for text in cells.distinct[present_codes[:30]]})
        problem = unknown_name_message(f"value of {name}", min(absent_values), examples)
        raise InputError(f"--where: {problem}")
    matches = np.array([text in values for text in distinct_keys])
    nearly_matches = np.zeros(len(distinct_keys), bool)
    nearly_matches[near.misses(values, distinct_keys)] = True
    return _Condition(name, cells, matches, nearly_matches)


def _warn_of_near_misses(conditions: list[_Condition]) -> None:
    """Warn of rows that would have been kept if their slips were corrected."""
    with_misses = [condition for condition in conditions if condition.nearly_matches.any()]
    if not with_misses:
        return
    is_close = np.ones(len(conditions[0].cells.codes), bool)
    for condition in conditions:
        is_close &= (condition.matches | condition.nearly_matches)[condition.cells.codes]
    for name, cells, _, nearly_matches in with_misses:
        is_lost = nearly_matches[cells.codes] & is_close
        if is_lost.any():
            counts = Counter(text.strip() for text in cells.column[is_lost])
            commonest, _ = counts.most_common(1)[0]
            suggestion = f"{name}={commonest}"
            warn(
                f"--where left out rows whose {name} nearly matches: {near.list_counts(counts)}; "
                f"to keep such rows, add --where {suggestion!r}"
            )


def without_totals(table: Region, rows: Rows) -> Rows:
    """Drop the rows of a log that have a cell like "Total", with a warning.

    In a log a total may have a date of its own, and its label may stand in any column.

    Raises:
        InputError: Every row is such a total.
    """
    is_total = np.zeros(len(rows), bool)
    # A column is searched in full only if its top or its foot has a total, which saves time.
    sample = np.append(rows[:2_000], rows[-50:])
    for column in range(len(table.columns)):
        if table.cells(column, sample).where(TOTAL.fullmatch).any():
            is_total |= table.cells(column, rows).where(TOTAL.fullmatch)
    if len(rows) and is_total.all():
        raise InputError(
            f"every row is labelled as a total, such as row {rows[0] + 1}, so none is left to "
            "read; if they are no totals, change that label"
        )
    if is_total.any():
        warn(
            f"totals: {is_total.sum():,} left out, such as row {rows[is_total][0] + 1}; if one is "
            "no total, change its label"
        )
    return rows[~is_total]


def is_missing_name(text: str) -> bool:
    """Tell whether a cell is blank or marked as missing. A lone X may be a name, and is not."""
    folded = fold(text)
    return bool(MISSING.fullmatch(folded)) and folded != "x"


def check_filled(table: Region, column: int, rows: Rows, reading: Reading) -> None:
    """Raise an `InputError` if a column has nothing in these rows."""
    texts = table.grid[:, table.columns[column]]
    if not all(is_missing_name(texts[row]) for row in rows):
        return
    scope = ""
    if reading.where:
        scope = " in the rows that --where keeps"
    elif len(rows) < len(table.rows):
        scope = " but for the rows that were left out"
    raise InputError(_empty_column_message(table.name(column), scope))


def _empty_column_message(name: str, scope: str = "") -> str:
    return f"the column {name!r} is empty{scope}; fill it in, or name another column"


def spelling(text: str) -> str:
    """Tidy a name, and drop the decimals that a spreadsheet gave a code: "1001.0" is "1001"."""
    return _ZERO_DECIMALS.sub(r"\1", tidy(text))


def key(text: str) -> str:
    """Reduce a cell to what tells it from other names or numbers: " A" is "a", and "7.0" is "7"."""
    folded = fold(text)
    if not folded.endswith("0"):  # the usual case, which needs no pattern
        return folded
    return _ZERO_DECIMALS.sub(r"\1", folded)


def keys(cells: Cells) -> Rows:
    """Number the cells from 0, so that those with the same `key` have the same number.

    Raises:
        InputError: A spreadsheet has rounded long numbers, so that different ones look the same.
    """
    for group in cells.groups:
        if _ROUNDED_NUMBER.fullmatch(group.shape):
            raise InputError(
                f"a spreadsheet has rounded numbers such as {cells.example(group)}, so they no "
                "longer tell rows apart; save that column as text"
            )
    # `key` is slow for a million order numbers. A simple code only needs lower case, and one of
    # digits alone is its own key.
    distinct_keys = cells.distinct.copy()
    for group in cells.groups:
        texts = distinct_keys[group.members]
        is_simple = _SIMPLE_CODE.fullmatch(group.shape) and "".join(texts).isascii()
        if not is_simple:
            distinct_keys[group.members] = [key(text) for text in texts]
        elif group.shape.strip("0"):
            distinct_keys[group.members] = [text.lower() for text in texts]
    numbers, _ = pd.factorize(distinct_keys)
    return np.asarray(numbers[cells.codes])


def with_units(
    table: Region, column: int, rows: Rows, lengths: durations.Durations, reading: Reading
) -> durations.Durations:
    """Convert a column's plain numbers to seconds, where the table gives their unit.

    The unit comes from the column's header, or else from a column of units. If the reading has no
    unit, the numbers stay as they are.

    Raises:
        InputError: The reading has no unit and the rows have several, or the header is ambiguous.
    """
    header = table.headers[column]
    name = table.name(column)
    if not lengths.plain.any():
        headers.warn_of_brackets(header, "it was ignored")
        return lengths
    headers.check_unit(header, reading.unit)
    unit_seconds = _unit_of_each_row(table, column, rows, lengths.plain, reading)
    if reading.unit is None:
        known_units = np.unique(unit_seconds[~np.isnan(unit_seconds)])
        if len(known_units) > 1:
            raise InputError(f"{name} has several units, so the study needs a time_unit")
        return lengths

    has_other_unit = abs(unit_seconds - SECONDS_IN_DATA_UNIT[reading.unit]) > 0  # false for NaN
    if (lengths.plain & has_other_unit).any():
        warn(f"{name}: the file gives its unit, so it was converted to {reading.unit}")
    lengths = durations.with_units(lengths, unit_seconds)
    _warn_of_lost_units(lengths, name, reading.unit)
    return lengths


def _unit_of_each_row(
    table: Region, column: int, rows: Rows, is_plain: Mask, reading: Reading
) -> Array:
    """Return the seconds in each row's unit, or NaN where the table gives none."""
    if header_unit := table.unit(column):
        return np.full(len(rows), header_unit)
    unit_column = _find_unit_column(table, column)
    if unit_column is None:
        return np.full(len(rows), np.nan)

    cells = table.cells(unit_column, rows)
    distinct_units = np.array([_seconds_in_unit_cell(text) for text in cells.distinct], float)
    unit_seconds = distinct_units[cells.codes]
    lacks_unit = np.isnan(unit_seconds) & is_plain
    if lacks_unit.any() and not np.isnan(unit_seconds).all():
        example = cells.column[lacks_unit][0][:40]
        warn(
            f"{table.name(column)}: {lacks_unit.sum():,} of its rows give no known unit, such as "
            f"{example!r} in row {rows[lacks_unit][0] + 1}, and were read "
            f"as {reading.unit or 'they are'}; write s, min, h or d there"
        )
    return unit_seconds


def _find_unit_column(table: Region, column: int) -> int | None:
    """Find the first column of units to the right of a column, or else the last one of all."""
    found = None
    for other, header in enumerate(table.headers):
        if UNIT_HEADER.fullmatch(label(header)):
            found = other
            if other > column:
                break
    return found


def _seconds_in_unit_cell(text: str) -> float | None:
    """Return the seconds in a unit like "Min." or "s/pc", or None if it is not known."""
    word = fold(text).rstrip(".")
    if seconds := headers.seconds_in(word):
        return seconds
    if word[:1].isalpha():
        return headers.unit_of(f"({word})")
    return None


def _warn_of_lost_units(lengths: durations.Durations, name: str, unit: str) -> None:
    """Warn if the bare numbers are ten times off the times that have a unit, in the median."""
    is_positive = lengths.values > 0
    bare_numbers = lengths.values[is_positive & lengths.plain]
    seconds = lengths.values[is_positive & ~lengths.plain]
    if not len(bare_numbers) or not len(seconds):
        return
    ratio = float(np.median(bare_numbers)) * SECONDS_IN_DATA_UNIT[unit] / float(np.median(seconds))
    if not 0.1 < ratio < 10:
        warn(
            f"{name}: numbers with no unit, such as {bare_numbers[0]:g}, were read as {unit}, "
            "which puts them far from the times that have one; give their unit with --unit"
        )


def check_width(table: Region, rows: Rows, delimiter: str | None) -> None:
    """Raise an `InputError` if a row of a text file has digits beyond the last header."""
    named_columns = [column for column, header in enumerate(table.headers) if header]
    if not delimiter or not named_columns:
        return
    extra_column = named_columns[-1] + 1
    if extra_column >= len(table.columns):
        return
    overflows = table.cells(extra_column, rows).where(has_digit)
    if overflows.any():
        raise InputError(
            f"row {rows[overflows][0] + 1} has more cells than the header, so its columns "
            "cannot be told apart; quote any cell that has the delimiter in it"
        )


def warn_of_mixed_states(table: Region, rows: Rows, reading: Reading, wanted: str) -> None:
    """Warn of a column like Status that has several values, and that no option uses.

    `wanted` says in the plural what the rows are read as, such as "stops".
    """
    used_names = [*dict(reading.where), *reading.named_columns]
    used_columns = [table.column(name) for name in used_names]
    for column, header in enumerate(table.headers):
        if column in used_columns or not STATE.search(fold(header)):
            continue
        sample = table.grid[rows[:5000], table.columns[column]]
        states = sorted({tidy(text) for text in sample} - {""})
        state_count = len({fold(state) for state in states})
        if 1 < state_count < 20:  # any more are free text
            warn(
                f"rows of every {header} were read ({', '.join(states)}); if only some are "
                f"{wanted}, keep those with --where '{header}=VALUE'"
            )


def repeats_header(table: Region, cells: Cells, column: int) -> Mask:
    """Mark a column's cells that repeat its header, as where files or pages were joined."""
    header_cells = table.grid[table.header_rows, table.columns[column]]
    header_texts = {fold(text) for text in header_cells} - {""}
    is_repeat = np.zeros(len(cells.distinct), bool)
    for group in cells.groups:
        # A header has letters, and few other cells have its shape. That skips nearly all data.
        if _LETTER.search(group.shape) and len(group.members) < 100:
            texts = cells.distinct[group.members]
            is_repeat[group.members] = [fold(text) in header_texts for text in texts]
    return np.asarray(is_repeat[cells.codes])


def skip_reasons(
    values: Array, columns: list[Cells], rows: Rows, name: str, noun: str = "time"
) -> dict[str, Mask]:
    """Sort out the rows that give no valid value, and warn of those that are not simply missing.

    Args:
        values: What was read from each row, or NaN where nothing could be.
        columns: The cells that it was read from: one column, or a start and an end.
        rows: The rows of the grid.
        name: The name of those columns in messages.
        noun: What a value is called in messages.

    Returns:
        A mask of the rows for each reason to skip one: blank, marked as missing, not a time, and
        negative. A row that is blank or missing does not count as "not a time" too.

    Raises:
        InputError: Too many rows are invalid, or a stray quotation mark has joined some.
    """
    cell_kinds = np.array([kinds(cells) for cells in columns])
    is_blank = (cell_kinds == BLANK).any(axis=0)
    is_marked_missing = (cell_kinds == ABSENT).any(axis=0) & ~is_blank
    is_readable = abs(values) <= LARGEST  # false for NaN
    negative = "negative" if len(columns) == 1 else "ends before it starts"
    invalid = {
        f"not a {noun}": ~is_readable & ~is_blank & ~is_marked_missing,
        negative: is_readable & (values < 0),
    }

    has_digits = np.any([cells.where(has_digit) for cells in columns], axis=0)
    most_invalid = max(2, MAX_UNREADABLE_SHARE * has_digits.sum())
    for reason, mask in invalid.items():
        if not mask.any():
            continue
        example = _example_of_invalid(int(np.argmax(mask)), columns, rows, noun)
        if any(_has_joined_rows(cells, mask) for cells in columns):
            raise InputError(f"{name}: a stray quotation mark joins rows into one cell, {example}")
        if (mask & has_digits).sum() > most_invalid:
            raise InputError(
                f"{name}: {mask.sum():,} of its values are skipped as {reason}, {example}"
            )
        warn(f"{name}: skipped {mask.sum():,} as {reason}, {example}")
    return {"blank": is_blank, "marked as missing": is_marked_missing, **invalid}


def _example_of_invalid(index: int, columns: list[Cells], rows: Rows, noun: str) -> str:
    """Quote the cells of one row, and say why if one of them is nearly a duration."""
    texts = [cells.column[index].strip()[:40] for cells in columns]
    quoted = " to ".join(map(repr, texts))
    example = f"such as {quoted} in row {rows[index] + 1}"
    if noun == "time":
        example += durations.why_unread(Cells(cells.column[[index]]) for cells in columns)
    return example


def _has_joined_rows(cells: Cells, mask: Mask) -> bool:
    """Tell whether one of the first marked cells has several line breaks in it."""
    return any(text.count("\n") > 1 for text in cells.column[mask][:1000])


def count_reasons(reasons: dict[str, Mask], among: Mask | bool = True) -> dict[str, int]:
    """Count the rows, among those marked, that each reason applies to. Counts of 0 are omitted."""
    counts = {}
    for reason, mask in reasons.items():
        count = int(np.count_nonzero(mask & among))
        if count:
            counts[reason] = count
    return counts
