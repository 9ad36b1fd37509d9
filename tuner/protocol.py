"""What passes between a strategy and the runner.

A strategy is a generator function, `strategy(problem, rng, **options)`. It yields a `Batch`, is
sent its `Results`, and returns the point that it recommends. It uses no clock, no I/O and no
randomness but `rng`, so that replaying it against stored results resumes it.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tuner.space import Array, Point, Space
from tuner.sums import Sum
from tuner.variables import Variable

INFEASIBLE = -1e100  # a score at or below this misses a constraint
FAILED = -(2.0**100)  # the value and the slack of a point that failed, or is not allowed
# The standard deviations by which an answer must meet a constraint. More would miss a target less
# often, and give up more of the objective.
FEASIBILITY_SDS = 2.0
RELATIVE_TIE = (
    1e-11  # exact values whose relative difference is less than this differ only by rounding
)


@dataclass(frozen=True)
class Batch:
    """A strategy's request to evaluate points, all on the same replications.

    The points share common random numbers within each replication. An evaluation that was paid for
    once costs no budget again.

    Attributes:
        points: The points, as tuples or as an array of shape (points, variables).
        replications: The replications to run, such as `range(10)`. By default there are as many
            as `Problem.replications`, or one.
        best: What the strategy would recommend if it were stopped now. By default that is the
            point with the best score so far.
        standing: The bound on the optimality gap so far and the tolerance, for the progress bar.
        spare: Gives so many points that are worth evaluating, these included, for workers that
            would otherwise wait. Their results come through `Problem.unasked`.

    Example:
        >>> import tuner
        >>> def better_end(problem, rng):
        ...     ends = [(0,), (9,)]
        ...     results = yield tuner.Batch(ends)
        ...     return ends[results.scores.argmax()]
        >>> tuner.maximize(lambda x: x, {"x": (0, 9)}, strategy=better_end).point
        {'x': 9}
    """

    points: ArrayLike
    replications: range | None = None
    best: ArrayLike | None = None
    standing: tuple[float, float] | None = None
    spare: Callable[[int], Array] | None = None


class ByBlock(NamedTuple):
    """What each block of variables adds to the results, by point, replication and block.

    Attributes:
        parts: Its part of the value, below 0, which would be perfect. They sum to the value, but
            for a constant.
        drivers: The quantities through which it affects the other blocks, along a last axis.
        slack: Its part of the slack of each constraint that no block owns, along a last axis.
    """

    parts: Array
    drivers: Array
    slack: Array


@dataclass(frozen=True)
class Blocks:
    """Knowledge that the variables fall into B blocks of D each, in order, that interact weakly.

    Attributes:
        directions: The change in a block's variables (columns) for a unit of each of its
            coordinates (rows): (D, D). Coordinates are chosen to be tuned well one at a time.
        offsets: What to add to each coordinate so that equal ratios are equal steps: (B, D).
        owners: For each constraint, the block that it is about, or None if it is on a total.
        far: For a point, rows of others of a quite different kind. A block may take any by itself.
        smooth: Whether the value is smooth in them. If it may jump, no `LocalBound` is claimed.
    """

    directions: Array
    offsets: Array
    owners: tuple[int | None, ...]
    far: Callable[[Array], Array]
    smooth: bool = True

    @property
    def shared_constraints(self) -> list[int]:
        """The indices of the constraints that no block owns."""
        return [index for index, owner in enumerate(self.owners) if owner is None]


@dataclass(frozen=True)
class Moves:
    """Knowledge of how to move among variables that are tuned badly one at a time.

    Each function takes a point, and gives rows that need not lie in the space.

    Attributes:
        starts: Other points at which a search might begin.
        directions: Changes of a length that is worth trying, with the broadest first. Each keeps
            its place in the list from point to point.
        far: Points of a quite different kind, which small steps would not reach.
    """

    starts: Callable[[Array], Array]
    directions: Callable[[Array], Array]
    far: Callable[[Array], Array]


class Policies(NamedTuple):
    """The policies of each design. Each function takes a design.

    Attributes:
        problem: Gives the problem of finding its best policy.
        guess: Gives a good policy by a rule of thumb, at less cost.
        are_all: Tells whether the space of that problem holds every policy that could be best.
    """

    problem: "Callable[[Point], Problem]"
    guess: Callable[[Point], Point]
    are_all: Callable[[Point], bool]


@dataclass(frozen=True)
class Designs:
    """Knowledge that the first variables of a point are a *design*: a few discrete choices.

    Attributes:
        space: Those variables alone. Its `where` tells which designs are valid.
        sums: The limits on their sums.
        listed: Gives every design that keeps the sums, or None if they are too many.
        best_case: Gives upper bounds on the value and the slack of each of some designs, as results
            of one replication, with no simulation.
        inner: The policies of each design, if a point has further variables.
        simpler: Gives valid designs that would be preferred to one if they were as good, with the
            most preferred first. No chain of such steps comes back to its start.
    """

    space: Space
    sums: tuple[Sum, ...]
    listed: Callable[[], Array | None]
    best_case: "Callable[[Array], Results]"
    inner: Policies | None = None
    simpler: Callable[[Point], Array] = lambda design: np.zeros((0, len(design)))


class Unasked(NamedTuple):
    """A result that the strategy did not ask for: one from before the run, or from a spare worker.

    Attributes:
        points: One row, which holds the point.
        replications: Those that it is the mean of.
        results: That mean, as the results of one replication.
    """

    points: Array
    replications: range
    results: "Results"


class WiderTolerance(NamedTuple):
    """What a search may settle for, once its tolerance has proved dear.

    Attributes:
        tolerance: A function from the best value to the optimality gap that is then accepted.
        share: The share of the search's work that may go on reaching the usual tolerance.
        used: Gives the share of the work that is used, once any batches that it is given are paid
            for. A strategy sets it when it begins.
    """

    tolerance: Callable[[float], float]
    share: float
    used: Callable[..., float] = lambda *batches: 0.0


class NeighbourBound(NamedTuple):
    """The most that a design one move away is better than the answer.

    Attributes:
        within: That gain.
        designs: The number of such designs.
    """

    within: float
    designs: int


class LocalBound(NamedTuple):
    """The most that a change to any one block can gain, while its coordinates stay in a range.

    Attributes:
        within: That gain.
        low: The least of each coordinate of each block: (B, D).
        high: The greatest.
    """

    within: float
    low: Array
    high: Array


class WindowBound(NamedTuple):
    """The most that any point of a *window*, a lattice around the answer, is better than it.

    Attributes:
        within: That gain.
        variables: The values that each variable has in the window, which holds all their mixes.
    """

    within: float
    variables: tuple[Variable, ...]


@dataclass(frozen=True)
class Results:
    """The answer to a `Batch`, with a row for each of its points. Higher is always better.

    A point that failed, or that `where` refuses, has the lowest value and score.

    Attributes:
        values: The objective, of shape (points, replications).
        slack: The constraint slack, of shape (points, replications, constraints). It is relative
            to the target, and negative where that is missed.
        beyond: Upper bounds on the results of all points further along `Bounds.tail_variable`, if
            the model gives them.
        terms: The value less its ceiling, split into the terms of `Bounds.terms`, of shape
            (points, replications, terms), if the model gives them.
        by_block: What each block of variables adds, if the problem has `blocks`.

    Example:
        >>> import numpy as np
        >>> import tuner
        >>> values = np.array([[1.0, 3.0], [5.0, 7.0]])
        >>> slack = np.array([[[0.1], [0.1]], [[-0.2], [-0.2]]])  # the second point misses
        >>> results = tuner.Results(values, slack)
        >>> results.means.tolist()
        [2.0, 6.0]
        >>> int(results.scores.argmax())
        0
    """

    values: Array
    slack: Array
    beyond: "Results | None" = None
    terms: Array | None = None
    by_block: ByBlock | None = None

    @property
    def means(self) -> Array:
        """The mean value of each point over the replications."""
        return np.asarray(self.values.mean(axis=1))

    @property
    def scores(self) -> Array:
        """What to maximise: each point's mean, but far below all means if it misses a target."""
        return feasibility_first_scores(self.means, self.slack.mean(axis=1))


