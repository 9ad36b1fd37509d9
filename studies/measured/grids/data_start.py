"""Finding the row at which the data begin, below any preamble and header.

    0   Line   2                 <- a preamble, with a number of its own
    1   Part   Cut    Weld       <- the header
    2   1      -      -          <- the data begin here, although these times are missing
    3   2      41.2   63.0

If the options name a column, the data begin below that name. Otherwise heuristics take the first
row that has values, and is not mostly words, in the columns that are mostly values.

`cells` and `kinds` are the text and the `vocabulary.kind` of the grid's top rows that are not
empty, both with the shape (rows, columns). A row here is an index into them.
"""

import re

import numpy as np
from numpy.typing import NDArray

from studies.common.text import fold
from studies.measured.cells import durations
from studies.measured.cells.shapes import Cells
from studies.measured.grids.grid import Grid
from studies.measured.grids.vocabulary import ABSENT, TEXT, VALUE, Kinds, label_form
from studies.measured.reading import LayoutError, Reading

# How far below the first numbers a header is still sought, and how many rows of numbers a preamble
# may have. Larger values would take the first rows of data for a preamble more often.
HEADER_LOOKAHEAD = 12
MAX_PREAMBLE_VALUE_ROWS = 4
_STATION_NUMBER = re.compile(r"\s*[0-9]{1,6}\s*")  # "10"


def find(cells: Grid, kinds: Kinds, first: int, reading: Reading) -> int:
    """Return the first row of data, which is not above the row `first`.

    Raises:
        LayoutError: No column holds values, and no row has a name that the options give.
    """
    names = [*reading.named_columns, *reading.column[:1]]
    header_names = names
    if reading.by_rows:  # in a log, --column names a station and not a column
        header_names = reading.named_columns
    for name in header_names:
        header = _row_with_header(name, cells, kinds, first, is_log=reading.by_rows)
        if header is not None:
            return header + 1

    is_numeric = numeric_columns(kinds[first:])
    if is_numeric.any():
        return _first_row_of_values(cells, kinds, first, is_numeric)

    # With a header found by its names, a later error can say which column is empty.
    wanted = {fold(name) for name in names if name}
    for row in range(first, len(cells) - 1):
        if wanted.intersection(_folded(cells[row])):
            return row + 1
    raise LayoutError(
        "no column holds times: there are no rows of data, or the columns are not parted by "
        "commas, semicolons, tabs or pipes" + durations.why_unread(map(Cells, cells.T))
    )


def numeric_columns(kinds: Kinds) -> NDArray[np.bool_]:
    """Mark the columns in which values outnumber words, from their first value down.

    A column with a single value counts only if no column has more.
    """
    is_value = kinds == VALUE
    from_first_value = np.cumsum(is_value, axis=0) > 0
    value_counts = is_value.sum(axis=0)
    word_counts = ((kinds == TEXT) & from_first_value).sum(axis=0)
    fewest_values = min(2, value_counts.max(initial=0))
    return np.asarray((value_counts > word_counts) & (value_counts >= fewest_values))


def _folded(row: Grid) -> list[str]:
    return [fold(text) for text in row]


def _row_with_header(name: str, cells: Grid, kinds: Kinds, first: int, is_log: bool) -> int | None:
    """Find the first row that has this name in a cell, and values in the row below it.

    Outside a log the name is that of a column of times, so no word may stand right below it.
    """
    for row in range(first, len(cells) - 1):
        texts = _folded(cells[row])
        kinds_below = kinds[row + 1]
        if fold(name) not in texts:
            continue
        if not (kinds_below == VALUE).any() or (kinds[row] == VALUE).all():
            continue
        if is_log or kinds_below[texts.index(fold(name))] != TEXT:
            return row
    return None


