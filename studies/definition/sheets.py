"""Reads a small table that a study names, such as an item sheet, from a workbook or a text file.

Its cells become the values that a study file would have in their place: numbers, and texts such as
"3.5 min". Only what belongs to the file is settled here: its decimal mark, and the units in its
headers. The schema then checks those values as it does any others.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evaluators.common import MAX_PRODUCTS
from studies.common.errors import errors_about
from studies.common.text import fold, tidy, with_plain_numerals
from studies.common.units import SECONDS_IN_DATA_UNIT, unit_named
from studies.definition import schema
from studies.definition.times import data_path
from studies.measured import files
from studies.measured.cells import durations, headers
from studies.measured.cells.shapes import MISSING, Cells
from studies.measured.grids.grid import number_text
from studies.measured.reading import Reading
from tuner import InputError

TOP_ROWS = 50  # filled rows in which the header is sought; more would allow a longer preamble
MAX_ROWS = 2_000  # a matrix may list products that the study leaves out

# A number, whose digits may be grouped: "12", "1 234,5", ".5" or "1.2E-03".
_NUMBER = re.compile(r"(?i)(?:\d+(?:[.,']\d+| \d{3}(?!\d))*|(?<![\w.])[.,]\d+)(?:e[-+]?\d+)?")
_KEPT_AS_TEXT = re.compile(r"=\"(.*)\"|'([-+.,\d]+)")  # how a spreadsheet marks "007" as text
_SPREADSHEET_ERROR = re.compile(r"#[A-Za-z/0 ]+[!?]|#N/?[AV]")
_TWO_PART_CLOCK = re.compile(r"\d+:\d\d(?:\.\d+)?")
_CLOCK_UNITS = {"mm:ss": "min", "m:ss": "min", "min:sec": "min", "hh:mm": "h", "h:mm": "h"}
_ITEMS = re.compile(r"(?:part|item|piece|pc|unit)s?|each|ea")
_FILLERS = re.compile(r"in|per|p|and|1|orders?|customers?|eur|usd|gbp|chf")


class Unit(NamedTuple):
    """What a header says of the plain numbers below it.

    Attributes:
        suffix: What follows such a number in a study file, as " min" or "%/year" does.
        factor: What to multiply it by first, for a unit that a study file does not know.
    """

    suffix: str = ""
    factor: float = 1.0


def time_unit(seconds: float) -> Unit:
    """Return the unit of time that is so many seconds long."""
    for name, length in SECONDS_IN_DATA_UNIT.items():
        if length == seconds:
            return Unit(f" {name}")
    return Unit(" s", seconds)


def parse_unit(text: str, currency: str = "") -> Unit | None:
    """Read the unit of a header, such as "min", "pcs/week" or "% p.a.". None is for any other."""
    text = fold(text).strip(" ()[]")
    if text in _CLOCK_UNITS:
        return Unit(f" {_CLOCK_UNITS[text]}")
    if seconds := headers.unit_of(f"({text})"):
        return time_unit(seconds)
    words = [word for word in re.findall(r"[^\W_]+", text) if word != fold(currency)]
    is_per_time = "/" in text or not {"per", "p"}.isdisjoint(words)
    period = unit_named(words[-1]) if words else None
    if period:
        words.pop()
    if not all(_ITEMS.fullmatch(word) or _FILLERS.fullmatch(word) for word in words):
        return None
    percent = "%" if "%" in text else ""
    if not period:
        return Unit(percent)
    if not is_per_time:
        return None if percent else Unit(f" {period}")
    counts_items = bool(_ITEMS.match(text))
    return Unit(f"{percent}{' items' if counts_items else ''}/{period}")


def is_empty(cell: str) -> bool:
    """Whether a cell is blank or says that it has no value. A failed formula does neither."""
    return bool(MISSING.fullmatch(cell.lower())) and not _SPREADSHEET_ERROR.fullmatch(cell)


class Row(NamedTuple):
    """A row that is not blank: its `number` as a spreadsheet counts it, and its `cells`."""

    number: int
    cells: list[str]


class Sheet:
    """The cells of a file as text.

    Attributes:
        name: The file's name, for warnings.
        rows: Its rows that are not blank, all of one width.
        delimiter: The delimiter of a text file, or None for a workbook.
    """

    def __init__(self, path: Path, options: schema.SheetOptions, has_time_unit: bool) -> None:
        """Read a file. `has_time_unit` says whether the study can take times with units."""
        given = options.model_dump(include={"sheet", "encoding", "delimiter", "decimal"})
        self._reading = Reading.of({key: value for key, value in given.items() if value})
        if not has_time_unit:
            self._reading = replace(self._reading, unit=None)
        cells, self.delimiter = files.read_grid(path, self._reading)
        self.name = path.name
        filled = np.flatnonzero((cells != "").any(axis=1))
        if len(filled) > MAX_ROWS:
            raise InputError(
                f"it has {len(filled):,} rows, and the limit is {MAX_PRODUCTS} products"
            )
        rows = [Row(int(index) + 1, list(map(_clean, cells[index]))) for index in filled]
        self.rows = [row for row in rows if any(row.cells)]

    def values(
        self, columns: Sequence[Sequence[str]], units: Sequence[Unit]
    ) -> list[list[float | str]]:
        """Return columns of numeric cells as a study file would write them, given their units.

        The columns are read together, since any of them may show which the decimal mark is. A cell
        that has a unit of its own keeps it, and one that is no quantity stays as it is.
        """
        texts = [[with_plain_numerals(cell) for cell in column] for column in columns]
        written = [
            sorted({x for cell in column for x in _NUMBER.findall(cell)}) for column in texts
        ]
        evidence = [Cells(np.array([x for numbers in written for x in numbers] or [""], object))]
        converted = []
        for column, numbers, unit in zip(texts, written, units, strict=True):
            cells = Cells(np.array(numbers or [""], object))
            read = durations.read(cells, "", evidence, self._reading, self.delimiter)
            meanings = dict(zip(numbers, read.values.tolist(), strict=False))
            converted.append([_value(cell, meanings, unit) for cell in column])
        return converted


@contextmanager
def opened(options: schema.SheetOptions, folder: Path, has_time_unit: bool) -> Iterator[Sheet]:
    """Read the file that a study names, and name it in any error of the block.

    Raises:
        InputError: If the file cannot be read. Its advice is in keys of the study, not in flags.
    """
    if not options.file:
        raise InputError('name the file, like file = "items.xlsx"')
    path = data_path(folder, options.file)
    with errors_about(str(path)):
        try:
            yield Sheet(path, options, has_time_unit)
        except InputError as error:
            message = re.sub(r"--(decimal|delimiter) (point|comma)", r'\1 = "\2"', str(error))
            raise InputError(
                re.sub(r"--(sheet|encoding|decimal)", r"the key \1", message)
            ) from None


def _clean(cell: str) -> str:
    """Return a cell's text without the padding and the marks that a spreadsheet adds."""
    text = tidy(cell)
    if marked := _KEPT_AS_TEXT.fullmatch(text):
        return marked[1] or marked[2] or ""
    return text


def _value(cell: str, meanings: dict[str, float], unit: Unit) -> float | str:
    """Return one cell with plain numbers and its column's unit, given what each number means."""
    if any(np.isnan(meanings[number]) for number in _NUMBER.findall(cell)):
        return cell
    if ":" in cell:
        clock = cell.replace(",", ".")
        return clock + unit.suffix if _TWO_PART_CLOCK.fullmatch(clock) else clock
    bare = "".join(sign for sign in cell if unicodedata.category(sign) != "Sc").strip(" +")
    number = bare.removesuffix("%").strip()
    if number not in meanings:
        return _NUMBER.sub(lambda found: number_text(meanings[found[0]]), cell)
    value = meanings[number] * unit.factor
    suffix = unit.suffix
    if bare.endswith("%") and not suffix.startswith("%"):
        suffix = "%" + suffix
    if suffix:
        return number_text(value) + suffix
    return int(value) if value.is_integer() else value
