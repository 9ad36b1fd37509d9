"""The race: ranking and selection with branch and bound over the whole space, under noise.

It recommends a point together with a bound on its optimality gap, which holds with the problem's
confidence. docs/guarantee.md states the claim and what it assumes.

A *rival* is a single point or, if the problem declares monotone terms, a box of points that is
bounded from a few corners (shared/boxes.py). Boxes are laid out in *layers*, which are the values
of one variable. The layers not yet opened are covered by the *ceiling*, a bound on their value that
needs no simulation. A point's *depth* is its grid index along a second variable, along which a box
may be open-ended. On a production line these two are the base stock and the backlog limit.

The *leader* is the best point so far. If there are constraints, it is *feasible* once it is shown
to meet them. A *stage* is one of the fixed numbers of replications at which rivals are compared,
such as 8, 16 or 24. A *step* is the simulation of one round, and several rounds may stay at one
stage. Each round does this:

1. Simulate the survivors on common random numbers. Give each a one-sided paired t bound on how far
   it can beat the leader. Eliminate those that cannot, and those that are shown to miss a
   constraint (shared/survivors.py). The others stay *alive*.
2. Bound the optimality gap: by the largest of those bounds, or by the ceiling less a lower bound on
   the leader if that is more.
3. Plan work for what is still in doubt. Split the boxes whose width is the cause (splitting.py),
   open more layers if the ceiling is the cause, and give the other rivals more replications.
4. Stop if no work is planned, or if the budget pays for none of it.

The *aim* is the bound on the gap that the race works towards. A survivor is *unsettled*, or in
doubt, if its bound is above the aim, or if it seems to beat the leader on fewer replications. The
other survivors are *settled*: they need no work now, but are compared with each new leader.

A problem may offer a wider tolerance, which the race takes if the usual one is dear (tolerance.py).

The aim is usually the tolerance. But each bound includes an allowance for *rare events*, such as a
very long repair, that the replications may have missed. If the work that is permitted cannot bring
that allowance within the tolerance, the race takes a wider aim and, with no user's budget, a
shorter run. It may then *hedge*: replace the leader by a point that is safer against those events,
with a bound of its own (attainable.py).

The chance of error is divided among the stages and the rivals (Bonferroni, in stages.py). So with
the stated confidence, the rival that holds the true best keeps a bound above its true difference
from the leader throughout, and is never eliminated.
"""

import math
from itertools import pairwise

import numpy as np

from tuner.protocol import Problem, Recommendation, Steps
from tuner.space import Array, Mask
from tuner.strategies.race.attainable import AttainableBound
from tuner.strategies.race.splitting import CHEAP_CORNERS_UNTIL, plan_splits
from tuner.strategies.race.stages import (
    FIRST_STAGE,
    FIRST_STAGE_FOR_BOXES,
    MOST_REPLICATIONS,
    Stages,
)
from tuner.strategies.race.tolerance import ToleranceChoice
from tuner.strategies.shared.sampling import affords_grid
from tuner.strategies.shared.survivors import Counts, Step, Survivors
from tuner.strategies.shared.work import with_share_of_work

FEWEST_EVALUATIONS = 400  # with a smaller budget, a climb finds a better point than a race
MOST_RIVALS = 200_000  # which limits the memory and the time of the bookkeeping

# Opening many layers at once saves rounds, but simulates some that the ceiling would rule out.
FIRST_LAYERS = 16
FEWEST_ADDED_LAYERS = 4
MOST_BLOCKS_IN_ROUND = 4

# The largest factor on a rival's replications in one round. A larger one catches up with the leader
# in fewer rounds, but passes stages at which the rival might have been eliminated.
CATCH_UP_FACTOR = 4
# As a fraction of the aim: a settled rival whose bound is below this gets no more replications when
# the race moves to a new stage. One above it does, since a new leader could easily unsettle it.
RESTING_BOUND = 0.5


