"""R-SPLINE (Wang, Pasupathy and Schmeiser, 2013), on the places of the grid.

It solves one sample path after another, each longer than the last, from the last answer. On each
it alternates a line search along the gradient of a piecewise-linear interpolation (SPLI) with a
look at the neighbours along the axes (NE). It finds a local optimum, and vouches for nothing.
"""

import math

import numpy as np

from tuner.errors import InputError
from tuner.protocol import INFEASIBLE, Batch, Problem, Recommendation, Steps
from tuner.space import Array

FIRST_SAMPLE, FIRST_LIMIT = 2, 8  # replications; points for each variable, on one sample path
FIRST_STEP, PERTURBATION = 2.0, 0.3  # in steps of the grid
WITHOUT_BUDGET = 10_000


class _SpentError(Exception):
    pass


class _Path:
    """One sample path, and the best place on it so far."""

    def __init__(self, problem: Problem, here: Array, replications: range, left: float) -> None:
        self._problem, self._replications, self.left = problem, replications, left
        self._top = np.array(problem.space.shape) - 1
        self._axes = np.eye(len(here))[self._top > 0]
        self.here, self._score = here, -math.inf
        self._known: dict[bytes, float] = {}

    def spline(self, rng: np.random.Generator, limit: float) -> Steps[None]:
        yield from self._try(self.here[None])
        while len(self._axes):
            while (yield from self._spli(rng)) and len(self._known) < limit:
                pass
            before = self._score
            yield from self._try(self.here + np.vstack([self._axes, -self._axes]))
            if self._score == before or len(self._known) >= limit:
                return

    def _spli(self, rng: np.random.Generator) -> Steps[bool]:
        """Whether the line search went far enough to be worth another gradient."""
        x = self.here + rng.uniform(-PERTURBATION, PERTURBATION, len(self._axes)) @ self._axes
        order = self._axes[np.argsort(-self._axes @ (x % 1))]
        scores = yield from self._try(np.floor(x) + np.cumsum([0 * x, *order], axis=0))
        if scores.min() <= INFEASIBLE or not (gradient := np.diff(scores) @ order).any():
            return False
        origin, step = self.here, FIRST_STEP * gradient / np.linalg.norm(gradient)
        for trials in range(1, 64):
            before = self._score
            yield from self._try(np.rint(origin + step * 2 ** (trials - 1))[None])
            if self._score == before:
                break
        return trials > 2

    def _try(self, places: Array) -> Steps[Array]:
        """Their scores, having moved to the best if it is better."""
        space, places = self._problem.space, places + 0.0
        inside = places[((places >= 0) & (places <= self._top)).all(axis=1)]
        if new := [place for place in inside if place.tobytes() not in self._known]:
            batch = Batch(space.at(new), self._replications, space.at(self.here))
            self.left -= len(new) * len(self._replications)
            if self.left < 0 or self._problem.affords(batch) < 1:
                raise _SpentError
            self._known.update(zip(map(np.ndarray.tobytes, new), (yield batch).scores, strict=True))
        scores = np.array([self._known.get(place.tobytes(), -math.inf) for place in places])
        if scores.max() > self._score:
            self.here, self._score = places[scores.argmax()], scores.max()
        return scores


def rspline(
    problem: Problem, rng: np.random.Generator, growth: float = 1.1
) -> Steps[Recommendation]:
    """`growth` is the factor on the replications, and on the points allowed, from path to path."""
    if not 1 <= growth <= 100:
        raise InputError(f"the option growth of rspline must be from 1 to 100, not {growth!r}")
    space, count = problem.space, 1 if problem.exact else problem.replications or FIRST_SAMPLE
    here, first = np.rint(space.index(problem.start)), 0
    limit = math.inf if problem.exact else FIRST_LIMIT * len(here)
    left = math.inf if problem.budget else WITHOUT_BUDGET
    while True:
        path = _Path(problem, here, range(first, first + count), left)
        try:
            yield from path.spline(rng, limit)
        except _SpentError:
            return Recommendation(space.at(path.here), capped=True)
        if problem.exact or space.size == 1:
            return Recommendation(space.at(path.here))
        here, left, first = path.here, path.left, first + count
        count, limit = math.ceil(count * growth - 1e-9), limit * growth
