"""Deciding which columns of a table are the times of stations.

    No   Cut (s)   Weld (s)   Total   Note
    1    41.2      63.0       104.2
    2    39.8      61.5       101.3   new tip

Four columns are numeric here, but No is named like a label and Total like a summary, which leaves
Cut and Weld. The rules are heuristics on a column's header and cells. Each gives a reason that is
shown to the user, who can overrule it with `--column`.
"""

import re
from itertools import pairwise

import numpy as np

from studies.common.text import fold
from studies.measured.cells import durations, headers
from studies.measured.cells.shapes import Cells
from studies.measured.contents import Contents
from studies.measured.grids import vocabulary
from studies.measured.grids.grid import column_letters
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Rows
from studies.measured.grids.vocabulary import BLANK, STATION, TEXT, VALUE, label
from studies.measured.layouts import recognition
from studies.measured.reading import LayoutError, Reading, warn
from tuner import InputError

# Names of things that are not times: "part no", "oven temp", "batch", "energy used", "start time".
NOT_A_TIME = re.compile(
    r"(.* )?(id|no|nr|num|number|index|count|qty|quantity|pcs|kg|mm|%|percent(age)?"
    r"|kwh|kw|temp|temperature|year)"
    r"|n|i|row|obs|observation|sample|part|piece|item|unit|cycle|run|trial|serial|order|job|batch|lot"
    r"|shift|day|week|month|date|timestamp|time of day|clock|operator|worker|weight|price|cost"
    r"|energy.*|(.* )?c|unnamed 0|start( time)?|end( time)?|starttime|endtime"
)
# Names that head a counter if the cells are whole numbers, and times if they have decimals.
COUNTER_OR_TIME = ("cycle", "part", "piece", "run", "job", "sample")
COUNTS_UP = "counts up, like a row number"
SAMPLE_SIZE = 1000  # cells of a column that are inspected; more would be surer, but slower

# These two match shapes, which are cells in lower case with each digit turned to 0.
_FRACTION = re.compile("0[.,:]0")  # in "41.2" or "1:30"
_DIGIT_OR_ERROR = re.compile(r"\s*0|#\D+[!?]$")  # "12 kg" or "#VALUE!"

_ZERO_DECIMALS = re.compile(r"[.,]0+$")  # the ".00" of "17.00"
_WHOLE_NUMBER = re.compile("[0-9]{1,18}")  # "17", with no more digits than fit in 64 bits
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?")  # "9:30" or "09:30:15"


