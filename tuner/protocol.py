"""What passes between a strategy and the runner.

A strategy is a generator function, `strategy(problem, rng, **options)`. It yields a `Batch`, is
sent its `Results`, and returns the point that it recommends. It uses no clock, no I/O and no
randomness but `rng`, so that replaying it against stored results resumes it.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tuner.space import Array, Point, Space

INFEASIBLE = -1e100  # a score at or below this misses a constraint
FAILED = -(2.0**100)  # the value and the slack of a point that failed, or is not allowed
SURE = 2.0  # standard deviations by which an answer must meet a constraint
TIE = 1e-11  # relative: exact values that differ by less differ by rounding


@dataclass(frozen=True)
class Batch:
    """Points to evaluate, all on the same replications. What was paid for once is free.

    Without `replications` they get the problem's, or one. `best` is what the strategy would
    recommend if it were stopped now.
    """

    points: ArrayLike
    replications: range | None = None
    best: ArrayLike | None = None
    standing: tuple[float, float] | None = None  # its bound so far and the tolerance, to be shown


@dataclass(frozen=True)
class Results:
    """The answer to a batch, with a row for each of its points."""

    values: Array  # by point and replication
    slack: Array  # by point, replication and constraint: relative, and negative where missed
    beyond: "Results | None" = None  # at best, for all points further along `Bounds.deepens`
    terms: Array | None = None  # by point, replication and term: the value less its ceiling

    @property
    def means(self) -> Array:
        return np.asarray(self.values.mean(axis=1))

    @property
    def scores(self) -> Array:
        """What to maximise: the mean where the constraints are met, then the nearest miss."""
        return ranked(self.means, self.slack.mean(axis=1))


def ranked(means: Array, slack: Array) -> Array:
    shortfall = np.where(means == FAILED, -FAILED, -slack.min(axis=-1, initial=0.0))
    return np.where(shortfall > 0, INFEASIBLE * (1 + shortfall), means)


def first_best(scores: Array, tie: float = TIE) -> int:
    """The first score that only rounding, by the share `tie`, keeps from being the largest."""
    top = scores.max()
    return int(np.argmax(scores >= top - tie * abs(top)))


@dataclass(frozen=True)
class Recommendation:
    """A point, with the most that any other can earn beyond it if the strategy can vouch for that.

    `capped` says that the budget or the cap on work came before the tolerance.
    """

    point: ArrayLike
    within: float | None = None
    capped: bool = False


@dataclass(frozen=True)
class Bounds:
    """Knowledge that lets a search cover the whole space without visiting it."""

    widens: str
    ceiling: Callable[[float], float]  # the most that a point can be worth from this `widens` up
    deepens: str  # the variable of `Results.beyond`
    # Whether each term, and the room under each constraint, rises (1) or falls (-1) with each
    # variable. Under noise that lets a few corners stand for a whole box of points.
    terms: tuple[tuple[int, ...], ...] = ()  # 0 where it is only known not to be positive
    rooms: tuple[tuple[int, ...], ...] = ()  # 0 where it is not known


class Allowance(NamedTuple):
    """How far events that the replications may have missed can move a mean."""

    bias: float  # from those that they probably did miss
    scatter: float  # from those that they miss only by bad luck


NOTHING_UNSEEN = Allowance(0.0, 0.0)


class RareEventModel:
    """What is known of events that replications seldom draw. By default, nothing is."""

    def unseen(self, point: Point, replications: int, risk: float) -> Allowance:
        """Bound what the missed events take from a point's value, or add to a rival's lead over it.

        The bound may fail with the chance `risk`.
        """
        return NOTHING_UNSEEN

    def hedged(self, point: Point, replications: int, risk: float) -> Point:
        """Add to a point what pays against the events that so many replications may miss."""
        return point


@dataclass(frozen=True)
class Problem:
    """All that a strategy is told."""

    space: Space
    start: Point
    exact: bool
    tolerance: Callable[[float], float]  # what may be left unearned, given the best value found
    confidence: float = 0.95
    budget: int | None = None
    replications: int | None = None
    informed: bool = False  # whether the start is thought to be near the best
    modelled: bool = False  # whether theory chose its ranges, so that climbing and racing do well
    fast: bool = False  # whether thousands of evaluations take only moments
    bounds: Bounds | None = None
    rare_loss: float = 0.0  # how far one rare event can move the value of a replication
    # How many times over the remaining budget, or cap on work, could pay for these batches.
    affords: Callable[..., float] = lambda *batches: math.inf
    tie: float = TIE  # 0 for a black box, any of whose digits may be meant
    rare_events: RareEventModel = field(default_factory=RareEventModel)


T = TypeVar("T")
Steps: TypeAlias = Generator[Batch, Results, T]
Strategy: TypeAlias = Callable[..., Steps[Recommendation | ArrayLike | None]]
