"""Deciding which rows of a sheet sum up others, and so are no measurements.

    Operator   Cut
    Ann        41.2
    Max        39.8     <- a measurement, although its label is a statistic's name
    Ann        40.5
    Mean       40.5     <- a summary

A label only proposes a summary, since a note or a name can read like one. It is confirmed by the
row's position, or because its numbers are that statistic of the rows above. Last rows with no label
are summaries only if their numbers show it. Masks have an entry for each row that is read.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evaluators.common import LARGEST, Array
from studies.common.text import tidy
from studies.measured.cells import durations
from studies.measured.cells.shapes import Cells, has_digit
from studies.measured.grids.rows import Mask, Rows
from studies.measured.grids.vocabulary import ONLY_SUMMARY, SUMMARY, VALUE, is_text, kinds, label
from studies.measured.reading import Reading, warn
from tuner import InputError, warning_log

LAST_ROWS = 6  # in which summaries without a label are sought; more would give more chance matches
MIN_ROWS_ABOVE = 4  # times that such a summary must sum up
MAX_ROWS_NAMED = 8  # in a warning

Statistic = Literal["sum", "mean", "median", "min", "max", "count", "std"]  # as pandas names them
# The words that name each statistic in a label, such as "subtotal" or "std dev".
STATISTIC_WORDS: dict[Statistic, str] = {
    "sum": r"sum|(sub)?totals?|summe|gesamt|somme|suma|totale|合計|合计",
    "mean": r"mean|average|avg|mittelwert|durchschnitt|moyenne|media|promedio|μ|ø|平均",
    "median": r"median",
    "min": r"min|minimum",
    "max": r"max|maximum",
    "count": r"n|count|anzahl",
    "std": r"sd|std|std? ?dev\w*|deviation|standardabweichung|stabw\w*|écart type|σ",
}
_QUALIFIED_MEAN = re.compile(rf"(?:{STATISTIC_WORDS['mean']}) .*")  # "mean without outliers"


@dataclass
class _Proposals:
    """What the labels say of each row.

    Attributes:
        labels: The row's label if it reads like a summary's, and otherwise "".
        is_proposed: Whether it has such a label.
        is_exact: Whether the label is only a statistic's name, like "Mean" but not "Mean of day".
        is_beside: Whether the label stands left of the times, and not in their first column.
        is_among_names: Whether other rows of times have words in the label's column.
    """

    labels: NDArray[np.object_]
    is_proposed: Mask
    is_exact: Mask
    is_beside: Mask
    is_among_names: Mask

    def extend_to_row_below(self, has_value: Mask) -> Mask:
        """Pass each label on to a number right below it, and return a mask of those rows."""
        is_under_label = np.zeros(len(has_value), bool)
        is_under_label[1:] = self.is_proposed[:-1] & has_value[1:]
        is_label_row = np.roll(is_under_label, -1)
        self.labels[is_under_label] = self.labels[is_label_row]
        self.is_exact[is_under_label] = self.is_exact[is_label_row]
        self.is_proposed |= is_under_label
        return is_under_label


def find_labelled(
    rows: Rows,
    label_columns: list[Cells],
    has_value: Mask,
    is_lone_column: bool,
    parse_times: Callable[[], list[Array]],
) -> tuple[Mask, NDArray[np.object_]]:
    """Find the summary rows that have a label, and warn of rows whose label is not borne out.

    Args:
        rows: The rows of the grid that are read.
        label_columns: The columns in which a label may stand. The last is the first of times.
        has_value: Whether each row has a value in any column of times.
        is_lone_column: Whether there is only one column, so that a label stands above its number.
        parse_times: Returns the columns of times. It is slow, and is called only in case of doubt.

    Returns:
        A mask of the rows to skip, and each row's label if it reads like a summary's.
    """
    proposals = _propose(label_columns, has_value)
    labels = proposals.labels
    if not proposals.is_proposed.any():
        return proposals.is_proposed, labels
    is_under_label = np.zeros(len(rows), bool)
    if is_lone_column:
        is_under_label = proposals.extend_to_row_below(has_value)
    is_proposed = proposals.is_proposed

    is_data = has_value & ~is_proposed
    at_foot = np.cumsum(is_data[::-1])[::-1] == 0  # no row of data follows
    after_empty_row = np.diff(rows, prepend=rows[0]) > 1
    is_numbered = _numbered_like_data(label_columns[:-1], is_data)

    # First, position confirms a label. At the foot any one sign is enough, and a mean needs no
    # proof, as it often leaves out some of the times. Amid the data the label must be beyond doubt.
    is_mean = _has_label(label_columns[-1], _QUALIFIED_MEAN)
    is_mean |= is_under_label & np.roll(is_mean, 1)
    sure_at_foot = proposals.is_exact | proposals.is_beside | after_empty_row | is_mean
    sure_amid_data = proposals.is_exact & proposals.is_beside & ~proposals.is_among_names
    is_sure = np.where(at_foot, sure_at_foot, sure_amid_data) & ~is_numbered
    is_summary = is_proposed & np.where(has_value, is_sure, at_foot & after_empty_row)

    # Second, the numbers do.
    is_doubtful = is_proposed & has_value & ~is_summary
    if is_doubtful.any():
        is_summary |= _agree_with_labels(is_doubtful, labels, is_data, parse_times())

    # Third, statistics come in blocks, so one vouches for its neighbours.
    block = np.cumsum(is_data)
    in_summary_block = np.isin(block, block[is_summary])
    is_plausible = (proposals.is_exact | proposals.is_beside | at_foot) & ~is_numbered
    is_summary |= is_proposed & is_plausible & in_summary_block

    is_refuted = is_proposed & has_value & ~is_summary
    if is_refuted.any():
        warn(
            f"{describe_rows(is_refuted, labels, rows)}: read as times, as the numbers do not sum "
            "up those above; if such a row is a summary, delete it or leave it out with --range"
        )
    # A label with no numbers is skipped too, unless the number under it was read as a time.
    heads_refuted_row = np.roll(is_under_label & is_refuted, -1)
    is_bare_label = is_proposed & ~has_value & ~heads_refuted_row
    return is_summary | is_bare_label, labels


def _propose(label_columns: list[Cells], has_value: Mask) -> _Proposals:
    """Collect the labels that read like a summary's. Of several in one row, the leftmost wins."""
    row_count = len(has_value)
    proposals = _Proposals(
        labels=np.full(row_count, "", object),
        is_proposed=np.zeros(row_count, bool),
        is_exact=np.zeros(row_count, bool),
        is_beside=np.zeros(row_count, bool),
        is_among_names=np.zeros(row_count, bool),
    )
    for column in reversed(label_columns):
        is_labelled = _has_label(column, SUMMARY)
        first_label = column.codes[np.argmax(is_labelled)]
        occurrences = (column.codes == first_label).sum()
        # A column with such a word in many rows holds names: an operator called Max, a quarter.
        if not is_labelled.any() or occurrences > max(3, row_count / 8):
            continue
        proposals.labels[is_labelled] = column.column[is_labelled]
        proposals.is_proposed |= is_labelled
        proposals.is_exact |= _has_label(column, ONLY_SUMMARY)
        if column is not label_columns[-1]:
            proposals.is_beside |= is_labelled
        is_name = column.where(lambda shape: is_text(shape) and not has_digit(shape))
        if (is_name & has_value & ~is_labelled).any():
            proposals.is_among_names |= is_labelled
    return proposals


