"""Which tolerance a race aims at, where its problem offers a wider one than the usual.

The race first aims at the wider tolerance, since boxes that were split for the usual one would make
even that dear. Once it is met, the race goes on to the usual one for as long as that seems within
reach of the *quick work*, which is the share of the work that comes with the offer.
"""

from tuner.protocol import Problem
from tuner.strategies.shared.survivors import Step, Survivors

# A bound on the gap falls about inversely with the work, and faster while replications are few. So
# the work that this law predicts counts only with this factor.
TRUST_IN_PREDICTION = 0.5


class ToleranceChoice:
    """Chooses between the two tolerances anew in each round."""

    def __init__(self, problem: Problem, survivors: Survivors) -> None:
        """Begin with the wider tolerance, if there is one."""
        self._problem = problem
        self._survivors = survivors
        self._has_met_wider = False
        self._is_past_quick_work = False
        self._aims_at_usual = not problem.wider

    @property
    def tolerance(self) -> float:
        """The optimality gap that the race aims at, given the leader so far."""
        if self._aims_at_usual:
            return self._problem.tolerance(self._survivors.leader_mean)
        return self.widest

    @property
    def widest(self) -> float:
        """The optimality gap with which the race is done, and not capped."""
        return (self._problem.wider or self._problem).tolerance(self._survivors.leader_mean)

    def review(self, gap_bound: float) -> None:
        """Choose the tolerance for the next round, given the bound on the gap so far."""
        wider = self._problem.wider
        survivors = self._survivors
        if not wider or self._is_past_quick_work:
            return
        if survivors.leader_is_feasible and gap_bound <= self.widest:
            self._has_met_wider = True
        usual = self._problem.tolerance(survivors.leader_mean)
        is_within_reach = TRUST_IN_PREDICTION * wider.used() * gap_bound <= wider.share * usual
        self._aims_at_usual = self._has_met_wider and is_within_reach

    def gives_up_usual(self, step: Step) -> bool:
        """Return to the wider tolerance for good, if this step would pass the quick work."""
        wider = self._problem.wider
        if not (wider and self._aims_at_usual):
            return False
        if wider.used(*self._survivors.batches(step)) <= wider.share:
            return False
        self._is_past_quick_work = True
        self._aims_at_usual = False
        return True
