"""R-SPLINE (Wang, Pasupathy and Schmeiser, 2013), on the integer lattice of grid indices.

It is a retrospective search: it solves one sample-path problem after another, each with more
replications than the last and each from the last one's answer. It finds a local optimum, and states
no bound on the optimality gap. The paper's procedures, here for a maximum, are:

    SPLINE: Solves one sample-path problem, by alternating SPLI and NE.
    SPLI: Line searches along the gradient that PLI gives.
    PLI: Piecewise-linear interpolation on the simplex of lattice points around a real point.
    NE: Neighbourhood enumeration, a look at the neighbours along the axes.

Symbols, for d free variables:
    m_k: The sample size, which is the replications of the k-th sample-path problem.
    b_k: About the most points that SPLINE may simulate on it.
    x_best: The best lattice point so far, as a grid index for each variable.
    gamma: The gradient of the interpolation, with an entry for each variable.
    s0, c: The first step of a line search, and the factor on each later one.
"""

import math

import numpy as np

from tuner.errors import InputError
from tuner.protocol import INFEASIBLE, Batch, Problem, Recommendation, Steps
from tuner.space import Array

# Small first problems move far at little cost, and leave precision to the later ones.
FIRST_SAMPLE_SIZE = 2  # m_1
FIRST_POINTS_PER_VARIABLE = 8  # b_1, for each variable
FIRST_STEP = 2.0  # s0, in steps of the grid
STEP_GROWTH = 2  # c
MOST_LINE_STEPS = 63  # by which a doubling step has left any grid
PERTURBATION = 0.3  # in steps of the grid; it moves x_best into the inside of one simplex
DEFAULT_BUDGET = 10_000  # evaluations


def rspline(
    problem: Problem, rng: np.random.Generator, growth: float = 1.1
) -> Steps[Recommendation]:
    """Search for a local optimum by R-SPLINE, under noise until the budget is spent.

    Args:
        problem: The problem. If it is exact, one sample-path problem is all that there is to solve.
        rng: The source of the perturbations.
        growth: The factor on m_k and b_k from one sample-path problem to the next.

    Raises:
        InputError: If `growth` is not from 1 to 100.
    """
    if not 1 <= growth <= 100:
        raise InputError(f"the option growth of rspline must be from 1 to 100, not {growth!r}")
    space = problem.space
    x_best = np.rint(space.index(problem.start))
    if problem.exact:
        m_k = 1
        b_k = math.inf
    else:
        m_k = problem.replications or FIRST_SAMPLE_SIZE
        b_k = FIRST_POINTS_PER_VARIABLE * len(x_best)
    # A budget of the user's is enforced through `problem.affords`.
    evaluations_left = math.inf if problem.budget else DEFAULT_BUDGET

    first_replication = 0
    while True:
        replications = range(first_replication, first_replication + m_k)
        sample_path = _SamplePathProblem(problem, x_best, replications, evaluations_left)
        try:
            yield from sample_path.spline(rng, b_k)
        except _BudgetSpentError:
            return Recommendation(space.at(sample_path.x_best), capped=True)
        x_best = sample_path.x_best
        if problem.exact or space.size == 1:
            return Recommendation(space.at(x_best))

        evaluations_left = sample_path.evaluations_left
        first_replication = replications.stop
        m_k = math.ceil(m_k * growth - 1e-9)  # so that rounding cannot lift a whole product
        b_k *= growth


class _BudgetSpentError(Exception):
    """The budget cannot pay for the next batch."""


