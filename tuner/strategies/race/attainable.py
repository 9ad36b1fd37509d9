"""How narrow a bound on the optimality gap a race can buy, where some events are too rare to see.

Every confidence bound of the race includes an *allowance* for events, such as a very long repair,
that its replications may have missed. The allowance falls only as more replications are run. If all
the work that is permitted cannot bring it within the tolerance, the tolerance is *out of reach*.
The race then aims at a wider bound, keeps its run short, and hedges its answer against the events.

Work is limited by the user's budget or, without one, by a cap. Here it is measured in replications
of the starting point.
"""

import math

import numpy as np

from tuner.inference import cautious_scores, confidence_half_width
from tuner.protocol import INFEASIBLE, Batch, Problem, Recommendation, Results, Steps
from tuner.space import Point
from tuner.strategies.shared.survivors import Survivors
from tuner.strategies.shared.work import UNPAID_REPLICATION

LEADERS_SHARE = 1 / 4  # of the work, that the leader can expect; its rivals need the rest
# The share of the cap that a race may use when the tolerance is out of reach. More would narrow the
# bound, at the price of a long run that still misses the tolerance.
SHORT_RUN_SHARE = 1 / 16
# The wider aim, in allowances. Any nearer to 1, and much work would buy a bound hardly narrower.
AIM_IN_ALLOWANCES = 1.25


class AttainableBound:
    """Decides what bound a race aims at, and how much it may spend, in view of rare events."""

    def __init__(self, problem: Problem) -> None:
        """Note how much work is permitted in all. Call it before the race spends anything."""
        self._problem = problem
        self._total_work = self._work_left()
        self._out_of_reach = False
        # A user's budget is their own choice of how long to go on. Where the objective may jump,
        # the cap is short already, and a first stage alone takes much of it.
        self._may_run_short = not (problem.budget or problem.jumps)

    def aim(self, survivors: Survivors, tolerance: float) -> float:
        """Return the bound to race for: the tolerance, or a wider one if that is out of reach.

        It also records which of the two it was, for `usable_multiple` and `hedge`.
        """
        has_rare_events = any(survivors.rare_event_allowance(survivors.leader_count))
        if not has_rare_events or math.isinf(self._total_work):
            self._out_of_reach = False
            return tolerance

        leaders_work = LEADERS_SHARE * self._total_work
        self._out_of_reach = _allowance_after(survivors, leaders_work) > tolerance
        if not self._out_of_reach:
            return tolerance
        if self._may_run_short:
            leaders_work *= SHORT_RUN_SHARE
        return AIM_IN_ALLOWANCES * _allowance_after(survivors, leaders_work)

    def usable_multiple(self, affordable: float) -> float:
        """Return how many times over the race may pay for a step.

        Args:
            affordable: How many times over all the remaining work would pay for it.

        Returns:
            The same, or less in a short run.
        """
        if not (self._out_of_reach and self._may_run_short) or math.isinf(affordable):
            return affordable
        work_left = self._work_left()
        withheld = (1 - SHORT_RUN_SHARE) * self._total_work
        usable = work_left - withheld
        if usable > 0:
            return affordable * usable / work_left
        return 0.0

    def hedge(
        self, survivors: Survivors, answer: Recommendation, alpha: float
    ) -> Steps[Recommendation]:
        """Where the replications cannot weigh the rare events, let the problem's theory do it.

        The leader is then best only while the events stay away. The problem proposes a hedged
        point, such as one with more stock, which replaces the leader if it is shown to be feasible.

        Args:
            survivors: The rivals at the end of the race.
            answer: The race's recommendation, which is the leader.
            alpha: The chance of error for each of the two bounds on the hedged point's gap.

        Returns:
            The hedged point with a bound of its own, or else the answer unchanged.
        """
        problem = self._problem
        fell_short = self._out_of_reach and answer.capped
        if not (fell_short and survivors.leader_is_feasible and answer.within):
            return answer

        count = survivors.leader_count
        leader = problem.space.point(answer.point)
        hedged = problem.space.point(problem.rare_events.hedged(leader, count, alpha))
        batch = Batch([leader, hedged], range(count), best=leader)
        if hedged == leader or problem.affords(batch) < 1:
            return answer
        results = yield batch
        _, hedged_score = cautious_scores(results, alpha)
        if hedged_score <= INFEASIBLE:
            return answer

        most_behind, lower_bound = self._bound_hedged_point(hedged, results, alpha)
        ceiling = math.inf
        if problem.bounds:
            ceiling = survivors.geometry.ceiling(0)
        through_leader = answer.within + most_behind
        from_ceiling = ceiling - lower_bound
        gap_bound = min(through_leader, from_ceiling)
        return Recommendation(hedged, max(0.0, gap_bound), capped=True)

    def _bound_hedged_point(
        self, hedged: Point, results: Results, alpha: float
    ) -> tuple[float, float]:
        """Return the most that the hedged point is behind the leader, and the least it is worth.

        `results` holds the leader and then the hedged point.
        """
        leader_values, hedged_values = results.values
        allowance = self._problem.rare_events.allowance(hedged, len(hedged_values), alpha)
        samples = np.array([leader_values - hedged_values, hedged_values])
        mean_behind, mean = samples.mean(axis=1)
        half_widths = confidence_half_width(samples, alpha, self._problem.rare_loss, allowance)
        return mean_behind + half_widths[0], mean - half_widths[1]

    def _work_left(self) -> float:
        """Return how many replications of the start the remaining work would pay for."""
        return self._problem.affords(Batch([self._problem.start], UNPAID_REPLICATION))


def _allowance_after(survivors: Survivors, work: float) -> float:
    """Return the leader's whole allowance for rare events, once it has had this much work."""
    count = max(survivors.leader_count, int(work))
    return sum(survivors.rare_event_allowance(count))