def _has_label(column: Cells, pattern: re.Pattern[str]) -> Mask:
    """Mark the cells whose words match a pattern."""

    def matches(shape: str) -> bool:
        # A shape has 0 for each digit, so the quartiles Q1 to Q3 all appear as "q0".
        words = label(shape.replace("q0", "q1"))
        return bool(pattern.fullmatch(words))

    return column.where(lambda shape: is_text(shape) and matches(shape))


def _numbered_like_data(columns: list[Cells], is_data: Mask) -> Mask:
    """Mark the rows that have their own number or date where every row of data has one."""
    is_numbered = np.zeros(len(is_data), bool)
    for column in columns:
        has_value = kinds(column) == VALUE
        if has_value[is_data].all():
            is_numbered |= has_value
    return is_numbered


def _agree_with_labels(
    is_doubtful: Mask, labels: NDArray[np.object_], is_data: Mask, times: list[Array]
) -> Mask:
    """Mark the doubtful rows whose numbers, in most columns, are the statistic that they name."""
    indices = np.flatnonzero(is_doubtful)
    codes, distinct_labels = pd.factorize(labels[indices])
    begins_block = is_data & ~np.roll(is_data, 1)
    block = np.cumsum(begins_block, dtype=np.intp)
    agrees = np.zeros(len(is_data), bool)
    for statistic, words in STATISTIC_WORDS.items():
        pattern = re.compile(rf"\b(?:{words})\b")
        by_label = [bool(pattern.search(label(text))) for text in distinct_labels]
        names_statistic = np.array(by_label)[codes]
        if not names_statistic.any():
            continue
        votes = np.zeros(len(indices))
        for column in times:
            votes += _vote(statistic, column, indices, is_data, block)
        agrees[indices] |= names_statistic & (votes > 0)
    return agrees


