"""Trying far alternatives, such as making a product to order, which small steps would not reach.

Each alternative is tried on all the blocks at once, and on each of a few groups of them. A trial is
judged in two ways. The whole value says what it really gains, but not which of its blocks gained.
Each block's own part, with its drivers at their prices, says that, but only roughly, since the
prices hold for small changes. The points that either way finds promising are then compared afresh.

In the shapes, N is the number of points, R of replications, B of blocks, F of drivers and J of
constraints.
"""

import math

import numpy as np

from tuner.protocol import Blocks, Results
from tuner.space import Array
from tuner.strategies.decomposition.neighbourhood import Indices, Neighbourhood

GROUPS = 6  # more tell the blocks apart better, and each costs a trial of every alternative
BEST_TRIALS = 3  # that are compared afresh
MIXES = 5  # of the blocks' own best alternatives, from one block to all, that are compared afresh
PENALTY = 3.0  # for a missed constraint, in multiples of what its slack was seen to cost


class JumpTrials:
    """The trials round one point.

    Attributes:
        points: The point itself, and then each trial.
    """

    def __init__(self, near: Neighbourhood, blocks: Blocks, costs: Array) -> None:
        """Lay the trials out. Blocks are dealt into groups by their `costs`, so large ones part."""
        self._near = near
        self._blocks = blocks
        self._alternatives = np.vstack([near.centre, near.snapped(blocks.far(near.centre))])
        groups = _ranks(costs) % GROUPS
        movers = [groups == group for group in np.unique(groups)]
        movers.append(np.ones(len(costs), bool))
        # For each trial, the row of the alternatives that each block takes; row 0 is to stay.
        self._choices = [row * own for row in range(1, len(self._alternatives)) for own in movers]
        trials = [near.mixed(self._alternatives, choices) for choices in self._choices]
        self.points = np.array([near.centre, *trials])

    def promising(self, results: Results, prices: Array, penalties: Array) -> list[Array]:
        """Return the points that may be better, given the results of `points`.

        Args:
            results: Those results.
            prices: What each block's drivers are worth to the others: (B, F).
            penalties: The cost of a unit of each constraint's shortfall: (J,).
        """
        shortfall = np.maximum(-results.slack.mean(axis=1), 0.0) * penalties
        whole_gains = _sure_gains(results.values - shortfall.sum(axis=-1, keepdims=True))
        best = np.argsort(-whole_gains, kind="stable")[:BEST_TRIALS]
        found = [self.points[1 + trial] for trial in best if whole_gains[trial] > 0]
        own_gains = _sure_gains(self._worth(results, prices, penalties, shortfall))
        return found + self._mixes(own_gains)

    def _worth(self, results: Results, prices: Array, penalties: Array, shortfall: Array) -> Array:
        """What each block is worth to the whole, at each point: (N, R, B)."""
        assert results.by_block
        parts, drivers, shared_slack = results.by_block
        worth = parts + (drivers * prices).sum(axis=-1)
        # A constraint on a total is priced at what its slack costs, and one of a block is kept.
        worth += shared_slack @ (penalties[self._blocks.shared_constraints] / PENALTY)
        for constraint, owner in enumerate(self._blocks.owners):
            if owner is not None:
                worth[..., owner] -= shortfall[:, constraint, None]
        return np.asarray(worth)

    def _mixes(self, own_gains: Array) -> list[Array]:
        """Points in which the blocks that gain most each take their own best alternative.

        Blocks that give up the same capacity gain less together, so fewer of them are tried too.
        """
        blocks = np.arange(own_gains.shape[-1])
        by_alternative = np.zeros((len(self._alternatives), len(blocks)))
        for choices, gains in zip(self._choices, own_gains, strict=True):
            if len(blocks) == 1 or not choices.all():
                by_alternative[choices, blocks] = gains * (choices > 0)
        best = by_alternative.argmax(axis=0)
        if not best.any():
            return []
        ranks = _ranks(by_alternative.max(axis=0))
        counts = np.unique(np.geomspace(1, np.count_nonzero(best), MIXES).round())
        return [self._near.mixed(self._alternatives, best * (ranks < count)) for count in counts]


def _ranks(values: Array) -> Indices:
    """The rank of each value, with 0 for the largest."""
    return np.argsort(np.argsort(-values, kind="stable"))


def _sure_gains(values: Array) -> Array:
    """Each later point's paired gain over the first, less two standard errors."""
    gains = values[1:] - values[0]
    standard_errors = gains.std(axis=1, ddof=1) / math.sqrt(gains.shape[1])
    return np.asarray(gains.mean(axis=1) - 2 * standard_errors)