class Race:
    """One run of the race."""

    def __init__(self, problem: Problem, share: float = 1.0) -> None:
        """Prepare a race that stops once it has used this share of the work that is left."""
        self._attainable = AttainableBound(problem)
        if share < 1:
            problem = with_share_of_work(problem, share)
        self._problem = problem
        self._uses_boxes = bool(problem.bounds and problem.bounds.terms)
        usual_first = FIRST_STAGE_FOR_BOXES if self._uses_boxes else FIRST_STAGE
        first = max(2, problem.replications or usual_first)
        self._stages = Stages(first, alpha=1 - problem.confidence)
        self._survivors = Survivors(problem, self._stages.alpha_per_bound)
        self._geometry = self._survivors.geometry
        self._opened_layers = 0
        self._choice = ToleranceChoice(problem, self._survivors)

    @property
    def tolerance(self) -> float:
        """The optimality gap that is acceptable, given the leader so far."""
        return self._choice.tolerance

    def plan_first_step(self) -> Step | None:
        """Return the first rivals and their replications, or None if a race is not affordable."""
        problem = self._problem
        first = self._stages.first
        if self._uses_boxes:
            boxes = self._open_first_layers()
            if problem.jumps:  # the corners of wide boxes may all be far worse than the start
                boxes = np.vstack([boxes, self._geometry.of_points(np.array([problem.start]))])
        elif affords_grid(problem, range(first), MOST_RIVALS):
            boxes = self._geometry.of_points(problem.space.grid())
        else:
            return None

        least_budget = min(FEWEST_EVALUATIONS, first * problem.space.size)
        if problem.budget and problem.budget < least_budget:
            return None
        step = Step(boxes, np.full(len(boxes), first), self._survivors.counts)
        if len(boxes) > MOST_RIVALS or self._survivors.affords(step) < 1:
            return None
        return step

    def run(self, first_step: Step) -> Steps[Recommendation]:
        """Race from the first step to the end, then hedge the answer against rare events."""
        answer = yield from self._eliminate(first_step)
        # `_times_affordable` stops a race at `MOST_REPLICATIONS`, and the last stage has at least
        # twice as many. So that stage's share of alpha is free for the hedge's two bounds: on how
        # far the hedged point is behind the leader, and on its own value.
        alpha = self._stages.alpha_per_bound(self._stages.last, 2)
        return (yield from self._attainable.hedge(self._survivors, answer, alpha))

    def _eliminate(self, step: Step) -> Steps[Recommendation]:
        """Repeat the four steps of the module's docstring until no doubt or no budget is left."""
        survivors = self._survivors
        budget_is_spent = False
        while True:
            survivors.apply(step)
            yield from survivors.simulate_and_eliminate()

            gap_bound = max(survivors.gap_bound, self._ceiling() - survivors.leader_lower_bound)
            self._choice.review(gap_bound)
            tolerance = self.tolerance
            # The same as the tolerance, unless rare events put that out of reach.
            aim = self._attainable.aim(survivors, tolerance)
            survivors.standing = (gap_bound, tolerance)  # shown to the user as progress

            plan = self._plan_step(aim)
            if plan is None:
                if not survivors.alive.any():  # every point is shown to be infeasible
                    gap_bound = 0.0
                # Feasibility is decided here, since work is planned while any rival is alive and
                # the leader is not feasible. The aim is met, so only a widened one can fall short.
                aim_was_widened = aim > tolerance
                capped = aim_was_widened and gap_bound > self._choice.widest
                return Recommendation(survivors.best, gap_bound, capped)

            step, is_split = plan
            gives_up = self._choice.gives_up_usual(step)
            if gives_up and survivors.leader_is_feasible and gap_bound <= self.tolerance:
                return Recommendation(survivors.best, gap_bound)
            affordable = 0.0 if budget_is_spent else self._times_affordable(step)
            if affordable >= 1:
                survivors.alive[is_split] = False  # their pieces stand in for them from here on
                continue

            # What is left of the budget goes on one last, partial step.
            budget_is_spent = True
            step = self._partial_step(step, affordable)
            if not (step.counts > survivors.counts).any():
                capped = gap_bound > self._choice.widest or not survivors.leader_is_feasible
                return Recommendation(survivors.best, gap_bound, capped)

    def _plan_step(self, aim: float) -> tuple[Step, Mask] | None:
        """Plan the work that brings the bound on the gap towards `aim`.

        Returns:
            The step, and which rivals it replaces by their pieces; or None if nothing is in doubt.
        """
        survivors = self._survivors
        if survivors.leader_is_feasible:
            unsettled = survivors.unsettled(aim)
        else:
            unsettled = survivors.alive.copy()
        is_split, new_boxes, new_counts = plan_splits(survivors, unsettled, aim)
        needs_replications = unsettled & ~is_split

        if self._unopened_layers_are_in_doubt(aim):
            if self._should_open_layers(unsettled):
                layers = self._open_more_layers()
                new_boxes = np.concatenate([new_boxes, layers])
                new_counts = np.append(new_counts, np.full(len(layers), self._stages.first))
            # A tighter lower bound on the leader also helps to rule those layers out.
            if survivors.alive[survivors.leader]:
                needs_replications[survivors.leader] = True

        if not needs_replications.any() and not len(new_boxes):
            return None

        # Each new corner must repeat all the replications so far. So until the leader has more than
        # `CHEAP_CORNERS_UNTIL` of them, any round that adds boxes postpones further replications,
        # the leader's too.
        is_early = survivors.leader_count <= max(self._stages.first, CHEAP_CORNERS_UNTIL)
        if len(new_boxes) and is_early:
            needs_replications[:] = False

        most, advances = self._choose_stage(needs_replications, is_split, aim)
        counts = np.where(advances, self._caught_up(survivors.counts, most), survivors.counts)
        step = Step(new_boxes, self._caught_up(new_counts, most), counts)
        return step, is_split

    def _choose_stage(
        self, needs_replications: Mask, is_split: Mask, aim: float
    ) -> tuple[int, Mask]:
        """Return the most replications that any rival is to have, and which rivals get more.

        The race moves to a new stage only if a rival that is level with the leader needs it.
        """
        survivors = self._survivors
        is_level = survivors.counts == survivors.leader_count
        if not (needs_replications & is_level).any():
            return survivors.leader_count, needs_replications
        # Much of a replication's running time is the same however many points share it. So rivals
        # that may soon be unsettled advance now, and not in a batch of their own later.
        is_nearly_unsettled = survivors.upper_bound > RESTING_BOUND * aim
        goes_along = is_level & survivors.alive & ~is_split & is_nearly_unsettled
        return self._stages.after(survivors.leader_count), needs_replications | goes_along

    def _caught_up(self, counts: Counts, most: int) -> Counts:
        """Return the counts raised to the furthest stage that one round allows, up to `most`."""
        furthest = self._stages.rounded_down(CATCH_UP_FACTOR * counts)
        return np.minimum(most, furthest)

    def _times_affordable(self, step: Step) -> float:
        """Return how many times over the race may pay for a step, or 0 at its limits of size."""
        survivors = self._survivors
        affordable = self._attainable.usable_multiple(survivors.affords(step))
        if survivors.counts.max() >= MOST_REPLICATIONS or len(survivors.boxes) > MOST_RIVALS:
            return 0.0
        return affordable

    def _partial_step(self, step: Step, fraction: float) -> Step:
        """Return a step with no new boxes, and only this fraction of the added replications."""
        counts = self._survivors.counts
        added = np.floor((step.counts - counts) * fraction).astype(int)
        return Step(step.new_boxes[:0], step.new_counts[:0], counts + added)

    def _ceiling(self) -> float:
        """Return the most that a point in an unopened layer can be worth, or minus infinity."""
        if not self._uses_boxes:
            return -math.inf
        return self._geometry.ceiling(self._opened_layers)

    def _unopened_layers_are_in_doubt(self, aim: float) -> bool:
        """Return whether an unopened layer may hold a point that beats the leader by over `aim`."""
        ceiling = self._ceiling()
        if ceiling == -math.inf:
            return False
        if not self._survivors.leader_is_feasible:
            return True
        return ceiling - self._survivors.leader_lower_bound > aim

    def _should_open_layers(self, unsettled: Mask) -> bool:
        """Return whether higher layers promise more than the leader, or are the last doubt."""
        survivors = self._survivors
        promise_more = not survivors.leader_is_feasible or self._ceiling() > survivors.leader_mean
        return promise_more or not unsettled.any()

    def _open_first_layers(self) -> Array:
        """Open the first layers, up to a quarter past an informed start, and return their boxes."""
        layer = 0
        depth = 0
        if self._problem.informed:
            layer, depth = self._geometry.layer_and_depth(np.array(self._problem.start))
        opened = max(FIRST_LAYERS, layer + layer // 4)
        self._opened_layers = opened

        thirds = sorted({0, opened // 3, 2 * opened // 3, opened})
        boxes = []
        for start, stop in pairwise(thirds):
            is_in_space = self._geometry.ceiling(start) > -math.inf
            if is_in_space:
                boxes.append(self._geometry.layers(start, stop - 1, depth))
        return np.concatenate(boxes)

    def _open_more_layers(self) -> Array:
        """Open more layers, and return their boxes.

        Each *block* of them is a quarter of all that were open before it. It has a closed box down
        to the depth of the best point or the start, and an open one for any deeper points. One
        round opens several blocks, while their ceiling is above the leader's value.
        """
        survivors = self._survivors
        points = [survivors.best, *([self._problem.start] if self._problem.informed else [])]
        depth = max(self._geometry.layer_and_depth(np.asarray(point))[1] for point in points)
        blocks = []
        for _ in range(MOST_BLOCKS_IN_ROUND):
            first = self._opened_layers
            self._opened_layers += max(FEWEST_ADDED_LAYERS, first // 4)
            blocks.append(self._geometry.layers(first, self._opened_layers - 1, depth))
            if self._ceiling() <= survivors.leader_mean:
                break
        return np.concatenate(blocks)
