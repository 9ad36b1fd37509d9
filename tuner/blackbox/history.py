"""What the search of a black box tried: its table of points, and facts that are read from it.

The ledger lists the points in groups that share their replications. A group's `points` have the
shape (points, variables), and its `outputs` the shape (points, replications, columns).
"""

from itertools import chain

import numpy as np

from tuner.blackbox import rows
from tuner.engine.ledger import Ledger
from tuner.protocol import INFEASIBLE
from tuner.space import Array, Columns, Mask, Point

MOST_ERRORS = 100  # distinct messages that a record keeps; later ones are "another error"


def binary_outputs(ledger: Ledger) -> tuple[str, ...]:
    """Name the outputs that were only ever 0 or 1, and were both at one and the same point."""
    took_both = set()
    took_other_values = set()
    for points, _, outputs in ledger.tried_groups():
        for name, values in ledger.objective.metrics(points, outputs).items():
            is_zero = values == 0
            is_one = values == 1
            point_took_both = is_zero.any(axis=1) & is_one.any(axis=1)
            if point_took_both.any():
                took_both.add(name)
            is_binary_or_missing = is_zero | is_one | np.isnan(values)
            if not is_binary_or_missing.all():
                took_other_values.add(name)
    return tuple(sorted(took_both - took_other_values))


def magnitude_and_ties(ledger: Ledger, answer: Point) -> tuple[float, int]:
    """Return the largest absolute value seen at the answer, and how many points tie with it.

    A point ties if it has the answer's replications, and gave the same value in each.
    """
    for points, _, outputs in ledger.tried_groups():
        is_answer = (points == answer).all(axis=1)
        if not is_answer.any():
            continue
        values = outputs[..., 0]
        answer_values = values[is_answer][0]
        magnitude = np.nan_to_num(abs(answer_values)).max()
        has_same_values = (values == answer_values).all(axis=1)
        ties = has_same_values.sum() - 1  # the answer itself does not count
        return float(magnitude), int(ties)
    return 0.0, 0


def tried(ledger: Ledger, answer: Point) -> tuple[Columns, list[str]]:
    """Tabulate the points that a search tried, in the order of their first evaluation.

    Returns:
        The table as columns of floats, and the distinct messages of failed calls. The columns are
        `x.NAME` for each variable and `y.NAME` for each output's mean, so that any name is free for
        the user; `replications`; `spent`, the budget used when the point was first tried;
        `feasible`; `chosen`; the count `failed`; and `error`, the index of its first message.
    """
    objective = ledger.objective
    error_indices: dict[str, int] = {}
    groups = []
    for points, replications, outputs in ledger.tried_groups():
        failed = np.isnan(outputs[..., 0])
        group = {}
        for name, values in zip(objective.names, points.T, strict=True):
            group[f"x.{name}"] = values
        for name, values in objective.metrics(points, outputs).items():
            group[f"y.{name}"] = _means_without_nan(values)
        replication_count = float(outputs.shape[1])
        group["replications"] = np.full(len(points), replication_count)
        group["spent"] = ledger.spent_at_first_result(points, replications)
        results = objective.results(points, outputs)
        group["feasible"] = results.scores > INFEASIBLE
        group["chosen"] = (points == answer).all(axis=1)
        group["failed"] = failed.sum(axis=1)
        group["error"] = _first_errors(outputs, failed, error_indices)
        groups.append(group)
    columns = _concatenated(groups)
    order = np.argsort(columns.get("spent", []), kind="stable")
    table = {name: column[order] for name, column in columns.items()}
    return table, list(error_indices)


def _means_without_nan(values: Array) -> Array:
    """Average each row's numbers. A row that is all NaN gives NaN, with no warning."""
    counts = (~np.isnan(values)).sum(axis=1)
    with np.errstate(over="ignore"):
        means: Array = np.nansum(values, axis=1) / np.where(counts, counts, np.nan)
    return means


def _first_errors(outputs: Array, failed: Mask, error_indices: dict[str, int]) -> Array:
    """Return the index of each point's first error, or NaN. New messages join `error_indices`."""
    indices = np.full(len(outputs), np.nan)
    for point_index in np.flatnonzero(failed.any(axis=1)):
        first_failure = failed[point_index].argmax()
        message = rows.error(outputs[point_index, first_failure])
        if message not in error_indices and len(error_indices) >= MOST_ERRORS:
            message = "another error"
        indices[point_index] = error_indices.setdefault(message, len(error_indices))
    return indices


def _concatenated(groups: list[Columns]) -> Columns:
    """Join tables end to end, with NaN where one lacks a column that another has."""
    names = dict.fromkeys(chain.from_iterable(groups))
    columns = {}
    for name in names:
        pieces = [group.get(name, group["spent"] * np.nan) for group in groups]
        columns[name] = np.concatenate(pieces).astype(float)
    return columns
