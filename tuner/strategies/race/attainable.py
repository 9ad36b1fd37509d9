"""How narrow a bound the work can buy, where some events are too rare to be seen.

The allowance for such events falls only with the replications that are run. If the whole cap on
work cannot bring it within the tolerance, the race settles for a wider bound and a short run.
"""

import math

import numpy as np

from tuner.inference import cautious, margin
from tuner.protocol import INFEASIBLE, Batch, Problem, Recommendation, Steps
from tuner.strategies.shared.survivors import Survivors

UNPAID = range(2**30 + 1, 2**30 + 2)  # a replication that no stage reaches
LEADERS_SHARE = 1 / 4  # of the work; its rivals need the rest
SHORT_RUN = 1 / 16  # of the cap on work
SLACK = 1.25  # allowances: a bound this near to the allowance is not worth narrowing


class AttainableBound:
    """Make one before the race spends anything."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._at_first = self._left()
        self._out_of_reach = False

    def aim(self, field: Survivors, tolerance: float) -> float:
        """Return the bound to race for: the tolerance, or a wider one if that is out of reach."""
        count = int(field.counts[field.leader])
        if not any(field.unseen(count)) or math.isinf(self._at_first):
            self._out_of_reach = False
            return tolerance
        whole = LEADERS_SHARE * self._at_first
        self._out_of_reach = sum(field.unseen(max(count, int(whole)))) > tolerance
        if not self._out_of_reach:
            return tolerance
        usable = whole if self._problem.budget else SHORT_RUN * whole
        return SLACK * sum(field.unseen(max(count, int(usable))))

    def affords(self, share: float) -> float:
        """Given how many times over all that is left pays for a step, say how often a race may.

        A budget is the user's own choice of how long to go on, so only a cap is cut short.
        """
        if not self._out_of_reach or self._problem.budget or math.isinf(share):
            return share
        left = self._left()
        usable = left - (1 - SHORT_RUN) * self._at_first
        return share * usable / left if usable > 0 else 0.0

    def hedged(
        self, field: Survivors, answer: Recommendation, risk: float
    ) -> Steps[Recommendation]:
        """Where the replications cannot weigh the rare events, let the problem's theory do it.

        The leader is best only in their absence. The point that replaces it gets a bound of its
        own: the lesser of one through the leader and one from the ceiling, each with this `risk`.
        """
        problem = self._problem
        if not (self._out_of_reach and answer.capped and field.feasible and answer.within):
            return answer
        count = int(field.counts[field.leader])
        leader = problem.space.point(answer.point)
        point = problem.space.point(problem.rare_events.hedged(leader, count, risk))
        batch = Batch([leader, point], range(count), leader)
        if point == leader or problem.affords(batch) < 1:
            return answer
        results = yield batch
        if cautious(results, risk)[1] <= INFEASIBLE:
            return answer
        unseen = problem.rare_events.unseen(point, count, risk)
        samples = np.array([results.values[0] - results.values[1], -results.values[1]])
        behind, less_floor = samples.mean(axis=1) + margin(samples, risk, problem.rare_loss, unseen)
        ceiling = field.geometry.ceiling(0) if problem.bounds else math.inf
        within = min(answer.within + behind, ceiling + less_floor)
        return Recommendation(point, max(0.0, within), capped=True)

    def _left(self) -> float:
        """The replications of the start that the remaining work would pay for."""
        return self._problem.affords(Batch([self._problem.start], UNPAID))