class StationColumns:
    """The columns of a table, sorted by whether they can be stations.

    Attributes:
        cells: The cells of every column, in the rows that are read.
        numeric: The indices of the columns that mostly hold numbers or durations.
        requested: The indices of the columns that the user named with `--column`.
        likely: The indices of the numeric columns that no rule excludes.
    """

    def __init__(self, table: Region, rows: Rows, reading: Reading, delimiter: str | None) -> None:
        """Judge each column by its cells in these rows.

        Raises:
            InputError: A requested column does not exist, or numbers were split at their commas.
            LayoutError: A column names each row's station, so the table is a log.
        """
        self._table = table
        self._running = reading.running
        self.cells = [table.cells(column, rows) for column in range(len(table.columns))]
        self.numeric = [column for column, cells in enumerate(self.cells) if _is_numeric(cells)]
        if delimiter == ",":
            self._check_no_split_numbers(rows)
        self.requested = list(dict.fromkeys(map(table.column, reading.column)))

        self._exclusions: dict[int, str] = {}  # why a column is no station
        for column in self.numeric:
            reason = _reason_to_exclude(table, column, self.cells[column], reading.running)
            if reason:
                self._exclusions[column] = reason
        for column in self._side_table_columns():
            self._exclusions[column] = "stands in a side table"
        self.likely = [column for column in self.numeric if column not in self._exclusions]
        self._check_no_station_names()

    def choose(self, contents: Contents) -> list[int]:
        """Return the indices of the columns to parse, and record in `contents` any left out.

        Raises:
            LayoutError: The user named no column, and none seems to hold times.
        """
        if self.requested:
            if self._running:  # each time needs the reading before it, in another column
                return sorted({*self.likely, *self.requested})
            return self.requested

        exclusions = self._exclusions | self._unreadable_columns()
        if len(self.numeric) == 1 and exclusions.get(self.numeric[0]) == COUNTS_UP:
            name = self._table.name(self.numeric[0])
            warn(f"{name} {COUNTS_UP}, but is the only column of numbers")
            return self.numeric
        for column, reason in sorted(exclusions.items()):
            name = self._table.name(column)
            contents.ignored[name] = reason
            warn(f"the column {name!r} was not fitted: it {reason}. --column overrides that")
        if not self.likely:
            raise LayoutError("no column holds times")
        return self.likely

    def _unreadable_columns(self) -> dict[int, str]:
        """Explain each column that has a header, and digits or errors, but no times."""
        reasons = {}
        for column, cells in enumerate(self.cells):
            if column in self.numeric or not self._table.headers[column]:
                continue
            if cells.where(_DIGIT_OR_ERROR.match).any():
                reasons[column] = "holds no lengths of time" + durations.why_unread([cells])
        return reasons

    def _side_table_columns(self) -> list[int]:
        """Find the numeric columns of any small table that stands beside the main one.

        Empty columns divide the table into blocks. A block is a side table if it is under half as
        tall as the tallest, and has a short column of labels of its own.
        """
        filled = [np.count_nonzero(vocabulary.kinds(cells) != BLANK) for cells in self.cells]
        empty_columns = [
            column
            for column, header in enumerate(self._table.headers)
            if not filled[column] and not header
        ]
        dividers = [-1, *empty_columns, len(self.cells)]
        blocks = [range(left + 1, right) for left, right in pairwise(dividers)]
        heights = []
        for block in blocks:
            numeric_heights = [filled[column] for column in block if column in self.numeric]
            heights.append(max(numeric_heights, default=0))

        side_columns = []
        for block, height in zip(blocks, heights, strict=True):
            label_heights = [filled[column] for column in block if column not in self.numeric]
            has_own_labels = any(0 < count <= 2 * height for count in label_heights)
            if 2 * height < max(heights) and has_own_labels:
                side_columns += [column for column in block if column in self.numeric]
        return side_columns

    def _check_no_split_numbers(self, rows: Rows) -> None:
        """Refuse numbers past the last header of a CSV file: they are halves of ones like 41,2."""
        table = self._table
        if not any(table.headers):
            return
        last_named = max(column for column, header in enumerate(table.headers) if header)
        if last_named + 1 not in self.numeric:
            return
        has_extra_value = vocabulary.kinds(self.cells[last_named + 1]) == VALUE
        row_number = rows[np.argmax(has_extra_value)] + 1
        raise InputError(
            f"row {row_number} has more cells than the header. If its numbers have commas in them, "
            "save the file with semicolons; otherwise give "
            f"--range A:{column_letters(table.columns[last_named])}"
        )

    def _check_no_station_names(self) -> None:
        """Refuse a table in which a column names each row's station, unless the user chose."""
        for column, header in enumerate(self._table.headers):
            if not self._names_several_stations(column):
                continue
            message = (
                f"the column {header!r} names several stations, so each row is of one station: "
                f"give --station-column {header!r} and the options of its layout"
            )
            if not self.requested:
                raise LayoutError(message + ". To pool all rows, name the times with --column")
            warn(message)

    def _names_several_stations(self, column: int) -> bool:
        """Tell whether a column is headed like Station, and holds names or repeated numbers."""
        header = self._table.headers[column]
        cells = self.cells[column]
        names = {fold(text) for text in cells.distinct[:SAMPLE_SIZE]}
        names -= {"", fold(header)}
        holds_words = cells.where(vocabulary.is_text).mean() > 0.5
        repeats_often = 3 * len(names) <= len(cells.column)
        holds_station_numbers = repeats_often and (column == 0 or len(self.likely) == 1)
        if not STATION.fullmatch(label(header)) or len(names) <= 1:
            return False
        return bool(holds_words or holds_station_numbers)


