"""What a search by models has seen: for each point of each batch, its mean outputs."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from tuner.protocol import FAILED, Results
from tuner.space import Array, Mask


@dataclass(frozen=True)
class Observations:
    points: Array
    first: Array  # replication
    stop: Array
    values: Array
    rooms: Array  # by point and constraint

    @classmethod
    def of(cls, points: ArrayLike, replications: range, results: Results) -> "Observations":
        ends = (
            np.full(len(results.values), float(x)) for x in (replications[0], replications.stop)
        )
        first, stop = ends
        return cls(np.array(points, float), first, stop, results.means, results.slack.mean(axis=1))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: ArrayLike | slice) -> "Observations":
        return Observations(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, more: "Observations") -> "Observations":
        pairs = ((getattr(self, x.name), getattr(more, x.name)) for x in fields(self))
        return Observations(*map(np.concatenate, pairs))

    @property
    def failed(self) -> Mask:
        return np.asarray(self.values == FAILED)

    @property
    def two_valued(self) -> Mask:
        """By constraint: whether single replications have only ever said yes or no."""
        return np.array([0 < len(np.unique(x)) <= 2 for x in self._single.T], bool)

    @property
    def borderline_noise(self) -> Array:
        """By constraint: the variance of a yes or no that is just at its limit, or else 0."""
        yes, no = self._single.max(axis=0, initial=0), self._single.min(axis=0, initial=0)
        return np.where(self.two_valued, -yes * no, 0)

    @property
    def _single(self) -> Array:
        return np.asarray(self.rooms[(self.counts == 1) & ~self.failed])

    @property
    def counts(self) -> Array:
        return self.stop - self.first