def feasibility_first_scores(means: Array, slack: Array) -> Array:
    """Combine means and constraint slack into one score for each point.

    A feasible point scores its mean. All others score at most `INFEASIBLE`: the nearest miss is
    the highest of them, and a point that failed is the lowest.

    Args:
        means: The mean values, of shape (points,).
        slack: The slack of each constraint, of shape (points, constraints).
    """
    worst_violation = -slack.min(axis=-1, initial=0.0)
    violation = np.where(means == FAILED, -FAILED, worst_violation)
    return np.where(violation > 0, INFEASIBLE * (1 + violation), means)


def first_best_index(scores: Array, tie: float = RELATIVE_TIE) -> int:
    """Return the index of the first score that is within the fraction `tie` of the largest."""
    largest = scores.max()
    ties_with_largest = scores >= largest - tie * abs(largest)
    return int(np.argmax(ties_with_largest))


@dataclass(frozen=True)
class Recommendation:
    """A strategy's answer with what it can vouch for. It may return this in place of a point.

    Attributes:
        point: The recommended point.
        within: A bound on the optimality gap: no point earns more than this beyond the
            recommended one. None claims nothing.
        capped: Whether the budget or the cap on work came before the tolerance was reached.
        local: A weaker claim than `within`, about changes to one block of variables.
        window: Another weaker claim, about the points of a lattice around the recommended one.
        neighbours: A third, about the designs that are one move from the recommended one.
        weighs_chances: Whether a model judged the constraints on outputs of 0 or 1. The point then
            stands even if its own few results miss one.

    Example:
        >>> import tuner
        >>> def try_all(problem, rng):
        ...     points = problem.space.grid()
        ...     results = yield tuner.Batch(points)
        ...     return tuner.Recommendation(points[results.scores.argmax()], within=0.0)
        >>> tuner.maximize(lambda x: x, {"x": (0, 9)}, strategy=try_all).within
        0.0
    """

    point: ArrayLike
    within: float | None = None
    capped: bool = False
    local: LocalBound | None = None
    window: WindowBound | None = None
    neighbours: NeighbourBound | None = None
    weighs_chances: bool = False