def _vote(statistic: Statistic, column: Array, indices: Rows, is_data: Mask, block: Rows) -> Rows:
    """Test whether some cells are a statistic of the block of data above them, or of all above.

    Returns:
        For each of the `indices`, 1 if its cell is, -1 if it is not, and 0 if it has no number.
    """
    claimed = column[indices]
    data = pd.Series(np.where(is_data, column, np.nan))
    of_block = data.groupby(block).transform(statistic).to_numpy(float)[indices]
    of_all_above = data.expanding().agg(statistic).to_numpy(float)[indices]
    # The sheet may have rounded it, or left a few cells out of a mean.
    tolerance = np.where(claimed == claimed.round(), 0.5, 0.05)
    if statistic == "mean":
        tolerance = tolerance + 0.02 * abs(claimed)
    fits_block = abs(claimed - of_block) <= tolerance
    fits_all_above = abs(claimed - of_all_above) <= tolerance
    votes = np.where(fits_block | fits_all_above, 1, -1)
    return np.where(np.isnan(claimed), 0, votes)


def describe_rows(mask: Mask, labels: NDArray[np.object_], rows: Rows) -> str:
    """Name the first of the marked rows by their labels, as in "'Mean' in row 12"."""
    indices = np.flatnonzero(mask)
    examples = []
    for index in indices[:MAX_ROWS_NAMED]:
        text = tidy(labels[index])[:40]
        examples.append(f"{text!r} in row {rows[index] + 1}")
    description = ", ".join(examples)
    if len(indices) > MAX_ROWS_NAMED:
        description += f" and {len(indices) - MAX_ROWS_NAMED:,} more"
    return description


def parse_quietly(
    columns: list[tuple[Cells, str]], reading: Reading, delimiter: str | None
) -> list[Array]:
    """Parse columns, each given with its header, and leave out any that cannot be read.

    This is only for checking summaries. A column's faults are reported when its times are read.
    """
    all_cells = [cells for cells, _ in columns]
    parsed = []
    with warning_log.ignored():
        for cells, header in columns:
            with suppress(InputError):
                values = durations.read(cells, header, all_cells, reading, delimiter).values
                parsed.append(np.where(abs(values) <= LARGEST, values, np.nan))
    return parsed


def find_unlabelled(times: Array, rows: Rows, reading: Reading) -> Mask:
    """Mark the last rows if they are statistics of the rows above, among them a sum or a mean.

    Args:
        times: The numbers, with the shape (columns, rows).
        rows: The rows of the grid that they come from.
        reading: The user's options. Within a range, all rows are taken to be meant.
    """
    row_count = times.shape[1]
    is_summary = np.zeros(row_count, bool)
    if reading.range is not None:
        return is_summary
    for cut in range(max(MIN_ROWS_ABOVE, row_count - LAST_ROWS), row_count):
        splits = _split_columns(times, cut)
        # A rounded match can be chance, so it counts only with more evidence.
        after_empty_row = rows[cut] - rows[cut - 1] > 1
        allow_rounding = after_empty_row or len(splits) > 2
        if splits and all(_summarises(above, below, allow_rounding) for above, below in splits):
            is_summary[cut:] = True
            warn(
                f"from row {rows[cut] + 1} on, the rows sum up those above, and were skipped; "
                "if they are times, take them in with --range"
            )
            break
    return is_summary


def _split_columns(times: Array, cut: int) -> list[tuple[Array, Array]]:
    """Split into its numbers above and below a cut each column that can show a summary there."""
    splits = []
    for column in times:
        below = _without_nan(column[cut:])
        if not len(below):
            continue
        above = _without_nan(column[:cut])
        if len(above) >= MIN_ROWS_ABOVE and np.ptp(above):
            splits.append((above, below))
    return splits


def _without_nan(values: Array) -> Array:
    return np.asarray(values[~np.isnan(values)])


def _summarises(above: Array, below: Array, allow_rounding: bool) -> bool:
    """Tell whether each number below is a statistic of those above, and one is the sum or mean."""
    mean = above.mean()
    statistics = np.array(
        [
            above.sum(),
            mean,
            np.median(above),
            above.min(),
            above.max(),
            len(above),
            above.std(),
            above.std(ddof=1),
        ]
    )
    rounding = 0.0
    if allow_rounding:  # to one decimal, if that is small beside the spread of the times
        rounding = min(0.051, above.std() / 50)
    tolerance = rounding + 1e-7 * statistics
    matches = abs(below[:, None] - statistics) <= tolerance  # shape (numbers below, statistics)
    has_sum = matches[:, 0].any()
    has_mean = matches[:, 1].any()
    # A time can equal a mean of few decimals by chance.
    mean_is_evidence = has_mean and (allow_rounding or round(mean, 2) != round(mean, 6))
    all_match = matches.any(axis=1).all()
    return bool((has_sum or mean_is_evidence) and all_match)
