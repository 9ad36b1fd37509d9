"""A text file of delimited cells, such as CSV or TSV, as a grid."""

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

SAMPLE = 300  # lines that decide the delimiter


def read(text: str, reading: Reading) -> tuple[Grid, str]:
    """The cells of a text file, and its delimiter."""
    if not text.strip():
        raise InputError("the file is empty")
    text = _with_plain_delimiters(text)
    declared = re.match(r'"?sep=(.)"?[ ,;\t]*\n', text)
    lines = list(islice(io.StringIO(text[:1_000_000]), SAMPLE))
    delimiter = reading.delimiter or (declared and declared[1]) or _delimiter(lines, reading)
    return _delimited(text, delimiter, max(line.count(delimiter) for line in lines) + 1), delimiter


def _with_plain_delimiters(text: str) -> str:
    """A line that has no other delimiter may be parted by full-width commas or semicolons."""
    if text.isascii() or not re.search("[,;，；]", text.rstrip().rpartition("\n")[2]):
        return text
    if "，" not in text and "；" not in text:
        return text
    plain = str.maketrans("，；", ",;")
    return re.sub(r'(?m)^[^,;\t|"\n]+$', lambda line: line[0].translate(plain), text)


def _delimiter(lines: list[str], reading: Reading) -> str:
    lines = [line for line in lines if line.strip()] or [""]
    counts = {}
    for mark in "\t;|,":
        try:
            counts[mark] = [
                len(row) for row in csv.reader(lines, delimiter=mark, skipinitialspace=True)
            ]
        except csv.Error:
            counts[mark] = [1]
    # A comma may be a decimal mark, so any other that parts the usual row wins.
    usual = {
        mark: Counter(reversed(per_row)).most_common(1)[0][0] for mark, per_row in counts.items()
    }
    best = max("\t;|", key=lambda mark: usual[mark])
    padded = all(re.search(r"(^|,)\s*\t|\t\s*(,|$)", line) for line in lines if "\t" in line)
    if usual[best] > 1 and not (
        best == "\t" and padded and usual[","] > 1 and _comma_header(lines)
    ):
        return best
    decimal = re.compile(r"\s*[-+]?[\d.:' \xa0\u202f]*\d,\d+\s*[a-zA-Z]{0,7}\s*")
    first = next((k for k, line in enumerate(lines) if re.match(r'\s*"?[-+]?\d', line)), 0)
    with_comma = [line for line in lines[first:] if "," in line]
    if not with_comma or not all(map(decimal.fullmatch, with_comma)):
        return max("\t;|,", key=lambda mark: (sum(n > 1 for n in counts[mark]), mark == ","))
    header = lines[first - 1] if first else ""
    # "Cut, min" heads one column, but "min,min" is a row of units under two.
    has_one_name = header and not re.search(r",(?!\s*(s|sec|min|h)\s*$)", header)
    is_row_of_units = "," in header and all(map(unit_named, header.split(",")))
    if reading.decimal == "," or (has_one_name and not is_row_of_units):
        return ";"  # one column of decimal commas
    if not header and reading.decimal is None:
        raise InputError(
            f"{with_comma[0].strip()!r} could be two times or one with a decimal comma; "
            "settle it with --delimiter comma or --decimal comma"
        )
    return ","


def _comma_header(lines: list[str]) -> bool:
    return any(re.search(r"[^\W\d]\s*,\s*[^\W\d]", line) for line in lines[:5])


def _delimited(text: str, delimiter: str, width: int) -> Grid:
    rows, content = text.count("\n") + 1, text.encode(errors="replace")
    while True:
        check_size(rows, width)
        try:
            # A full first line stops pandas from taking a long row's extra cells for an index.
            table = pd.read_csv(
                io.BytesIO((delimiter * width + "\n").encode() + content),
                sep=delimiter,
                header=None,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                names=range(width + 1),
            )
        except pd.errors.ParserError as error:
            if wider := re.search(r"saw (\d+)", str(error)):
                width = max(int(wider[1]), width + 1)
                continue
            row = re.search(r"row (\d+)", str(error))
            raise InputError(
                f"a quotation mark{f' in row {row[1]}' if row else ''} is never closed"
            ) from None
        cells: Grid = table.to_numpy()[1:]
        return cells if cells[:, -1].any() else cells[:, :-1]