@dataclass(frozen=True)
class Bounds:
    """Upper bounds and monotonicity, by which branch and bound covers a space without visiting it.

    Under noise, `terms` and `slack_trends` let a few corners stand for a whole box of points.

    Attributes:
        ceiling_variable: The name of the variable that `ceiling` is a function of.
        ceiling: Gives an upper bound on the value of any point at which that variable is at least
            the argument.
        tail_variable: The name of the variable along which `Results.beyond` bounds the results.
        terms: By term of `Results.terms` and by variable: 1 if the term rises with the variable,
            -1 if it falls, and 0 where it is only known not to be positive.
        slack_trends: By constraint and by variable: 1 if the slack rises with the variable, -1 if
            it falls, and 0 where that is not known.
        later_terms_vanish: Whether every term but the first is 0 where the tail variable is 0.
    """

    ceiling_variable: str
    ceiling: Callable[[float], float]
    tail_variable: str
    terms: tuple[tuple[int, ...], ...] = ()
    slack_trends: tuple[tuple[int, ...], ...] = ()
    later_terms_vanish: bool = False


class RareEventAllowance(NamedTuple):
    """How far rare events that the replications may have missed can move a mean.

    Attributes:
        bias: The effect of the events that the replications probably did miss.
        scatter: The effect of the events that they miss only by chance.
    """

    bias: float
    scatter: float


NO_ALLOWANCE = RareEventAllowance(0.0, 0.0)


class RareEventModel:
    """What is known of events that replications seldom draw. By default, nothing is."""

    def allowance(self, point: Point, replications: int, risk: float) -> RareEventAllowance:
        """Bound the effect of the events that so many replications may have missed.

        The bound is on what they take from the point's value, or add to a rival's paired
        difference from it. It may fail with the chance `risk`.
        """
        return NO_ALLOWANCE

    def hedged(self, point: Point, replications: int, risk: float) -> Point:
        """Add to a point what pays against the events that so many replications may miss."""
        return point


@dataclass(frozen=True)
class Problem:
    """All that a strategy is told about what it searches. It is the strategy's first argument.

    Attributes:
        space: The variables and their values.
        start: The point to start from.
        exact: Whether the objective is free of noise.
        tolerance: Gives the optimality gap that is acceptable, from the best value found.
        confidence: The probability with which a claimed bound must hold under noise.
        budget: The most evaluations, or None if the user set none.
        replications: The replications of each point, or of a first stage, if the user set them.
        informed: Whether the start is thought to be near the optimum.
        modelled: Whether theory chose the ranges, so that local search and ranking and selection
            do well.
        fast: Whether thousands of evaluations take only moments.
        bounds: What a model knows of points that were not evaluated, if anything.
        rare_loss: How far one rare event can move the value of a replication.
        affords: Takes batches, and gives how many times over the remaining budget, or the cap on
            work, could pay for them.
        tie: The relative difference below which exact values count as equal. It is 0 for a black
            box, any of whose digits may be meant.
        rare_events: What is known of events that replications seldom draw.
        blocks: How the variables fall into blocks, such as the products of a line, if they do.
        jumps: Given only if the value may jump, or has no known trends. For rows of points, it
            gives rows of others near them at which a jump is expected, which may be none.
        moves: The directions in which coupled variables should move together, if they are known.
        designs: What is known of the designs, if the first variables are one.
        wider: A wider tolerance, for which a search may settle after a share of its work.
        spent: Gives the evaluations that the search has been charged so far.
        unasked: Gives all the results so far that the strategy did not ask for, oldest first.

    Example:
        >>> import tuner
        >>> def stay(problem, rng):
        ...     print(problem.space.names, problem.start, problem.exact, problem.budget)
        ...     yield tuner.Batch([problem.start])
        ...     return problem.start
        >>> space = tuner.Space.of({"x": (0, 8)})
        >>> problem = tuner.Problem(space, space.middle(), True, lambda best: 0.01, budget=20)
        >>> first_batch = next(stay(problem, None))
        ('x',) (4,) True 20
    """

    space: Space
    start: Point
    exact: bool
    tolerance: Callable[[float], float]
    confidence: float = 0.95
    budget: int | None = None
    replications: int | None = None
    informed: bool = False
    modelled: bool = False
    fast: bool = False
    bounds: Bounds | None = None
    rare_loss: float = 0.0
    affords: Callable[..., float] = lambda *batches: math.inf
    tie: float = RELATIVE_TIE
    rare_events: RareEventModel = field(default_factory=RareEventModel)
    blocks: Blocks | None = None
    jumps: Callable[[Array], Array] | None = None
    moves: Moves | None = None
    designs: Designs | None = None
    wider: WiderTolerance | None = None
    spent: Callable[[], int] = int
    unasked: Callable[[], Sequence[Unasked]] = tuple


T = TypeVar("T")
Steps: TypeAlias = Generator[Batch, Results, T]  # a strategy, or a part of one, that returns a T
Strategy: TypeAlias = Callable[..., Steps[Recommendation | ArrayLike | None]]
