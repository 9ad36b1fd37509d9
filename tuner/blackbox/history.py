"""The points that the search of a black box tried, as columns of numbers."""

import numpy as np

from tuner.blackbox import rows
from tuner.engine.ledger import Ledger
from tuner.protocol import INFEASIBLE
from tuner.space import Columns, Point

MOST_ERRORS = 100  # distinct messages


def chances(ledger: Ledger) -> tuple[str, ...]:
    """The outputs that were only ever 0 or 1, and were both at some point."""
    mixed, others = set(), set()
    for points, _, outputs in ledger.tried():
        for name, values in ledger.objective.metrics(points, outputs).items():
            zero, one = values == 0, values == 1
            mixed |= {name} if (zero.any(axis=1) & one.any(axis=1)).any() else set()
            others |= set() if (zero | one | np.isnan(values)).all() else {name}
    return tuple(sorted(mixed - others))


def size_and_ties(ledger: Ledger, answer: Point) -> tuple[float, int]:
    """The largest absolute value seen at the answer, and how many other points gave its values."""
    for points, _, outputs in ledger.tried():
        values = outputs[..., 0]
        for own in values[(points == answer).all(axis=1)]:
            ties = (values == own).all(axis=1).sum() - 1
            return float(np.nan_to_num(abs(own)).max()), int(ties)
    return 0.0, 0


def tried(ledger: Ledger, answer: Point) -> tuple[Columns, list[str]]:
    """In the order of their first trial, and the messages that the column `error` numbers.

    Variables are named `x.NAME` and outputs `y.NAME`, so that any name is free for the user.
    """
    objective, parts = ledger.objective, []
    errors: dict[str, int] = {}
    for points, replications, outputs in ledger.tried():
        failed, numbers = np.isnan(outputs[..., 0]), np.full(len(points), np.nan)
        for k in np.flatnonzero(failed.any(axis=1)):
            message = rows.error(outputs[k, failed[k].argmax()])
            message = message if message in errors or len(errors) < MOST_ERRORS else "another error"
            numbers[k] = errors.setdefault(message, len(errors))
        part = {f"x.{name}": x for name, x in zip(objective.names, points.T, strict=True)}
        for name, values in objective.metrics(points, outputs).items():
            counts = (~np.isnan(values)).sum(axis=1)
            with np.errstate(over="ignore"):
                part[f"y.{name}"] = np.nansum(values, axis=1) / np.where(counts, counts, np.nan)
        parts.append(
            part
            | {
                "replications": np.full(len(points), float(outputs.shape[1])),
                "spent": ledger.spent_by(points, replications),
                "feasible": objective.results(points, outputs).scores > INFEASIBLE,
                "chosen": (points == answer).all(axis=1),
                "failed": failed.sum(axis=1),
                "error": numbers,
            }
        )
    columns = {
        name: np.concatenate([x.get(name, x["spent"] * np.nan) for x in parts]).astype(float)
        for name in dict.fromkeys(name for part in parts for name in part)
    }
    order = np.argsort(columns.get("spent", []), kind="stable")
    return {name: column[order] for name, column in columns.items()}, list(errors)
