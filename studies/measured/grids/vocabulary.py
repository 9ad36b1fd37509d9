"""Classifying single cells: their kind, and the words that mark a statistic, station or state.

The patterns match lower-case words, as `label` gives them.
"""

import re
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from studies.common.text import fold
from studies.measured.cells import durations, timestamp_fields
from studies.measured.cells.shapes import MISSING, Cells

# The kinds of cell. They are ordered, so that `kind > ABSENT` means that a cell says something.
BLANK = 0
ABSENT = 1  # marked as missing, as by "n/a" or a dash
VALUE = 2  # a number, a duration or a timestamp
TEXT = 3  # anything else

Kinds = NDArray[np.int8]

# The names of statistics, in several languages: "mean", "std dev", "upper limit", "summe".
_STATISTIC = (
    r"n|count|sum|(?:sub|grand )?totals?|mean|average|avg|median|mode|min|minimum|max|maximum|range"
    r"|sd|std|std? ?dev\w*|standard deviation|deviation|var|variance|cv|q[0-4]|iqr"
    r"|quartile|percentile|(?:performance )?rating|allowances?|(?:standard|normal|basic) time"
    r"|(?:lower|upper) (?:bound|limit)|outliers|summary|summe|gesamt|mittelwert|durchschnitt|anzahl"
    r"|standardabweichung|stabw\w*|moyenne|somme|écart type|media|promedio|suma|totale|σ|μ|ø"
    r"|合計|平均|合计"
)
# A label that may be a summary's: "mean", "mean of shift", "line total", "scrap %".
SUMMARY = re.compile(rf"(?:{_STATISTIC})(?: [^\d]*)?|.* (?:totals?|mean|average|avg|sum)|[^\d]+ %")
# A label that is the name of a statistic and nothing more: "mean", "std dev", "summe".
ONLY_SUMMARY = re.compile(_STATISTIC)
# The header of a column that names stations: "machine", "work centre", "operation no".
STATION = re.compile(
    r"(work ?)?(station|machine|operation|process|step|resource|cent(er|re))s? ?(name|id|no)?"
)
# Sought in the header of a column that says what a machine was doing: "stop reason".
STATE = re.compile(r"state|status|reason|event|activity")


def label(text: str) -> str:
    """Reduce a cell to its lower-case words and percent signs: "Std. Dev:" becomes "std dev"."""
    return " ".join(re.findall(r"[^\W_]+|%", fold(text)))


def label_form(text: str) -> str:
    """Reduce a cell to what a series of labels shares: "Part 7" and "Part 12" become "part 0"."""
    return re.sub(r"\d+", "0", fold(text))


@lru_cache(maxsize=4096)
def kind(shape: str) -> int:
    """Classify a cell by its shape, as `BLANK`, `ABSENT`, `VALUE` or `TEXT`."""
    if not shape.strip():
        return BLANK
    if MISSING.fullmatch(shape):
        return ABSENT
    if durations.is_length(shape) or timestamp_fields.match(shape):
        return VALUE
    return TEXT


def is_text(shape: str) -> bool:
    """Tell whether a cell of this shape is words, and not blank, missing or a value."""
    return kind(shape) == TEXT


def kinds(cells: Cells) -> Kinds:
    """Return the `kind` of each cell of a column."""
    distinct_kinds = np.zeros(len(cells.distinct), np.int8)
    for group in cells.groups:
        distinct_kinds[group.members] = kind(group.shape)
    return distinct_kinds[cells.codes]