def _first_row_of_values(
    cells: Grid, kinds: Kinds, first: int, is_numeric: NDArray[np.bool_]
) -> int:
    """Find the first row of data from what the rows hold in the numeric columns."""
    numeric_kinds = kinds[:, is_numeric]
    word_counts = (numeric_kinds == TEXT).sum(axis=1)
    value_counts = (numeric_kinds == VALUE).sum(axis=1)
    has_values = value_counts > 0
    mostly_filled = 2 * (word_counts + value_counts) > is_numeric.sum()
    like_header = (word_counts > value_counts) & mostly_filled
    like_header &= ~_rows_of_notes(cells[:, is_numeric], numeric_kinds)
    like_data = has_values & ~like_header
    start = first + int(np.argmax(like_data[first:]))

    # A preamble can have a number or two of its own; then the true header is still to come.
    lookahead = like_header[start : start + HEADER_LOOKAHEAD]
    later_headers = start + np.flatnonzero(lookahead)
    for row in later_headers.tolist():
        follows_preamble = _is_preamble(kinds[start:row], has_values[start:row])
        if follows_preamble and _is_true_header(row, cells, kinds, is_numeric, has_values):
            below = row + 1
            return below + int(np.argmax(has_values[below:]))

    has_header_above = like_header[:start].any()
    has_row_below = start + 1 < len(kinds)
    if not has_header_above and has_row_below and _is_numbered_header(start, cells, kinds):
        return start + 1

    # Rows of dashes below the header are data too, and are counted as skipped.
    only_marks_missing = (word_counts == 0) & (numeric_kinds == ABSENT).any(axis=1)
    while start > first and only_marks_missing[start - 1]:
        start -= 1
    return start


def _rows_of_notes(cells: Grid, kinds: Kinds) -> NDArray[np.bool_]:
    """Mark rows below a full header that have words beside a time, or one word all along."""
    width = cells.shape[1]
    distinct_counts = np.array([len(set(_folded(row))) for row in cells])
    is_full_header = (kinds == TEXT).all(axis=1) & (distinct_counts == width)
    from_full_header = np.cumsum(is_full_header) > 0
    repeats_one_word = (distinct_counts == 1) & (width > 1)
    has_value = (kinds == VALUE).any(axis=1)
    return np.asarray(from_full_header & (has_value | repeats_one_word))


def _is_preamble(kinds: Kinds, has_values: NDArray[np.bool_]) -> bool:
    """Tell whether rows can be a preamble: few of them have values, and each has some words."""
    all_have_words = (kinds == TEXT).any(axis=1).all()
    return bool(has_values.sum() <= MAX_PREAMBLE_VALUE_ROWS and all_have_words)


def _is_true_header(
    row: int,
    cells: Grid,
    kinds: Kinds,
    is_numeric: NDArray[np.bool_],
    has_values: NDArray[np.bool_],
) -> bool:
    """Tell whether a row of words below some numbers is the header, and not a row of the data."""
    word_counts = (kinds == TEXT).sum(axis=1)
    has_enough_words = word_counts[row] > 1 or word_counts[row] > word_counts[:row].max()
    texts = _folded(cells[row])
    repeats_earlier_row = any(texts == _folded(earlier) for earlier in cells[:row])

    # A row whose own label comes again beside times is data, with notes in place of its times.
    is_label_column = (kinds[row] == TEXT) & ~is_numeric
    data_below = cells[row + 1 :][has_values[row + 1 :]]
    own_labels = _label_forms(cells[row, is_label_column])
    label_recurs = own_labels & _label_forms(data_below[:, is_label_column])
    if repeats_earlier_row or label_recurs:
        return False
    return bool(has_enough_words and len(data_below))


def _label_forms(cells: Grid) -> set[str]:
    return {label_form(text) for text in cells.ravel().tolist()}


def _is_numbered_header(row: int, cells: Grid, kinds: Kinds) -> bool:
    """Tell whether the first row of numbers names stations by number, as in Part, 10, 20, 30."""
    word_heads_values = (kinds[row] == TEXT) & numeric_columns(kinds[row + 1 :])
    if word_heads_values.any():
        return True
    numbers = [int(text) for text in cells[row] if _STATION_NUMBER.fullmatch(text)]
    value_count = (kinds[row] == VALUE).sum()
    if len(numbers) <= 2 or len(numbers) != value_count:
        return False
    steps = set(np.diff(numbers).tolist())
    if len(steps) != 1:
        return False
    step = steps.pop()
    return step in (1, 10, 100) and numbers[0] in (0, step)
