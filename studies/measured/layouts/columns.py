"""What kind of thing each column of a table holds, judged from its top rows."""

import re
from collections.abc import Callable
from functools import cached_property

from studies.common.text import tidy
from studies.measured.cells import durations, headers, timestamps
from studies.measured.grids import region
from studies.measured.grids.region import ABSENT, TEXT, Region
from studies.measured.grids.rows import Rows, key

SAMPLE = 2_000  # rows that are looked at
MOSTLY = 0.7  # of a column's filled cells


class Column:
    """The top rows of one column: its header's words, and what most of its cells are."""

    def __init__(self, table: Region, k: int, rows: Rows) -> None:
        self.name = table.name(k)
        self.header = table.headers[k]
        self.words = headers.spaced(self.header)
        self.cells = table.cells(k, rows[:SAMPLE])
        self.texts = list(map(tidy, self.cells.column[region.kinds(self.cells) > ABSENT]))

    def _mostly(self, test: Callable[[str], object]) -> bool:
        return bool(self.cells.where(test).sum() > MOSTLY * len(self.texts))

    @cached_property
    def has_dates(self) -> bool:
        return self._mostly(timestamps.has_date)

    @cached_property
    def has_clocks(self) -> bool:
        """Whether it has cells like 9:30, which may be times of day or durations."""
        return self._mostly(timestamps.has_clock)

    @cached_property
    def has_text(self) -> bool:
        return self._mostly(lambda shape: region.kind(shape) == TEXT)

    @cached_property
    def has_numbers(self) -> bool:
        return self._mostly(durations.PLAIN.fullmatch)

    @cached_property
    def is_timed(self) -> bool:
        """Whether the file itself says that these are lengths of time."""
        if not self._mostly(durations.is_length):
            return False
        named = headers.unit_of(self.header) or re.search(r"time|duration", self.words)
        return bool(named) or not self.has_numbers

    @cached_property
    def whole_numbers(self) -> list[int]:
        """Its numbers if most cells are whole ones, and otherwise none."""
        numbers = [int(x) for x in map(key, self.texts) if x.isdecimal() and len(x) < 19]
        return numbers if len(numbers) > MOSTLY * len(self.texts) else []

    @cached_property
    def never_repeats(self) -> bool:
        return len(set(self.texts)) == len(self.texts) > 2

    @property
    def understood_as(self) -> str:
        """Its kind, in words for the user."""
        if not self.texts:
            return "empty"
        if self.has_dates:
            return "dates with times" if self.has_clocks else "dates"
        if self.has_clocks:
            return "times of day, or durations"
        if self.has_numbers:
            return "numbers with a unit of time" if headers.unit_of(self.header) else "numbers"
        return "durations" if self._mostly(durations.is_length) else "text"


def of(table: Region, rows: Rows) -> list[Column]:
    """Each column of the table, among these rows."""
    return [Column(table, k, rows) for k in range(len(table.columns))]
