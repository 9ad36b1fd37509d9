"""What kind of thing each column of a table holds, judged from its top rows.

    Placed       At      Qty   Cut (s)
    2026-03-02   09:30   4     41.2

Here Placed has dates, At has clocks, Qty has numbers, and Cut is marked as a time by its unit.
`recognition` and `overview` use these descriptions. No time is read from them.
"""

import re
from collections.abc import Callable
from functools import cached_property

from studies.common.text import tidy
from studies.measured.cells import durations, headers, timestamp_fields
from studies.measured.grids import vocabulary
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Rows, key
from studies.measured.grids.vocabulary import ABSENT

SAMPLE_SIZE = 2_000  # rows that are inspected; more would be surer, but slow on a long log
MOSTLY = 0.7  # the share of the filled cells that decides; the rest may be notes or slips
MAX_DIGITS = 18  # of a whole number, so that it fits in 64 bits


class Column:
    """The top rows of one column: its header's words, and what most of its cells are.

    Attributes:
        name: The column's name in messages.
        header: Its header as written, which may be empty.
        words: The header's words in lower case, with one space between them.
        cells: Its cells in the top rows.
        texts: Those of them that are neither blank nor marked as missing.
    """

    def __init__(self, table: Region, index: int, rows: Rows) -> None:
        """Sample the table's column of this index, from the first of these rows."""
        self.name = table.name(index)
        self.header = table.headers[index]
        self.words = headers.spaced_words(self.header)
        self.cells = table.cells(index, rows[:SAMPLE_SIZE])
        is_filled = vocabulary.kinds(self.cells) > ABSENT
        self.texts = [tidy(text) for text in self.cells.column[is_filled]]

    def _mostly(self, test: Callable[[str], object]) -> bool:
        """Tell whether the shapes of most filled cells pass a test."""
        passing = self.cells.where(test).sum()
        return bool(passing > MOSTLY * len(self.texts))

    @cached_property
    def has_dates(self) -> bool:
        """Whether most cells are dates, with or without a time of day."""
        return self._mostly(timestamp_fields.has_date)

    @cached_property
    def has_clocks(self) -> bool:
        """Whether most cells have a part like 9:30, which may be a time of day or a duration."""
        return self._mostly(timestamp_fields.has_clock)

    @cached_property
    def has_text(self) -> bool:
        """Whether most cells are neither numbers, durations nor timestamps."""
        return self._mostly(vocabulary.is_text)

    @cached_property
    def has_numbers(self) -> bool:
        """Whether most cells are plain numbers, with no unit."""
        return self._mostly(durations.PLAIN.fullmatch)

    @cached_property
    def is_marked_as_time(self) -> bool:
        """Whether the file itself says that these are durations, in the header or the cells."""
        if not self._mostly(durations.is_length):
            return False
        if headers.unit_of(self.header) or re.search(r"time|duration", self.words):
            return True
        return not self.has_numbers

    @cached_property
    def whole_numbers(self) -> list[int]:
        """The whole numbers in the column if most cells are such, and otherwise an empty list."""
        numbers = []
        for text in map(key, self.texts):
            if text.isdecimal() and len(text) <= MAX_DIGITS:
                numbers.append(int(text))
        if len(numbers) > MOSTLY * len(self.texts):
            return numbers
        return []

    @cached_property
    def never_repeats(self) -> bool:
        """Whether there are at least three filled cells, and all of them differ."""
        return len(set(self.texts)) == len(self.texts) > 2

    @property
    def understood_as(self) -> str:
        """What the column holds, in words for the user."""
        if not self.texts:
            kind = "empty"
        elif self.has_dates and self.has_clocks:
            kind = "dates with times"
        elif self.has_dates:
            kind = "dates"
        elif self.has_clocks:
            kind = "times of day, or durations"
        elif self.has_numbers and headers.unit_of(self.header):
            kind = "numbers with a unit of time"
        elif self.has_numbers:
            kind = "numbers"
        elif self._mostly(durations.is_length):
            kind = "durations"
        else:
            kind = "text"
        return kind


def describe(table: Region, rows: Rows) -> list[Column]:
    """Describe each column of a table from the first of these rows."""
    return [Column(table, index, rows) for index in range(len(table.columns))]