class _SamplePathProblem:
    """The deterministic problem of maximising the mean over a fixed range of replications."""

    def __init__(
        self, problem: Problem, start: Array, replications: range, evaluations_left: float
    ) -> None:
        self.x_best = start
        self.evaluations_left = evaluations_left
        self._problem = problem
        self._replications = replications
        self._last_index = np.array(problem.space.shape) - 1
        self._unit_moves = np.eye(len(start))[self._last_index > 0]  # one for each free variable
        self._best_score = -math.inf
        self._known_scores: dict[bytes, float] = {}

    def spline(self, rng: np.random.Generator, b_k: float) -> Steps[None]:
        """SPLINE: alternate SPLI and NE until no neighbour is better, or b_k points are known."""
        yield from self._visit(self.x_best[None])
        if not len(self._unit_moves):
            return
        while True:
            yield from self._spli(rng, b_k)
            improved = yield from self._enumerate_neighbours()
            if not improved or len(self._known_scores) >= b_k:
                return

    def _spli(self, rng: np.random.Generator, b_k: float) -> Steps[None]:
        """SPLI: search along one gradient after another, while each search goes far."""
        while True:
            perturbation = rng.uniform(-PERTURBATION, PERTURBATION, len(self._unit_moves))
            gamma = yield from self._pli(self.x_best + perturbation @ self._unit_moves)
            if gamma is None or not gamma.any():
                return
            steps_tried = yield from self._line_search(gamma)
            if steps_tried <= 2 or len(self._known_scores) >= b_k:
                return

    def _pli(self, x: Array) -> Steps[Array | None]:
        """PLI: return gamma at a real point, or None if a vertex of its simplex is infeasible.

        The d + 1 vertices start at the floor of x. Each adds one more unit move, in the order of
        the decreasing fractional parts of x.
        """
        fractional_parts = x % 1
        order = np.argsort(-self._unit_moves @ fractional_parts)
        moves = self._unit_moves[order]
        offsets = np.cumsum([np.zeros(len(x)), *moves], axis=0)
        scores = yield from self._visit(np.floor(x) + offsets)
        if scores.min() <= INFEASIBLE:
            return None
        return np.asarray(np.diff(scores) @ moves)

    def _line_search(self, gamma: Array) -> Steps[int]:
        """Try ever longer steps along gamma until one fails, and return how many were tried."""
        origin = self.x_best
        first_step = FIRST_STEP * gamma / np.linalg.norm(gamma)
        for power in range(MOST_LINE_STEPS):
            score_before = self._best_score
            x = np.rint(origin + first_step * STEP_GROWTH**power)
            yield from self._visit(x[None])
            if self._best_score == score_before:
                return power + 1
        return MOST_LINE_STEPS

    def _enumerate_neighbours(self) -> Steps[bool]:
        """NE: visit the 2d neighbours of x_best, and return whether one was better."""
        score_before = self._best_score
        moves = np.vstack([self._unit_moves, -self._unit_moves])
        yield from self._visit(self.x_best + moves)
        return self._best_score != score_before

    def _visit(self, lattice_points: Array) -> Steps[Array]:
        """Return the points' scores, having made the best of them x_best if it is better.

        A point outside the space scores minus infinity.
        """
        lattice_points = lattice_points + 0.0  # so that -0.0 and 0.0 have the same key
        is_in_range = (lattice_points >= 0) & (lattice_points <= self._last_index)
        inside = lattice_points[is_in_range.all(axis=1)]
        new = [x for x in inside if x.tobytes() not in self._known_scores]
        if new:
            yield from self._simulate(new)

        scores = np.array([self._known_scores.get(x.tobytes(), -math.inf) for x in lattice_points])
        if scores.max() > self._best_score:
            self.x_best = lattice_points[scores.argmax()]
            self._best_score = scores.max()
        return scores

    def _simulate(self, lattice_points: list[Array]) -> Steps[None]:
        """Record the scores of new points, or raise `_BudgetSpentError`."""
        space = self._problem.space
        batch = Batch(space.at(lattice_points), self._replications, space.at(self.x_best))
        self.evaluations_left -= len(lattice_points) * len(self._replications)
        if self.evaluations_left < 0 or self._problem.affords(batch) < 1:
            raise _BudgetSpentError
        results = yield batch
        for x, score in zip(lattice_points, results.scores, strict=True):
            self._known_scores[x.tobytes()] = score
