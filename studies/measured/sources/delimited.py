"""Reading a text file of delimited cells, such as CSV or TSV, as a grid.

The delimiter is the user's, or that of a first line like `sep=;`, or else is guessed from the top
lines. The hard case is the comma, since "41,2" may be one time or two.
"""

import csv
import io
import re
from collections import Counter
from itertools import islice

import pandas as pd

from studies.common.units import unit_named
from studies.measured.grids.grid import Grid, check_size
from studies.measured.reading import Reading
from tuner import InputError

SAMPLE_LINES = 300  # that decide the delimiter; enough to outweigh a preamble, and quick to parse
DELIMITERS = "\t;|,"
DELIMITERS_BUT_COMMA = "\t;|"

_DECLARATION = re.compile(r'"?sep=(.)"?[ ,;\t]*\n')  # "sep=;", as Excel understands it
_LINE_WITHOUT_DELIMITER = re.compile(r'(?m)^[^,;\t|"\n]+$')
_TAB_AS_PADDING = re.compile(r"(^|,)\s*\t|\t\s*(,|$)")  # a tab beside a comma or at a line's end
_COMMA_BETWEEN_WORDS = re.compile(r"[^\W\d]\s*,\s*[^\W\d]")  # in "Cut, Weld"
_STARTS_WITH_NUMBER = re.compile(r'\s*"?[-+]?\d')
# A whole line that can be one time with a decimal comma: "41,2", "1.234,5 s" or "1:30,5".
_DECIMAL_COMMA_LINE = re.compile(r"\s*[-+]?[\d.:' \xa0\u202f]*\d,\d+\s*[a-zA-Z]{0,7}\s*")
_COMMA_NOT_BEFORE_UNIT = re.compile(r",(?!\s*(s|sec|min|h)\s*$)")  # in "Cut,Weld", not "Cut, min"


def read(text: str, reading: Reading) -> tuple[Grid, str]:
    """Return the cells of a text file, and its delimiter.

    Raises:
        InputError: The file is empty or too large, a quotation mark is never closed, or it is
            unclear what its commas mean.
    """
    if not text.strip():
        raise InputError("the file is empty")
    text = _with_plain_delimiters(text)
    lines = list(islice(io.StringIO(text[:1_000_000]), SAMPLE_LINES))
    if reading.delimiter:
        delimiter = reading.delimiter
    elif declaration := _DECLARATION.match(text):
        delimiter = declaration[1]
    else:
        delimiter = _guess_delimiter(lines, reading)
    likely_width = max(line.count(delimiter) for line in lines) + 1
    return _split_into_cells(text, delimiter, likely_width), delimiter


def _with_plain_delimiters(text: str) -> str:
    """Turn full-width commas and semicolons into plain ones, in lines with no other delimiter."""
    if text.isascii():
        return text
    last_line = text.rstrip().rpartition("\n")[2]
    if not re.search("[,;，；]", last_line):  # the data have one column
        return text
    if "，" not in text and "；" not in text:
        return text
    to_plain = str.maketrans("，；", ",;")
    return _LINE_WITHOUT_DELIMITER.sub(lambda line: line[0].translate(to_plain), text)


def _guess_delimiter(lines: list[str], reading: Reading) -> str:
    """Choose the delimiter from the top lines of a file."""
    lines = [line for line in lines if line.strip()] or [""]
    row_widths = {mark: _row_widths(lines, mark) for mark in DELIMITERS}
    usual_width = {mark: _commonest(widths) for mark, widths in row_widths.items()}

    # A comma may be a decimal mark, so any other delimiter that splits the usual row wins.
    best = max(DELIMITERS_BUT_COMMA, key=lambda mark: usual_width[mark])
    tabs_only_pad = best == "\t" and usual_width[","] > 1 and _is_csv_padded_with_tabs(lines)
    if usual_width[best] > 1 and not tabs_only_pad:
        return best

    first_data = _first_line_of_numbers(lines)
    comma_lines = [line for line in lines[first_data:] if "," in line]
    if comma_lines and all(map(_DECIMAL_COMMA_LINE.fullmatch, comma_lines)):
        header = ""
        if first_data > 0:
            header = lines[first_data - 1]
        return _settle_commas(header, comma_lines[0], reading)

    # Take the delimiter that splits most rows. The comma wins a tie.
    split_rows = {}
    for mark, widths in row_widths.items():
        split_rows[mark] = sum(width > 1 for width in widths)
    return max(DELIMITERS, key=lambda mark: (split_rows[mark], mark == ","))


def _row_widths(lines: list[str], delimiter: str) -> list[int]:
    """Count the cells that each row would have with this delimiter."""
    try:
        return [len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
    except csv.Error:
        return [1]


def _commonest(widths: list[int]) -> int:
    """Return the commonest width. Of several, it is the one seen last, far from any preamble."""
    width, _ = Counter(reversed(widths)).most_common(1)[0]
    return width


def _is_csv_padded_with_tabs(lines: list[str]) -> bool:
    """Tell whether commas part the header's names, and tabs only line the columns up."""
    only_padding = all(_TAB_AS_PADDING.search(line) for line in lines if "\t" in line)
    return only_padding and any(_COMMA_BETWEEN_WORDS.search(line) for line in lines[:5])


def _first_line_of_numbers(lines: list[str]) -> int:
    """Return the index of the first line that starts with a number, or 0 if none does."""
    for index, line in enumerate(lines):
        if _STARTS_WITH_NUMBER.match(line):
            return index
    return 0


def _settle_commas(header: str, example: str, reading: Reading) -> str:
    """Choose the delimiter for lines like "41,2", which are two columns or one of decimals.

    For one column it is a semicolon, which leaves the lines whole.
    """
    # "Cut, min" heads one column, but "min,min" is a row of units under two.
    has_one_name = header and not _COMMA_NOT_BEFORE_UNIT.search(header)
    is_row_of_units = "," in header and all(map(unit_named, header.split(",")))
    if reading.decimal == "," or (has_one_name and not is_row_of_units):
        return ";"
    if not header and reading.decimal is None:
        raise InputError(
            f"{example.strip()!r} could be two times or one with a decimal comma; "
            "settle it with --delimiter comma or --decimal comma"
        )
    return ","


def _split_into_cells(text: str, delimiter: str, width: int) -> Grid:
    """Parse the whole file, starting again with more columns whenever a row exceeds `width`."""
    row_count = text.count("\n") + 1
    content = text.encode(errors="replace")
    while True:
        check_size(row_count, width)
        try:
            return _parse_with_width(content, delimiter, width)
        except pd.errors.ParserError as error:
            # pandas says "Expected 3 fields in line 9, saw 5", or "EOF inside string starting at
            # row 9".
            wider = re.search(r"saw (\d+)", str(error))
            if not wider:
                location = ""
                if row := re.search(r"row (\d+)", str(error)):
                    location = f" in row {row[1]}"
                raise InputError(f"a quotation mark{location} is never closed") from None
            width = max(int(wider[1]), width + 1)


def _parse_with_width(content: bytes, delimiter: str, width: int) -> Grid:
    """Parse rows of up to `width` cells and a spare one, which is dropped if no row uses it."""
    # A full first line stops pandas from taking a long row's extra cells for an index.
    full_line = (delimiter * width + "\n").encode()
    table = pd.read_csv(
        io.BytesIO(full_line + content),
        sep=delimiter,
        header=None,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        names=range(width + 1),
    )
    cells: Grid = table.to_numpy()[1:]
    if cells[:, -1].any():
        return cells
    return cells[:, :-1]
