"""Expands `products = { file = "items.xlsx" }` to the tables that `[[products]]` would give.

Item list, March                                  <- a title, which is not read
                                current           <- a header, here of two rows
Name    Rate (1/week)   Press   s       lot
Hinge   120             3 min   400     200       <- one product; an empty cell is the default
"""

import re
from pathlib import Path
from typing import Any

from studies.common import toml_values
from studies.common.errors import errors_about, warn
from studies.common.text import fold
from studies.common.units import unit_named
from studies.definition import schema, sheets
from studies.definition.item_columns import NAME, Column, KeyPath, Vocabulary, may_head_names
from studies.definition.names import first_few, station_name
from studies.definition.quantities import warn_of_mixed_units
from studies.definition.sheets import Row, Sheet, Unit
from studies.definition.validation import refuse_too_many_products, validate_section
from studies.measured.grids.grid import column_letters
from tuner import InputError
from tuner.records import Json

MAX_COLUMNS_NAMED = 20  # in the warning of those that are not read

_KEY_OF_PLAIN_VALUE = {"times": "mean", "patience": "mean", "join_probability": "value"}
_RULE_SIGNS = schema.DASHES + "=_`"  # of which a line under or around a table is drawn
_TOTAL = re.compile(r"(?:(?:sub|grand) ?)?totals?:?|sum:?|summe:?|gesamt:?|average:?")
_RANGE_SEPARATOR = re.compile(r"(?<=\w)\s*(?:[-–—…]|\.\.+| to )\s*(?=\d)(?<!\d[eE]-)")
_LIST_SEPARATOR = re.compile(r"\s*[;|]\s*|,\s+|\s+(?=\d)")


def read(data: Json, folder: Path) -> list[Json]:
    """Return a table for each row of the item sheet that a study's `products` names.

    Args:
        data: The study's plain tables, which the schema has not yet checked.
        folder: Where a sheet with a relative path is looked for.

    Raises:
        InputError: If the file cannot be read, has no column of names, or has too many rows.
    """
    vocabulary = Vocabulary(_station_names(data), str(data.get("currency", "")))
    with errors_about("products"):
        options = validate_section(schema.SheetOptions, data["products"])
        with sheets.opened(options, folder, "time_unit" in data) as sheet:
            tables = _ItemSheet(sheet, vocabulary, options.unit).tables()
    _warn_of_plain_rates(tables, data, sheet.name)
    return tables


def _warn_of_plain_rates(tables: list[Json], data: Json, file_name: str) -> None:
    """Warn of rates whose unit is given by no cell, no header and no key `unit`."""
    study_unit = unit_named(str(data.get("time_unit")))
    demand = data.get("demand")
    if not study_unit or (isinstance(demand, dict) and "unit" in demand):
        return
    if any(isinstance(table.get("rate"), int | float) and "unit" not in table for table in tables):
        warn(
            f"{file_name}: its rates were read in the study's unit, per {study_unit}; give the "
            "column a unit, like Rate (per week), to confirm or change that"
        )


def _station_names(data: Json) -> list[str]:
    stations = data.get("stations")
    if not isinstance(stations, list):
        return []
    tables = [table if isinstance(table, dict) else {} for table in stations]
    return [str(station_name(table.get("name"), index)) for index, table in enumerate(tables)]


