"""Which rows sum up others. A label only proposes one: a note or a name can read like a label."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evaluators.common import LARGEST, Array
from studies.common.text import tidy
from studies.measured.cells import durations
from studies.measured.cells.shapes import Cells
from studies.measured.grids import region
from studies.measured.grids.region import TEXT, VALUE, label
from studies.measured.grids.rows import Mask
from studies.measured.reading import Reading, warn
from tuner import InputError, warning_log

LAST_ROWS = 6  # in which a summary without a label is sought
COMPUTED: dict[Literal["sum", "mean", "median", "min", "max", "count", "std"], str] = {
    "sum": r"sum|(sub)?totals?|summe|gesamt|somme|suma|totale|合計|合计",
    "mean": r"mean|average|avg|mittelwert|durchschnitt|moyenne|media|promedio|μ|ø|平均",
    "median": r"median",
    "min": r"min|minimum",
    "max": r"max|maximum",
    "count": r"n|count|anzahl",
    "std": r"sd|std|std? ?dev\w*|deviation|standardabweichung|stabw\w*|écart type|σ",
}
_A_MEAN = re.compile(rf"(?:{COMPUTED['mean']}) .*")


def labelled(
    rows: NDArray[np.intp],
    labels: list[Cells],
    valued: Mask,
    alone: bool,
    times: Callable[[], list[Array]],
) -> tuple[Mask, NDArray[np.object_]]:
    """The summary rows, and their labels. The last of `labels` is the first column of times."""
    texts = np.full(len(rows), "", object)
    proposed, exact, beside, named = np.zeros((4, len(rows)), bool)
    for column in reversed(labels):
        found = _worded(column, region.SUMMARY)
        same = column.codes == column.codes[np.argmax(found)]
        # A column with such a word in most rows holds names: an operator called Max, a quarter.
        if not found.any() or same.sum() > max(3, len(rows) / 8):
            continue
        texts[found] = column.column[found]
        proposed |= found
        exact |= _worded(column, region.ONLY_SUMMARY)
        beside |= found & (column is not labels[-1])
        words = column.where(lambda shape: region.kind(shape) == TEXT and "0" not in shape)
        named |= found & (words & valued & ~found).any()
    if not proposed.any():
        return proposed, texts
    under = np.zeros(len(rows), bool)
    if alone:  # in a lone column, a label stands above its number
        under[1:] = proposed[:-1] & valued[1:]
        texts[under], exact[under] = texts[np.roll(under, -1)], exact[np.roll(under, -1)]
        proposed |= under
    data = valued & ~proposed
    foot = np.cumsum(data[::-1])[::-1] == 0
    apart = np.diff(rows, prepend=rows[0]) > 1
    # A row with its own number or date, like the rows of data, is one of them.
    numbered = np.zeros(len(rows), bool)
    for column in labels[:-1]:
        filled = region.kinds(column) == VALUE
        numbered |= filled & filled[data].all()
    # At the foot, a mean needs no proof: it often leaves out some of the times.
    mean = _worded(labels[-1], _A_MEAN)
    mean |= under & np.roll(mean, 1)
    placed = np.where(foot, exact | beside | apart | mean, exact & beside & ~named) & ~numbered
    summary = proposed & np.where(valued, placed, foot & apart)
    if (doubtful := proposed & valued & ~summary).any():
        summary |= _computed(doubtful, texts, data, times())
    # Statistics come in blocks, so one vouches for its neighbours.
    block = np.cumsum(data)
    summary |= proposed & (exact | beside | foot) & ~numbered & np.isin(block, block[summary])
    if (kept := proposed & valued & ~summary).any():
        warn(
            f"{shown(kept, texts, rows)}: read as times, as the numbers do not sum up those above; "
            "if such a row is a summary, delete it or leave it out with --range"
        )
    return summary | (proposed & ~valued & ~np.roll(under & kept, -1)), texts


def shown(mask: Mask, texts: NDArray[np.object_], rows: NDArray[np.intp]) -> str:
    places = np.flatnonzero(mask)
    first = ", ".join(f"{tidy(texts[k])[:40]!r} in row {rows[k] + 1}" for k in places[:8])
    return first + (f" and {len(places) - 8:,} more" if len(places) > 8 else "")


def numbers(
    columns: list[tuple[Cells, str]], reading: Reading, delimiter: str | None
) -> list[Array]:
    """For checking only: a column's faults are reported when it is read for its times."""
    found, others = [], [cells for cells, _ in columns]
    with warning_log.ignored():
        for cells, header in columns:
            with suppress(InputError):
                values = durations.read(cells, header, others, reading, delimiter).values
                found.append(np.where(abs(values) <= LARGEST, values, np.nan))
    return found


