"""What a Bayesian optimisation has seen: the mean outputs of each point of each batch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tuner.protocol import FAILED, Results
from tuner.space import Array, Mask


@dataclass(frozen=True)
class Observations:
    """A table with a row for each time that a point was simulated on a range of replications.

    Indexing selects rows, as with an array, and `+` joins two tables. The ranges are kept because
    rows that share replications share random numbers.

    Attributes:
        points: The points, with the shape (rows, variables). One may come in several rows.
        first: The first replication of each row.
        stop: One past its last replication.
        values: The mean value of each row, or `FAILED`.
        slack: The mean slack, with the shape (rows, constraints). It is negative for a miss.
    """

    points: Array
    first: Array
    stop: Array
    values: Array
    slack: Array

    @classmethod
    def of(cls, points: ArrayLike, replications: range, results: Results) -> "Observations":
        """Return the observations of one batch, from its points, replications and results."""
        row_count = len(results.values)
        return cls(
            points=np.array(points, float),
            first=np.full(row_count, float(replications[0])),
            stop=np.full(row_count, float(replications.stop)),
            values=results.means,
            slack=results.slack.mean(axis=1),
        )

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.values)

    def __getitem__(self, rows: NDArray[Any] | slice) -> "Observations":
        """Return the rows that a slice, a mask or an array of indices selects."""
        return Observations(*(column[rows] for column in self._columns))

    def __add__(self, more: "Observations") -> "Observations":
        """Return these rows followed by those of `more`."""
        return Observations.joined([self, more])

    @staticmethod
    def joined(tables: "list[Observations]") -> "Observations":
        """Return the rows of several tables, in order."""
        columns = zip(*(table._columns for table in tables), strict=True)
        return Observations(*map(np.concatenate, columns))

    @property
    def _columns(self) -> tuple[Array, ...]:
        return self.points, self.first, self.stop, self.values, self.slack

    @property
    def scores(self) -> Array:
        """The score of each row, going by its own means and no model."""
        return Results(self.values[:, None], self.slack[:, None]).scores

    @property
    def best_point(self) -> Array:
        """The point of the row with the best score."""
        return np.asarray(self.points[self.scores.argmax()])

    def mean_slack_at(self, point: Array) -> Array:
        """Return each constraint's mean slack in all the rows of a point, or 0 if it has none."""
        rows = self[(self.points == point).all(axis=1)]
        return np.asarray(rows.counts @ rows.slack / max(1.0, rows.counts.sum()))

    @property
    def counts(self) -> Array:
        """The number of replications in each row."""
        return self.stop - self.first

    @property
    def failed(self) -> Mask:
        """Whether the evaluation of each row failed."""
        return np.asarray(self.values == FAILED)

    @cached_property
    def is_binary(self) -> Mask:
        """For each constraint, whether it seems to be on a yes or no, such as "was it late?".

        That is so if rows of a single replication have shown just one or two values of its slack.
        """
        value_counts = [len(np.unique(slack)) for slack in self._single_replication_slack.T]
        return np.array([0 < count <= 2 for count in value_counts], bool)

    @property
    def borderline_noise(self) -> Array:
        """For each binary constraint, the variance of its slack where it is only just met.

        A slack that takes the values high > 0 and low < 0, and has the mean 0, has the variance
        -high × low. For any other constraint the entry is 0.
        """
        low, high = self.slack_ends
        return np.where(self.is_binary, -high * low, 0)

    @property
    def slack_ends(self) -> Array:
        """The lowest and the highest slack of a single replication, or 0: (2, constraints)."""
        slack = self._single_replication_slack
        return np.array([slack.min(axis=0, initial=0), slack.max(axis=0, initial=0)])

    @property
    def _single_replication_slack(self) -> Array:
        is_usable = (self.counts == 1) & ~self.failed
        return np.asarray(self.slack[is_usable])
