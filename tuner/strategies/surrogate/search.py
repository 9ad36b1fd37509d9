"""A search by Gaussian processes, for a black box of which nothing is known.

It goes in stages, each about twice as long as the last. In each, a scout that knows nothing looks
for a peak of its own; then all that is known near the best peaks is refined. The last tenth of the
budget chooses among the best points found.
"""

import math
from functools import reduce
from operator import add

import numpy as np

from tuner.protocol import Batch, Problem, Recommendation, Results, Steps
from tuner.space import Array
from tuner.strategies.surrogate.models import SurrogateModels
from tuner.strategies.surrogate.observations import Observations
from tuner.strategies.surrogate.posterior import Posterior
from tuner.strategies.surrogate.proposals import distinct
from tuner.strategies.surrogate.selection import select

FIRST_STAGE = 270  # evaluations
SCOUTING, LATER_SCOUTING, DESIGN, SELECTING = 0.47, 0.35, 0.4, 0.1  # shares; DESIGN is a scout's
MOST_SCOUTED, MOST_REFINED, ROUNDS = 200, 150, (8, 15)  # points; in as many rounds
BATCH = (3, 20)  # the fewest and the most points of a round
CLEAR = 2.0  # times the noise: a regret at which more points are worth more than replications
WITHOUT_BUDGET, MOST_EXACT = 10_000, 2_000
FAR = 2**20  # the first of its replications, past those of any race