def _is_numeric(cells: Cells) -> bool:
    """Tell whether its durations are over half as many as the words below the first duration."""
    is_duration = cells.where(durations.is_length)
    below_first_duration = np.cumsum(is_duration) > 0
    is_word = (vocabulary.kinds(cells) == TEXT) & below_first_duration
    return bool(is_duration.sum() > is_word.sum() / 2)


def _reason_to_exclude(table: Region, column: int, cells: Cells, running: bool) -> str | None:
    """Say why a numeric column is plainly no station's times, or return None if it may be."""
    if reason := _reason_in_header(table, column, cells, running):
        return reason
    sample = cells.column[cells.where(durations.is_length)][:SAMPLE_SIZE]
    texts = [_ZERO_DECIMALS.sub("", text.strip()) for text in sample]
    # The readings of a running watch rise too, so there a mere rise shows nothing.
    rise_is_enough = column == 0 and not running
    if not table.unit(column) and _counts_up(texts, rise_is_enough):
        return COUNTS_UP
    if not running and _is_rising_clock(texts):
        return "only ever rises, like the time of day"
    return None


def _reason_in_header(table: Region, column: int, cells: Cells, running: bool) -> str | None:
    """Say why a column's header shows that it is no station, or return None."""
    header = table.headers[column]
    name = label(headers.without_unit(header))
    if headers.is_rate(header):
        return "is a rate, not a time"

    is_watch_reading = running and recognition.START_OR_END.match(name)
    if not table.unit(column) and not is_watch_reading:
        if header in ("#", "№") or STATION.fullmatch(name):
            return "is named like a label"
        is_time_after_all = name in COUNTER_OR_TIME and not running and _has_fractions(cells)
        if _names_something_else(header, name) and not is_time_after_all:
            return "is named like something other than a time"

    statistic = name.split(" (")[0].removesuffix(" time")
    if column > 0 and vocabulary.ONLY_SUMMARY.fullmatch(statistic):
        return "is named like a summary of the others"
    is_past_last_header = any(table.headers) and not any(table.headers[column:])
    if is_past_last_header:
        return "has no header"
    return None


def _has_fractions(cells: Cells) -> bool:
    return bool(cells.where(_FRACTION.search).any())


def _names_something_else(header: str, name: str) -> bool:
    """Tell whether a header, whose words are `name`, names a counter or a physical measure."""
    if label(headers.without_remark(header)) in ("temp", "temperature", "weight"):
        return True
    if not NOT_A_TIME.fullmatch(name):
        return False
    # "Oven °C" is a temperature, but "Line C" is a station.
    ends_in_lone_c = name[-2:].strip() == "c"
    return not ends_in_lone_c or "°" in header


def _counts_up(texts: list[str], rise_is_enough: bool) -> bool:
    """Tell whether cells are whole numbers that go up by one or, if that is enough, always rise.

    The fewer the cells, the more is asked of them, since a few times can rise by chance.
    """
    if len(texts) <= 2 or not all(map(_WHOLE_NUMBER.fullmatch, texts)):
        return False
    numbers = [int(text) for text in texts]
    steps = np.diff(numbers)
    mostly_by_one = (steps == 1).mean() > 0.9
    if mostly_by_one and (numbers[0] <= 1 or len(numbers) > 7):
        return True
    return bool(rise_is_enough and len(numbers) > 11 and (steps > 0).all())


def _is_rising_clock(texts: list[str]) -> bool:
    """Tell whether cells are clocks like 9:30 that mostly differ, and hardly ever step back."""
    if len(texts) <= 7 or not all(map(_CLOCK.fullmatch, texts)):
        return False
    clocks = [text.zfill(8) for text in texts]  # padded, they sort as text
    steps_back = sum(earlier > later for earlier, later in pairwise(clocks))
    allowed_steps_back = len(clocks) // 50
    if len(clocks) > 20:
        allowed_steps_back += 1
    return steps_back <= allowed_steps_back and len(set(clocks)) > len(clocks) / 2
