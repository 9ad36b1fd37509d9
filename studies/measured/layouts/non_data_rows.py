"""Finding the rows that are no cycles, in a table with a column for each station.

    Part   Cut    Weld
    1      41.2   63.0
    Part   Cut    Weld     <- a repeated header, as where pages were joined
    2      39.8   61.5
    Mean   40.5   62.25    <- a summary

Such rows are skipped and reported. If numbers that do not look like the data follow a summary or
a different header, they may belong to another table, and the user is asked for a `--range`.
Every mask here has one entry for each of the rows that are read.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from studies.common.text import fold
from studies.measured.cells import headers
from studies.measured.cells.shapes import Cells
from studies.measured.contents import Contents
from studies.measured.grids import rows as row_rules
from studies.measured.grids import summaries, vocabulary
from studies.measured.grids.grid import column_letters
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Mask, Rows
from studies.measured.grids.vocabulary import TEXT, VALUE
from studies.measured.reading import Reading, warn
from tuner import InputError

SUMMARY_ROWS = "summary rows"


class NonDataRows(NamedTuple):
    """The rows to skip.

    Attributes:
        by_reason: A mask of the rows for each reason that applies to any.
        labels: For each row, its label if that reads like a summary's, such as "Mean".
    """

    by_reason: dict[str, Mask]
    labels: NDArray[np.object_]

    def remove_from(self, rows: Rows, contents: Contents) -> Rows:
        """Return the other rows. Warn of the skipped ones, and count them in `contents`.

        Raises:
            InputError: No row is left.
        """
        is_kept = np.ones(len(rows), bool)
        for reason, mask in self.by_reason.items():
            is_kept &= ~mask
            contents.ignored[reason] = f"{mask.sum():,} skipped"
            if reason == SUMMARY_ROWS:
                examples = summaries.describe_rows(mask, self.labels, rows)
                detail = f"{examples}; if one holds times, delete its label"
            else:
                detail = f"the first in row {rows[mask][0] + 1}"
            warn(f"{reason}: {mask.sum():,} skipped, {detail}")
        if self.by_reason and not is_kept.any():
            raise InputError(
                f"it has only {' and '.join(self.by_reason)}, so no times are left; if those rows "
                "hold times, delete their labels, or name their column with --time-column"
            )
        return rows[is_kept]


def find(
    table: Region,
    rows: Rows,
    cells: list[Cells],
    time_columns: list[int],
    reading: Reading,
    delimiter: str | None,
) -> NonDataRows:
    """Find the repeated headers and the labelled summaries.

    Args:
        table: The table.
        rows: The rows of the grid that are read.
        cells: The cells of every column of the table, in those rows.
        time_columns: The indices of the columns of times.
        reading: The user's options.
        delimiter: The delimiter of a text file, or None for any other source.

    Raises:
        InputError: A second table seems to follow the first, and the user gave no range.
    """
    if not time_columns:
        return NonDataRows({}, np.empty(0, object))
    time_cells = [cells[column] for column in time_columns]
    kinds = np.array([vocabulary.kinds(column) for column in time_cells])
    has_value = np.any(kinds == VALUE, axis=0)
    repeats = [row_rules.repeats_header(table, cells[column], column) for column in time_columns]
    is_repeated_header = np.any(repeats, axis=0) & ~has_value

    label_columns = _label_columns(table, rows, cells, time_columns[0])
    cells_and_headers = [(cells[column], table.headers[column]) for column in time_columns]
    is_summary, labels = summaries.find_labelled(
        rows,
        label_columns,
        has_value,
        is_lone_column=len(time_columns) == len(label_columns) == 1,
        parse_times=partial(summaries.parse_quietly, cells_and_headers, reading, delimiter),
    )

    mostly_words = np.sum(kinds == TEXT, axis=0) > max(1, len(time_columns) / 2)
    is_other_header = mostly_words & ~has_value & ~is_repeated_header & ~is_summary
    for index in np.flatnonzero(is_other_header):
        texts = [column.column[index] for column in time_cells]
        is_other_header[index] = _reads_like_header(texts)

    is_data = has_value & ~is_summary
    is_foreign = _rows_of_second_table(is_data, is_summary, is_other_header, label_columns)
    if is_foreign.any() and not reading.range:
        in_first_table = is_data & (np.cumsum(is_foreign | is_other_header) == 0)
        left = column_letters(table.columns[time_columns[0]])
        right = column_letters(table.columns[time_columns[-1]])
        raise InputError(
            f"row {rows[is_foreign][0] + 1} has numbers below a summary or a second header, and "
            "may not be measured times. Say which cells are with --range, such as "
            f"--range {left}{rows[0] + 1}:{right}{rows[in_first_table][-1] + 1}"
        )

    masks = {SUMMARY_ROWS: is_summary, "repeated headers": is_repeated_header & ~is_summary}
    by_reason = {reason: mask for reason, mask in masks.items() if mask.any()}
    return NonDataRows(by_reason, labels)


def _label_columns(
    table: Region, rows: Rows, cells: list[Cells], first_time_column: int
) -> list[Cells]:
    """List where labels can stand: left of the times, even outside a range, or among the first."""
    by_grid_column = dict(zip(table.columns, cells, strict=True))
    label_columns = []
    for grid_column in range(table.columns[first_time_column] + 1):
        if grid_column in by_grid_column:
            label_columns.append(by_grid_column[grid_column])
        else:
            label_columns.append(Cells(table.grid[rows, grid_column]))
    return label_columns


def _reads_like_header(texts: list[str]) -> bool:
    """Tell a header from a note, such as a stop of the line, which has one word all along a row."""
    words = {fold(text) for text in texts} - {""}
    return len(words) > 1 or bool(headers.unit_of(texts[0]))


def _rows_of_second_table(
    is_data: Mask, is_summary: Mask, is_other_header: Mask, label_columns: list[Cells]
) -> Mask:
    """Mark the rows of numbers that probably belong to another table than the first rows do.

    They follow a different header, or follow a summary and have a label of a form that no row
    above it has. "Part 7" has the form of "Part 1", and "Target" has not.
    """
    interruptions = np.flatnonzero(is_summary | is_other_header)
    if not len(interruptions):
        return np.zeros(len(is_data), bool)
    indices = np.arange(len(is_data))
    is_above = is_data & (indices < interruptions[0])
    is_below = is_data & (indices > interruptions[0])
    if not is_above.any() or not is_below.any():
        return np.zeros(len(is_data), bool)

    is_foreign = is_below & (np.cumsum(is_other_header) > 0)
    for column in label_columns:
        distinct_forms = np.array([vocabulary.label_form(text) for text in column.distinct])
        forms = distinct_forms[column.codes]
        has_new_form = ~np.isin(forms, forms[is_above])
        is_foreign |= is_below & (vocabulary.kinds(column) == TEXT) & has_new_form
    return np.asarray(is_foreign)
