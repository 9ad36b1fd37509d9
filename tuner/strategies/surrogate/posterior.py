"""Where the best point may be, by models of the value and of each constraint."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tuner.protocol import INFEASIBLE, SURE, ranked
from tuner.space import Array

Rows = NDArray[np.intp]

DRAWS = 48
WARY = 0.5  # standard deviations taken off a value, since a model overshoots where it has no data


@dataclass(frozen=True)
class Posterior:
    """Of some candidates."""

    points: Array
    mean: Array
    covariance: Array
    rooms: Array  # by point and constraint
    doubts: Array  # their standard deviations
    noise: float  # the variance of one replication
    path_share: float  # of that, what only more replications average out, and not more points
    tried: NDArray[np.bool_]
    rng: np.random.Generator

    def scores(self, sure: float = SURE, wary: float = WARY) -> Array:
        return ranked(
            self.mean - wary * np.sqrt(abs(self.covariance.diagonal())),
            self.rooms - sure * self.doubts,
        )

    @cached_property
    def best(self) -> int:
        return int(self.scores().argmax())

    @cached_property
    def _draws(self) -> Array:
        """Scores by draw and point."""
        from scipy.linalg import lapack

        root, failed = lapack.dpotrf(self.covariance, lower=True)
        if failed:
            scales, axes = np.linalg.eigh(self.covariance)
            root = axes * np.sqrt(np.maximum(scales, 0))
        values = self.mean + self.rng.standard_normal((DRAWS, len(root))) @ root.T
        shifts = self.rng.standard_normal((DRAWS, 1, self.rooms.shape[1]))
        return ranked(values, self.rooms + shifts * self.doubts)

    @cached_property
    def winners(self) -> Rows:
        """The best point of each draw: Thompson's sample."""
        return np.asarray(self._draws.argmax(axis=1))

    @cached_property
    def favourites(self) -> Rows:
        """The best point, and then those that win most often."""
        rows, wins = np.unique(self.winners, return_counts=True)
        rows = rows[np.lexsort((-self.mean[rows], -wins))]
        return np.append(self.best, rows[rows != self.best])

    @property
    def regret(self) -> float:
        """What the best point is unlikely to lose. A model's opinion, and so never reported."""
        losses = self._draws.max(axis=1) - self._draws[:, self.best]
        return float(np.quantile(np.minimum(losses, -INFEASIBLE), 0.9))

    def informative(self, chosen: list[int], count: int, replications: int) -> list[int]:
        """These, and then those that would best tell the winners from the best point."""
        noise, spread = self.noise / replications, self.covariance
        variances, rivals, best = spread.diagonal().copy(), self.winners, self.best
        apart = variances[rivals] + variances[best] - 2 * spread[rivals, best]
        links = (spread[rivals] - spread[best]) / np.sqrt(np.maximum(apart, 1e-300))[:, None]
        chosen, learnt = list(chosen), np.zeros((0, len(spread)))
        for k in range(min(count, len(spread))):
            if k == len(chosen):
                worth = (links**2).sum(axis=0) / (np.maximum(variances, 0) + noise)
                worth[chosen] = -1
                chosen.append(int(worth.argmax()))
            row = chosen[k]
            scale = np.sqrt(max(variances[row], 0) + noise)
            change = (spread[row] - learnt[:, row] @ learnt) / scale
            links -= np.outer(links[:, row] / scale, change)
            variances, learnt = variances - change**2, np.vstack([learnt, change])
        return chosen