class _ItemSheet:
    """An item sheet whose header has been found."""

    def __init__(self, sheet: Sheet, vocabulary: Vocabulary, time_unit: str | None) -> None:
        """Find the header. `time_unit` is that of plain times whose header gives none."""
        self._sheet = sheet
        self._vocabulary = vocabulary
        self._time_unit = time_unit
        self._header_row = self._find_header()
        self._headers = self._headers_at(self._header_row)
        self._columns = self._columns_of(self._headers)
        self._name_column = next(i for i, column in self._columns.items() if column.path == NAME)

    def tables(self) -> list[Json]:
        """Return the table of each product."""
        rows = self._product_rows()
        self._leave_out_units_of_measure(rows)
        self._check_columns(rows)
        tables: list[Json] = [{"name": row.cells[self._name_column]} for row in rows]
        numbers = self._numbers(rows)
        # A plain value comes before any of its parts, as `Press` does before `Press cv`.
        for index, column in sorted(self._columns.items(), key=lambda item: len(item[1].path)):
            for row, table in zip(rows, tables, strict=True):
                cell = row.cells[index]
                if column.path == NAME or _is_default(cell, column):
                    continue
                with errors_about(f"cell {column_letters(index)}{row.number}"):
                    value = _value(cell, column, numbers.get(index, {}))
                    _put(table, column.path, value)
        return tables

    def _find_header(self) -> int:
        """Return the index of the header's last row: where most columns are known."""
        scores = []
        for index in range(min(len(self._sheet.rows), sheets.TOP_ROWS)):
            paths = {column.path for column in self._columns_of(self._headers_at(index)).values()}
            scores.append(len(paths) if NAME in paths else 0)
        if not any(scores):
            raise InputError(
                "no column is headed name. An item sheet has a row for each product, under headers "
                "such as name, rate, unit_profit and the stations' names"
            )
        best = scores.index(max(scores))
        has_row_of_units = scores[best + 1 : best + 2] == [scores[best]]
        return best + 1 if has_row_of_units else best

    def _headers_at(self, index: int) -> list[str]:
        """Return a row as headers, joined with any groups or names in the row above it."""
        rows = self._sheet.rows
        cells = rows[index].cells
        if index == 0:
            return cells
        headers = []
        group = ""  # a merged cell has its text only in its first column
        for above, cell in zip(rows[index - 1].cells, cells, strict=True):
            group = above or group
            joined = self._vocabulary.column(f"{group} {cell}")
            if not cell:
                headers.append(above)
            elif joined and joined.unit and joined.path != NAME and not cell[0].isdigit():
                headers.append(f"{group} {cell}".strip())
            elif joined and above and cell.startswith(("1/", "(", "[")):
                headers.append(f"{above} {cell}")
            else:
                headers.append(cell)
        return headers

    def _columns_of(self, headers: list[str]) -> dict[int, Column]:
        """Return the meaning of each header that has one, by its index."""
        meanings = {index: self._vocabulary.column(header) for index, header in enumerate(headers)}
        columns = {index: column for index, column in meanings.items() if column}
        if all(column.path != NAME for column in columns.values()):
            for index, header in enumerate(headers):
                if index not in columns and may_head_names(header):
                    return {index: Column(NAME)} | columns
        return columns

    def _product_rows(self) -> list[Row]:
        """Return the rows below the header, but for repeated headers, totals and closing notes."""
        header = self._sheet.rows[self._header_row]
        below = self._sheet.rows[self._header_row + 1 :]
        rows = [row for row in below if row.cells != header.cells]
        skipped = self._closing_notes(rows) + [row for row in rows if self._is_no_product(row)]
        if skipped:
            named = {f"{row.number} ({next(filter(None, row.cells)):.40})": 0 for row in skipped}
            warn(f"{self._sheet.name}: these rows are not read as products: {first_few([*named])}")
        numbers = {row.number for row in skipped}
        rows = [row for row in rows if row.number not in numbers]
        if not rows:
            raise InputError("it has no row of a product below its header")
        refuse_too_many_products(rows)
        for row in rows:
            if not row.cells[self._name_column]:
                raise InputError(f"row {row.number} has values but no name")
            if len(self._columns) == 1 and fold(row.cells[self._name_column]) in ("rate", "mean"):
                raise InputError("it has a column for each product; give it a row for each")
        return rows

    def _closing_notes(self, rows: list[Row]) -> list[Row]:
        """Return the last rows, if they have one cell each and a gap parts them from the table."""
        start = len(rows)
        while start > 0 and sum(map(bool, rows[start - 1].cells)) == 1:
            start -= 1
        for index in range(max(start, 1), len(rows)):
            if rows[index].number > rows[index - 1].number + 1:
                return rows[index:]
        return []

    def _is_no_product(self, row: Row) -> bool:
        """Whether a row is a total, a rule, or has nothing in the columns that are read."""
        label = row.cells[self._name_column] or next(filter(None, row.cells))
        has_nothing = not any(row.cells[index].strip(_RULE_SIGNS) for index in self._columns)
        return has_nothing or bool(_TOTAL.fullmatch(fold(label)))

    def _leave_out_units_of_measure(self, rows: list[Row]) -> None:
        """Forget a column `unit` that holds "pcs" or "kg", since that key is a unit of time."""
        for index, column in list(self._columns.items()):
            cells = [row.cells[index] for row in rows if row.cells[index]]
            if column.path == ("unit",) and not all(map(unit_named, cells)):
                del self._columns[index]

    def _check_columns(self, rows: list[Row]) -> None:
        """Refuse headers that cannot be followed, and warn of the columns that are not read."""
        header_of: dict[KeyPath, str] = {}
        for index, column in self._columns.items():
            header = self._headers[index]
            if column.unit is None and not column.holds_text:
                raise InputError(
                    f"{header!r}: its brackets hold no known unit; write one like (min), (1/week) "
                    "or (%/year), or remove them"
                )
            if column.path in header_of:
                raise InputError(
                    f"the columns {header_of[column.path]!r} and {header!r} both give "
                    f"{'.'.join(column.path)}; remove or rename one"
                )
            header_of[column.path] = header
        last_header = max(index for index, header in enumerate(self._headers) if header)
        for row in rows:
            if self._sheet.delimiter == "," and any(row.cells[last_header + 1 :]):
                raise InputError(
                    f"row {row.number} has more cells than the header; put a cell that holds a "
                    "comma in quotes"
                )
        unknown = [
            repr(header) if header else f"column {column_letters(index)}"
            for index, header in enumerate(self._headers)
            if index not in self._columns and any(row.cells[index] for row in rows)
        ]
        if unknown:
            warn(
                f"{self._sheet.name}: these columns are no key of a product and no station, and "
                f"are not read: {first_few(unknown, MAX_COLUMNS_NAMED)}"
            )

    def _numbers(self, rows: list[Row]) -> dict[int, dict[str, float | str]]:
        """Return the value of each part of a cell, by the index of its column and its text."""
        parts = {}
        units = []
        for index, column in self._columns.items():
            if column.holds_text:
                continue
            parts[index] = [part for row in rows for part in _parts(row.cells[index], column)]
            unit = column.unit or Unit()
            if not unit.suffix and column.holds_times and self._time_unit:
                unit = Unit(f" {self._time_unit}")
            units.append(unit)
        values = self._sheet.values(list(parts.values()), units)
        return {
            index: dict(zip(texts, own, strict=True))
            for (index, texts), own in zip(parts.items(), values, strict=True)
        }