class BayesianOptimizer:
    """`budget` is the most evaluations, and `evidence` what was seen before."""

    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        budget: int,
        evidence: Observations | None = None,
    ) -> None:
        self._problem, self._rng, self._evidence = problem, rng, evidence
        self._space, self._replication = problem.space.fine, FAR
        self._least = 1 if problem.exact else problem.replications or 1
        self._observed: Observations | None = None
        self.left, self.best = budget, np.array(problem.start, float)

    def run(self) -> Steps[Recommendation]:
        problem, size = self._problem, FIRST_STAGE * self._least
        if self._space.size == 1 or self.left < 4 * self._least:
            if self.left > 0:
                yield from self.measure(self.best[None], min(self._least, self.left))
            return Recommendation(self.best, capped=self._space.size > 1)
        began, reserve = self.left, 0 if problem.exact else int(SELECTING * self.left)
        main, answers, settled = None, self.best[None][:0], False
        while (usable := self.left - reserve) >= 4 * self._least and not (
            settled and not problem.budget
        ):
            size, before = usable if usable < 2 * size else size, self.left
            if main:
                scout = yield from self._scout(int(LATER_SCOUTING * size), None)
                main.evidence += scout.evidence
                main.centres = np.vstack([main.centres, scout.centres[:2]])
            elif (seen := self._evidence) and len(known := seen[self._space.allows(seen.points)]):
                main = SurrogateModels(
                    problem, self._rng, known[np.lexsort((known.values, known.counts))]
                )
                main.look(wide=True)
            else:
                main = yield from self._scout(int(SCOUTING * size), self.best)
            yield from self._rounds(main, size - (before - self.left), wide=False, leads=True)
            outlook = main.look(False, generations=12, also=answers)
            self.best, size = outlook.points[outlook.best], 2 * size
            settled = outlook.regret <= problem.tolerance(outlook.mean[outlook.best])
            rivals, answers = len(answers), distinct(np.vstack([self.best, answers]))
            if self.left == before:  # an exact space that has nothing new to offer
                break
        assert main
        if problem.exact:
            yield from self.measure(self.best[None], 1)
            return Recommendation(self._best_seen(main.evidence), capped=not settled)
        last = self.left if problem.budget else min(self.left, (began - self.left) // 9)
        point = yield from select(
            outlook, rivals, last, self.measure, main.evidence.borderline_noise
        )
        return Recommendation(point, capped=not settled)

    def measure(self, points: Array, count: int) -> Steps[Results]:
        """On replications that no earlier batch had, so that no one sample path is fitted."""
        self._replication += count
        self.left -= len(points) * count
        numbers = range(self._replication - count, self._replication)
        return (yield Batch(points, numbers, self.best))

    def _observe(self, points: Array, count: int) -> Steps[Observations]:
        """In pairs if a target is on a yes or no, of which one replication shows too little."""
        pairs = not self._problem.exact and self._observed and self._observed.two_valued.any()
        parts = []
        for some in np.array_split(points, math.ceil(len(points) / 2) if pairs else 1):
            results = yield from self.measure(some, count)
            numbers = range(self._replication - count, self._replication)
            parts.append(Observations.of(some, numbers, results))
        new = reduce(add, parts)
        self._observed = self._observed + new if self._observed else new
        return new

    def _best_seen(self, evidence: Observations) -> Array:
        scores = Results(evidence.values[:, None], evidence.rooms[:, None]).scores
        return np.asarray(evidence.points[scores.argmax()])

    def _scout(self, budget: int, start: Array | None) -> Steps[SurrogateModels]:
        each, before = self._each(budget, MOST_SCOUTED), self.left
        points = self._space.spread(self._rng, max(2, int(DESIGN * budget / each)))
        if start is not None:
            points[0] = start
        first, *others = np.array_split(
            points := distinct(points), math.ceil(len(points) / BATCH[1])
        )
        evidence = yield from self._observe(first, each)
        for part in others:
            self.best = self.best if start is None else self._best_seen(evidence)
            evidence += yield from self._observe(part, each)
        scout = SurrogateModels(self._problem, self._rng, evidence)
        yield from self._rounds(scout, budget - (before - self.left), True, start is not None)
        scout.look(wide=True)
        return scout

    def _rounds(
        self, modeller: SurrogateModels, budget: int, wide: bool, leads: bool
    ) -> Steps[None]:
        exact = self._problem.exact
        usual = self._each(budget, MOST_SCOUTED * (1 - DESIGN) if wide else MOST_REFINED)
        size = int(np.clip(math.ceil(budget / usual / ROUNDS[not wide]), *BATCH))
        while count := min(size, max(0, budget) // usual):
            outlook, each = modeller.look(wide), usual
            self.best = outlook.points[outlook.best] if leads else self.best
            if not wide and outlook.regret > CLEAR * math.sqrt(outlook.noise):
                each = self._least
            elif not (wide or exact) and outlook.path_share > 0.5:
                fewer = min(count, max(len(self.best) + 2, count // 3))
                count, each = fewer, each * count // fewer
            if not len(batch := outlook.points[_picks(outlook, count, each, wide, exact)]):
                return
            if wide and (far := min(len(batch) // 4, len(modeller.frontier))):
                batch[-far:] = self._rng.permutation(modeller.frontier)[:far]
            batch = distinct(batch)
            each *= 1 if exact else count // len(batch)  # a small space has too few points
            modeller.evidence += yield from self._observe(batch, each)
            budget -= len(batch) * each

    def _each(self, budget: int, most_points: float) -> int:
        """Replications, so that the points stay few enough to model."""
        return 1 if self._problem.exact else max(self._least, round(budget / most_points))


def _picks(outlook: Posterior, count: int, each: int, wide: bool, exact: bool) -> list[int]:
    """The best point, the best one tried, some that may be better, and some that would tell."""
    again = int(np.where(outlook.tried, outlook.scores(), -np.inf).argmax())
    bold = int(outlook.scores(wary=0).argmax())
    rows = [outlook.best, bold, *([again] if count >= 6 else []), *outlook.winners.tolist()]
    rows = list(dict.fromkeys(rows))
    if exact:
        rows = list(dict.fromkeys([*rows, *np.argsort(-outlook.scores(0)).tolist()]))
        return [row for row in rows if not outlook.tried[row]][:count]
    return outlook.informative(rows[: count if wide else (count + 1) // 2], count, each)


def surrogate(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    return (yield from BayesianOptimizer(problem, rng, allowance(problem)).run())


def allowance(problem: Problem) -> int:
    """The evaluations that it may plan for, before any is made."""
    affords = problem.affords(Batch([problem.start], range(FAR, FAR + 1)))
    most = problem.budget or int(min(affords, WITHOUT_BUDGET))
    return max(1, min(most, MOST_EXACT) if problem.exact else most)
