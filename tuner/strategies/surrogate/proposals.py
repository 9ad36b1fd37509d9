"""New points near good ones, by the moves of evolutionary searches."""

import numpy as np

from tuner.engine.cache import identities
from tuner.space import Array, Space

SHORTEST, LONGEST = 0.01, 0.5  # of a move, as a share of the frame
BEYOND = 0.25  # how far past the frame a move may go


def distinct(points: Array) -> Array:
    """In the order in which they first come."""
    firsts = {key: k for k, key in reversed(list(enumerate(identities(points))))}
    return points[sorted(firsts.values())]


class Proposals:
    """Within a frame, given as the lowest and highest share of each variable."""

    def __init__(self, space: Space, rng: np.random.Generator, low: Array, high: Array) -> None:
        self._space, self._rng, self._width = space, rng, high - low
        self._low, self._high = low - BEYOND * self._width, high + BEYOND * self._width
        self._unordered = np.array([not v.ordered for v in space.variables])
        self._step = np.array([0 if v.continuous else 1 / v.count for v in space.variables])

    def near(self, parents: Array, others: Array, count: int) -> Array:
        """Earlier parents breed more. Differences between `others` show the lie of a valley."""
        rng, space = self._rng, self._space
        count *= 3 if space.where else 1
        chosen = parents[(len(parents) * rng.random(count) ** 2).astype(int)]
        x, pool, size = space.shares(chosen), space.shares(others), parents.shape[1]
        a, b = pool[rng.integers(len(pool), size=(2, count))]
        one = np.arange(size) == rng.integers(size, size=(count, 1))
        some = one | (rng.random((count, size)) < rng.choice((0.1, 0.4, 1), (count, 1)))
        reach = SHORTEST * (LONGEST / SHORTEST) ** rng.random((count, 1))
        steps = np.maximum(reach * self._width, 0.7 * self._step) * rng.standard_normal(x.shape)
        anywhere = rng.uniform(np.maximum(self._low, 0), np.minimum(self._high, 1), x.shape)
        along = x + (a - b) * np.where(rng.random((count, 1)) < 0.2, 1, 2 * reach)
        mixed = rng.standard_normal((count, len(pool))) @ (pool - pool.mean(axis=0))
        moves = [
            np.where(self._unordered, x, x + 4 * reach * mixed / np.sqrt(len(pool))),
            np.where(some, np.where(self._unordered, np.where(one, anywhere, x), x + steps), x),
            np.where(one, anywhere, x),
            np.where(self._unordered, x, along),
            np.where(rng.random(x.shape) < 0.3, a, x),
        ]
        kinds = rng.choice(len(moves), (count, 1), p=(0.25, 0.35, 0.15, 0.18, 0.07))
        points = space.at_shares(np.clip(np.choose(kinds, moves), self._low, self._high))
        if space.where:
            points[::3] = space.shifted(rng, chosen[::3], float(self._width.mean()) / 4)
        return self.allowed(points)[: count // 3 if space.where else count]

    def blends(self, ranked: Array) -> Array:
        """The means of the first few, and those carried further from the last."""
        x = self._space.shares(ranked)
        means = np.cumsum(x, axis=0)[1:] / np.arange(2, len(x) + 1)[:, None]
        blends = np.where(self._unordered, x[0], np.vstack([means, 2 * means - x[-1]]))
        return self.allowed(self._space.at_shares(np.clip(blends, self._low, self._high)))

    def anywhere(self, count: int) -> Array:
        shares = self._rng.random((count, len(self._low)))
        return self.allowed(self._space.at_shares(shares))

    def allowed(self, points: Array) -> Array:
        points = distinct(points)
        return points[self._space.allows(points)]