def _put(product: Json, path: KeyPath, value: Any) -> None:
    """Add a value to a product's table. A plain time or chance on the way becomes a table."""
    table = product
    *outer, last = path
    for name in outer:
        inner = table.setdefault(name, {})
        if not isinstance(inner, dict):
            if path[0] not in _KEY_OF_PLAIN_VALUE:
                raise InputError(f"{name} is given both as one value and by its parts")
            inner = table[name] = {_KEY_OF_PLAIN_VALUE[path[0]]: inner}
        table = inner
    if last in table:
        raise InputError(f"{'.'.join(path)} is given twice")
    table[last] = value


def _is_default(cell: str, column: Column) -> bool:
    if column.holds_text:  # a station may be called X
        return not cell.strip(schema.DASHES) or fold(cell) == "n/a"
    return sheets.is_empty(cell)


def _is_toml(cell: str) -> bool:
    """Whether a cell holds a table or a list as a study file writes it."""
    return cell.startswith(("{", "[")) and isinstance(toml_values.literal(cell), dict | list)


def _parts(cell: str, column: Column) -> list[str]:
    """Split a cell of numbers into the items of its list or the ends of its range, if any."""
    if _is_toml(cell):
        return []
    if column.holds_lists:
        parts = _LIST_SEPARATOR.split(cell)
        return parts if len(parts) > 1 else cell.split(",")
    if not column.holds_ranges:
        return [cell]
    if ":" in cell and not column.holds_times:
        return [part.strip() for part in cell.split(":")]
    return _RANGE_SEPARATOR.split(cell)


def _value(cell: str, column: Column, numbers: dict[str, float | str]) -> Any:
    """Return a cell as a value of the study, given those of the parts of its column's cells."""
    if _is_toml(cell):
        return toml_values.literal(cell)
    if column.holds_text:
        return cell
    values = [numbers[part] for part in _parts(cell, column)]
    if column.holds_lists:
        return values
    if len(values) == 1:
        return values[0]
    if len(values) > 3:
        raise InputError(f"write a number or a range like 1-5, not {cell!r:.60}")
    if column.holds_times:
        warn_of_mixed_units(".".join(column.path), values)
    return dict(zip(("low", "high", "step"), values, strict=False))
