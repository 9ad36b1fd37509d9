"""Finding the table in a grid: its header, its names and units, and its summary rows."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from studies.common.text import fold, tidy, with_plain_numerals
from studies.common.units import SECONDS
from studies.measured.cells import durations, timestamps
from studies.measured.cells.headers import bare, mentioned, seconds_in, spelt_out, unit_of
from studies.measured.cells.shapes import MISSING, Cells
from studies.measured.grids.grid import Grid, area, letters
from studies.measured.reading import LayoutError, Reading, pick, warn
from tuner import InputError

BLANK, ABSENT, VALUE, TEXT = range(4)  # kinds of cell; a value is a length of time or a moment
TOP = 120  # rows in which the header is sought
MOST_HEADER_ROWS = 4

_STATISTIC = (
    r"n|count|sum|(?:sub|grand )?totals?|mean|average|avg|median|mode|min|minimum|max|maximum|range"
    r"|sd|std|std? ?dev\w*|standard deviation|deviation|var|variance|cv|q[0-4]|iqr"
    r"|quartile|percentile|(?:performance )?rating|allowances?|(?:standard|normal|basic) time"
    r"|(?:lower|upper) (?:bound|limit)|outliers|summary|summe|gesamt|mittelwert|durchschnitt|anzahl"
    r"|standardabweichung|stabw\w*|moyenne|somme|écart type|media|promedio|suma|totale|σ|μ|ø"
    r"|合計|平均|合计"
)
SUMMARY = re.compile(rf"(?:{_STATISTIC})(?: [^\d]*)?|.* (?:totals?|mean|average|avg|sum)|[^\d]+ %")
ONLY_SUMMARY = re.compile(_STATISTIC)
STATION = re.compile(
    r"(work ?)?(station|machine|operation|process|step|resource|cent(er|re))s? ?(name|id|no)?"
)
STATE = re.compile(r"state|status|reason|event|activity")


@dataclass(frozen=True)
class Region:
    grid: Grid
    rows: NDArray[np.intp]  # of the grid: below the header, and not empty
    columns: list[int]
    headers: list[str]  # as written; empty for a column that has none
    header_rows: list[int]

    def column(self, name: str) -> int:
        try:
            return pick(name, [self.name(k) for k in range(len(self.columns))], "column")
        except InputError:
            if any(fold(name) == fold(header) for header in self.headers):
                return pick(name, self.headers, "column")
            raise

    def name(self, k: int) -> str:
        header = self.headers[k]
        return bare(header) or header or f"Column {letters(self.columns[k])}"

    def unit(self, k: int) -> float | None:
        return unit_of(self.headers[k])

    def cells(self, k: int, rows: NDArray[np.intp] | None = None) -> Cells:
        return Cells(self.grid[self.rows if rows is None else rows, self.columns[k]])


def label(text: str) -> str:
    """A cell as it is matched against the words for statistics."""
    return " ".join(re.findall(r"[^\W_]+|%", fold(text)))


@lru_cache(maxsize=4096)
def kind(shape: str) -> int:
    if not shape.strip():
        return BLANK
    if MISSING.fullmatch(shape):
        return ABSENT
    return VALUE if durations.is_length(shape) or timestamps.match(shape) else TEXT


def kinds(cells: Cells) -> NDArray[np.int8]:
    by_text = np.zeros(len(cells.distinct), np.int8)
    for group in cells.groups:
        by_text[group.members] = kind(group.shape)
    return by_text[cells.codes]


def find(grid: Grid, reading: Reading) -> Region:
    rows, columns = area(reading.range, grid)
    # A range that holds only data still has its header above it.
    first = max(0, rows.start - MOST_HEADER_ROWS - 2)
    filled = _filled(grid, range(first, rows.stop), columns)
    if not (filled >= rows.start).any():
        raise InputError(
            "there is nothing in it" if reading.range is None else f"{reading.range} is empty"
        )
    top = filled[:TOP]
    seen = np.column_stack([kinds(Cells(grid[top, k])) for k in columns])
    start = _first_data(grid[top][:, columns], seen, int(np.argmax(top >= rows.start)), reading)
    header = _header_rows(grid, top[:start], seen[:start], seen[start:], columns)
    headers = _names([list(map(_heading, grid[row, columns])) for row in header])
    for row, row_kinds in zip(top[:start], seen, strict=False):
        text = with_plain_numerals(" ".join(grid[row, columns]))
        if row >= rows.start and row not in header and (row_kinds == VALUE).any():
            warn(f"row {row + 1} is above the header and was not read: {tidy(text)[:60]!r}")
        said = re.search(r"(?i)(?:\bin |[(\[])(ms|min|minutes|hours|h|s|sec|seconds)\b", text)
        word = said[1].lower() if said else next(filter(spelt_out, mentioned(text)), None)
        size = SECONDS.get(reading.unit or "")
        if word and row not in header and seconds_in(word) != size:
            warn(f"row {row + 1} speaks of {word!r}; if that is the unit, give it with --unit")
    return Region(grid, filled[start:], list(columns), headers or [""] * len(columns), header)


def _filled(grid: Grid, rows: range, columns: range) -> NDArray[np.intp]:
    doubtful = np.arange(rows.start, rows.stop)
    for k in columns:
        doubtful = doubtful[grid[doubtful, k] == ""]
    kept = np.ones(len(rows), bool)
    kept[doubtful - rows.start] = False
    return np.flatnonzero(kept) + rows.start


def _first_data(cells: Grid, seen: NDArray[np.int8], first: int, reading: Reading) -> int:
    """The place among the top rows at which the data begin."""
    named = [*reading.named, *reading.column[:1]]
    for wanted in reading.named if reading.by_rows else named:
        for k, row in enumerate(cells[first:], first):
            below, names = seen[k + 1 : k + 2], list(map(fold, row))
            if fold(wanted) not in names or not (below == VALUE).any() or (seen[k] == VALUE).all():
                continue
            if reading.by_rows or below[0, names.index(fold(wanted))] != TEXT:
                return k + 1
    numeric = _numeric(seen[first:])
    if not numeric.any():
        # Under the names that were asked for, the column that is empty can be named.
        asked = {fold(name) for name in named if name}
        for k, row in enumerate(cells[first:-1], first):
            if asked & set(map(fold, row)):
                return k + 1
        raise LayoutError(
            "no column holds times: there are no rows of data, or the columns are not parted by "
            "commas, semicolons, tabs or pipes" + durations.why_unread(map(Cells, cells.T))
        )
    words, values = ((seen[:, numeric] == which).sum(axis=1) for which in (TEXT, VALUE))
    heads = (words > values) & (2 * (words + values) > numeric.sum())
    heads &= ~_notes(cells[:, numeric], seen[:, numeric])
    start = first + int(np.argmax((values > 0)[first:] & ~heads[first:]))
    # A preamble can have a number or two of its own; then the true header is still to come.
    for k in (np.flatnonzero(heads[start : start + 12]) + start).tolist():
        fuller = (seen[k] == TEXT).sum() > (seen[:k] == TEXT).sum(axis=1).max()
        short = (values[start:k] > 0).sum() <= 4 and (seen[start:k] == TEXT).any(axis=1).all()
        wordy = fuller or (seen[k] == TEXT).sum() > 1
        repeated = any(list(map(fold, cells[k])) == list(map(fold, row)) for row in cells[:k])
        # A row whose own label comes again beside times is data, with notes for times.
        own = (seen[k] == TEXT) & ~numeric
        again = _patterns(cells[k, own]) & _patterns(cells[k + 1 :][values[k + 1 :] > 0][:, own])
        if wordy and short and not repeated and not again and values[k + 1 :].any():
            return k + 1 + int(np.argmax(values[k + 1 :] > 0))
    if _numbered_header(cells, seen, start, heads) and start + 1 < len(seen):
        return start + 1
    # Rows of dashes below the header are data too, and are counted as skipped.
    while start > first and not words[start - 1] and (seen[start - 1, numeric] == ABSENT).any():
        start -= 1
    return start


def _patterns(cells: Grid) -> set[str]:
    return {re.sub(r"\d+", "0", fold(text)) for text in cells.ravel().tolist()}


def _notes(cells: Grid, seen: NDArray[np.int8]) -> NDArray[np.bool_]:
    """Below a full header, words beside a time, or one word repeated, are notes and no header."""
    different = np.array([len(set(map(fold, row))) for row in cells])
    full = (seen == TEXT).all(axis=1) & (different == cells.shape[1])
    repeated = (different == 1) & (cells.shape[1] > 1)
    return np.asarray((np.cumsum(full) > 0) & ((seen == VALUE).any(axis=1) | repeated))


def _numbered_header(
    cells: Grid, seen: NDArray[np.int8], row: int, heads: NDArray[np.bool_]
) -> bool:
    """Whether the first row of numbers names its stations by number, as in Part, 10, 20, 30."""
    if heads[:row].any():
        return False
    if ((seen[row] == TEXT) & _numeric(seen[row + 1 :])).any():
        return True
    numbers = [int(x) for x in cells[row] if re.fullmatch(r"\s*[0-9]{1,6}\s*", x)]
    steps = set(np.diff(numbers).tolist())
    return (
        len(numbers) == (seen[row] == VALUE).sum() > 2
        and len(steps) == 1
        and steps <= {1, 10, 100}
        and numbers[0] in (0, *steps)
    )


def _numeric(seen: NDArray[np.int8]) -> NDArray[np.bool_]:
    """Columns in which values outnumber words, from their first value down."""
    values = seen == VALUE
    below = np.cumsum(values, axis=0) > 0
    count = values.sum(axis=0)
    return np.asarray(
        (count > ((seen == TEXT) & below).sum(axis=0)) & (count >= min(2, count.max(initial=0)))
    )


def _header_rows(
    grid: Grid,
    above: NDArray[np.intp],
    seen: NDArray[np.int8],
    data: NDArray[np.int8],
    columns: range,
) -> list[int]:
    """The row above the data and, if that does not tell the columns apart, those above it too."""
    used = (data == VALUE).any(axis=0) & _numeric(data)
    if not used.any():  # the times are all missing, and the header must still be found
        used = np.ones_like(used)
    counts = (seen[:, used] != BLANK).sum(axis=1)
    rows = [
        int(row)
        for row, count, row_kinds in zip(above, counts, seen, strict=True)
        if count and (row_kinds > ABSENT).any()
    ]
    # A remark between the header and the data fills only the first cell.
    while (
        len(rows) > 1
        and used.sum() > 1
        and not any(grid[rows[-1], columns][1:])
        and any(grid[rows[-2], columns][1:])
    ):
        rows.pop()
    if not rows:
        return []
    last = list(map(_heading, grid[rows[-1], columns][used]))
    only_units = all(
        re.fullmatch(r"[(\[]?[\w:]{1,8}[)\]]?", x) and (unit_of(x) or ":" in x or x[0] in "([")
        for x in map(with_plain_numerals, last)
        if x
    )
    if all(last) and len(set(map(fold, last))) == len(last) and not only_units:
        return rows[-1:]
    block = rows[-1:]
    for row in reversed(rows[:-1]):
        is_title = sum(x != "" for x in grid[row, columns]) < 2 and not (
            only_units and len(block) == 1
        )
        if block[0] - row > 1 or len(block) == MOST_HEADER_ROWS or is_title:
            break
        block.insert(0, row)
    return block


def _heading(cell: str) -> str:
    """A cell of the header. In a row of units, a dash says that a column has none."""
    return tidy(cell) if cell.strip(" -–—") else ""


def _names(rows: list[list[str]]) -> list[str]:
    """A merged cell is saved as its text and then blanks, which take the text to their left."""
    for level in reversed(range(len(rows) - 1)):
        row = rows[level]
        for k in range(1, len(row)):
            if not row[k] and rows[level + 1][k] and not any(upper[k] for upper in rows[:level]):
                row[k] = row[k - 1]
    names = []
    for parts in zip(*rows, strict=True):
        *words, last = list(dict.fromkeys(filter(None, parts))) or [""]
        if words and unit_of(last) and unit_of(last) == unit_of(words[-1]) and len(last) < 10:
            last = words.pop()  # the row of units repeats the name's own
        elif words and re.fullmatch(r"\w+", last) and unit_of(last):
            last = f"({last})"
        names.append(re.sub(r"^#\s+", "", " ".join([*words, last])))
    return names