def _worded(column: Cells, words: re.Pattern[str]) -> Mask:
    return column.where(
        lambda shape: (
            region.kind(shape) == TEXT and words.fullmatch(label(shape.replace("q0", "q1")))
        )
    )


def _computed(doubtful: Mask, texts: NDArray[np.object_], data: Mask, times: list[Array]) -> Mask:
    """Rows whose numbers are what their label says, of the rows just above or of all above."""
    places = np.flatnonzero(doubtful)
    codes, distinct = pd.factorize(texts[places])
    block = np.cumsum(data & ~np.roll(data, 1))
    agrees = np.zeros(len(places), bool)
    for statistic, words in COMPUTED.items():
        says = np.array([bool(re.search(rf"\b(?:{words})\b", label(x))) for x in distinct])[codes]
        if not says.any():
            continue
        votes = np.zeros(len(places))
        for column in times:
            own, above = column[places], pd.Series(np.where(data, column, np.nan))
            # The sheet may have rounded it, or left a few cells out of a mean.
            slack = np.where(own == own.round(), 0.5, 0.05) + 0.02 * abs(own) * (
                statistic == "mean"
            )
            local = above.groupby(block).transform(statistic).to_numpy(float)[places]
            total = above.expanding().agg(statistic).to_numpy(float)[places]
            near = (abs(own - local) <= slack) | (abs(own - total) <= slack)
            votes += np.where(np.isnan(own), 0, np.where(near, 1, -1))
        agrees |= says & (votes > 0)
    found = np.zeros(len(data), bool)
    found[places] = agrees
    return found


def unlabelled(columns: Array, rows: NDArray[np.intp], reading: Reading) -> Mask:
    """Last rows that are the sums or means of the columns above them, and other statistics."""
    count, mask = columns.shape[1], np.zeros(columns.shape[1], bool)
    for cut in range(max(4, count - LAST_ROWS), count * (reading.range is None)):
        apart = rows[cut] - rows[cut - 1] > 1
        usable = [
            (x[:cut][~np.isnan(x[:cut])], x[cut:]) for x in columns if not np.isnan(x[cut:]).all()
        ]
        usable = [(above, below) for above, below in usable if len(above) > 3 and np.ptp(above)]
        if usable and all(_summarises(*pair, apart or len(usable) > 2) for pair in usable):
            mask[cut:] = True
            warn(
                f"from row {rows[cut] + 1} on, the rows sum up those above, and were skipped; "
                "if they are times, take them in with --range"
            )
            break
    return mask


def _summarises(above: Array, below: Array, rounded: bool) -> bool:
    below = below[~np.isnan(below), None]
    others = [
        np.median(above),
        above.min(),
        above.max(),
        len(above),
        above.std(),
        above.std(ddof=1),
    ]
    statistics = np.array([above.sum(), above.mean(), *others])
    near = (
        abs(below - statistics)
        <= (min(0.051, above.std() / 50) if rounded else 0) + 1e-7 * statistics
    )
    # A whole number can equal the mean by chance.
    telling = near[:, 0].any() or (
        near[:, 1].any() and (rounded or round(above.mean(), 2) != round(above.mean(), 6))
    )
    return bool(telling and near.any(axis=1).all())
