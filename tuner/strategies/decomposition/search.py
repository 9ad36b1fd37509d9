"""Response surface methodology (Box and Wilson, 1951) with a trust region for each block.

1. A *round* moves every block at once, in a random design of mirrored pairs, and fits a quadratic
   to each block's part of the value (`surfaces`). Each block steps to the best point of its own
   neighbourhood (`step`), and a line search on the whole value decides how much of that to take.
2. A *stage* repeats rounds while they gain much. From stage to stage the neighbourhoods shrink and
   the experiments grow. A radius follows its curvature, so that a step costs a set share of the
   block's cost: enough to stand out from the noise, and little enough for a quadratic to fit.
3. Between stages, each block tries far alternatives, which small steps would not reach.
4. Each block is then moved alone, which bounds what such a change can gain (`local_bound`). If one
   is shown to gain, it is made, and the check begins again.

Every experiment has replications of its own, so none is biased by the choices before it.
In the shapes, B is the number of blocks, D of a block's coordinates and J of constraints.
"""

import math
from typing import NamedTuple

import numpy as np

from tuner.protocol import Batch, Blocks, LocalBound, Problem, Recommendation, Results, Steps
from tuner.space import Array
from tuner.strategies.decomposition import local_bound, step, surfaces
from tuner.strategies.decomposition.local_bound import BlockCheck, Verdict
from tuner.strategies.decomposition.neighbourhood import Neighbourhood
from tuner.strategies.decomposition.surfaces import Experiment, Surfaces


class Stage(NamedTuple):
    """The settings of some rounds.

    Attributes:
        step_cost: The share of a block's cost that one step should lose, through curvature.
        widest: The largest radius.
        effort: The share of the search's evaluations that one round takes.
        jumps: Whether far alternatives are tried afterwards.
    """

    step_cost: float
    widest: float
    effort: float
    jumps: bool = False


STAGES = (
    Stage(step_cost=0.10, widest=0.5, effort=0.02, jumps=True),
    Stage(step_cost=0.06, widest=0.4, effort=0.04, jumps=True),
    Stage(step_cost=0.04, widest=0.3, effort=0.10),
    Stage(step_cost=0.03, widest=0.25, effort=0.20),
    Stage(step_cost=0.03, widest=0.25, effort=0.35),
)
FIRST_RADIUS = 0.3
NARROWEST = 0.02
MOST_ROUNDS = 8  # of a stage
WORTH_ANOTHER_ROUND = 0.04  # of the cost

SEARCH_SHARE = 0.4  # of the work; the rest is for the bound
# The search's evaluations for each free variable, if a replication's noise equals the tolerance.
# Noise then leaves about a thirtieth of the tolerance unearned.
EVALUATIONS_PER_VARIABLE = 400
PAIRS = 8  # of points that share replications: fewer cost more draws, and more share their luck
FEWEST_GROUPS = 6  # of such pairs in a round, for the 17 coefficients of a block
MOST_GROUPS = 40  # beyond which each gets more replications instead
FEWEST_REPLICATIONS = 8  # of a comparison
STEP_LENGTHS = (
    1.0,
    0.6,
    0.3,
    0.0,
)  # of the line search; the first is taken unless another is better
JUMP_GROUPS = 6  # into which the blocks are dealt, so that few of them jump at once

# Standard errors by which the answer should meet a constraint, so that the final estimate shows it.
TARGET_MARGIN = 3.0
FINAL_REPLICATIONS = 200  # that this estimate is taken to have
PENALTY = 3.0  # for a missed constraint, in multiples of what its slack was seen to cost
REPAIRS = 4

CHECK_RADIUS = 1.25  # times the last of the search
LOOKS = 3  # at the bound, each with more replications; they share the chance of error
CHECKS = 3  # of which all but the last may end in a move; they share it too


class BlockSearch:
    """One search. `point` is what it would recommend now."""

    def __init__(self, problem: Problem, blocks: Blocks, rng: np.random.Generator) -> None:
        """Begin at the problem's start."""
        self._problem = problem
        self._blocks = blocks
        self._rng = rng
        self._next_replication = 0
        self.point = np.array(problem.start, float)
        self._radii = np.full(blocks.offsets.shape, FIRST_RADIUS)
        # What the last measurement of the point showed.
        self._value = 0.0
        self._costs = np.zeros(len(blocks.offsets))
        self._slack = np.zeros(len(blocks.owners))
        self._slack_noise = np.zeros(len(blocks.owners))  # the spread of one replication

    def run(self, bound: bool) -> Steps[Recommendation]:
        """Search and, if asked to, then bound the gain of a change to one block."""
        first_look = self._batch(self.point[None], FEWEST_REPLICATIONS)
        if self._problem.affords(first_look) < 1:
            return Recommendation(self.point, capped=True)
        results = yield first_look
        self._take(self.point, results, 0)
        evaluations = self._planned_evaluations(float(results.values.std(ddof=1)))
        model = None
        for stage in STAGES:
            model = (yield from self._stage(stage, evaluations)) or model
        if model and self._blocks.owners:
            yield from self._repair(*model, int(STAGES[2].effort * evaluations))
        if not bound:
            return Recommendation(self.point)
        return (yield from self._certify())

    # Evaluations.

    def _batch(self, points: Array, replications: int) -> Batch:
        """These points on replications that nothing has used."""
        first = self._next_replication
        self._next_replication += replications
        return Batch(points, range(first, first + replications), best=self.point)

    def _evaluations_left(self) -> float:
        """About how many evaluations the budget still pays for, in groups like those of a round."""
        levels = self._rng.choice([-1.0, 0.0, 1.0], (2 * PAIRS, *self._radii.shape))
        points = np.unique(self._near().at(levels), axis=0)
        unused = range(self._next_replication, self._next_replication + 1)
        return len(points) * self._problem.affords(Batch(points, unused))

    def _planned_evaluations(self, noise: float) -> float:
        """As many as the noise of one replication calls for, within the search's share."""
        tolerance = self._problem.tolerance(self._value)
        wanted = math.inf
        if tolerance > 0:
            wanted = EVALUATIONS_PER_VARIABLE * self._near().free.sum() * (noise / tolerance) ** 2
        return min(wanted, SEARCH_SHARE * self._evaluations_left())

    def _near(self, factor: float = 1.0) -> Neighbourhood:
        return Neighbourhood(self._problem.space, self._blocks, self.point, factor * self._radii)

    def _take(self, point: Array, results: Results, row: int) -> None:
        """Move to a point, whose results are in this row."""
        assert results.by_block
        self.point = point
        self._value = float(results.means[row])
        self._costs = np.abs(results.by_block.parts[row].mean(axis=0))
        self._slack = results.slack[row].mean(axis=0)
        self._slack_noise = results.slack[row].std(axis=0, ddof=1)

    @property
    def _margins(self) -> Array:
        """The slack that each constraint should have: (J,)."""
        return np.asarray(TARGET_MARGIN * self._slack_noise / math.sqrt(FINAL_REPLICATIONS))

    # Rounds.

    def _stage(
        self, stage: Stage, evaluations: float
    ) -> Steps[tuple[Neighbourhood, Surfaces] | None]:
        """Do the rounds of a stage. Return the last one's model, or None if none was affordable."""
        model = None
        size = max(stage.effort * evaluations, 2 * PAIRS * FEWEST_GROUPS)
        comparing = max(FEWEST_REPLICATIONS, int(size / 16))
        for _ in range(MOST_ROUNDS):
            needed = size + len(STEP_LENGTHS) * comparing
            if not self._near().free.any() or self._evaluations_left() < needed:
                break
            self._radii = np.minimum(self._radii, stage.widest)
            near = self._near()
            experiment = yield from self._experiment(near, size)
            fitted = surfaces.fit(experiment)
            model = near, fitted
            penalties = _penalties(experiment)
            aim = step.best_point(near, self._blocks, fitted, self._slack - self._margins)
            gain = yield from self._choose(self._towards(near, aim), comparing, penalties)
            self._adapt_radii(fitted, stage)
            if gain < WORTH_ANOTHER_ROUND * self._costs.sum():
                break
        if model and stage.jumps:
            yield from self._jump(model[1], penalties)
        return model

    def _experiment(self, near: Neighbourhood, size: float) -> Steps[Experiment]:
        """Evaluate about `size` random points of the neighbourhood, in mirrored pairs."""
        groups = min(int(size / (2 * PAIRS)), MOST_GROUPS)
        replications = int(size / (2 * PAIRS * groups))
        done = []
        for _ in range(groups):
            shape = (PAIRS, *self._radii.shape)
            levels = self._rng.choice([-1.0, 0.0, 1.0], shape, p=[0.35, 0.3, 0.35])
            points = near.at(np.concatenate([levels, -levels]))
            results = yield self._batch(points, replications)
            done.append(Experiment.of(self._blocks, near.regressors(points), results))
        return Experiment.joined(done)

    def _towards(self, near: Neighbourhood, aim: Array) -> Array:
        """The points of a line search, from the aim back to the present point."""
        lengths = np.array(STEP_LENGTHS)[:, None]
        return near.snapped(self.point + lengths * (aim - self.point))

    def _choose(self, points: Array, replications: int, penalties: Array) -> Steps[float]:
        """Move to the first point, unless another is clearly better. The last is the present one.

        Return what the move gained. A missed constraint counts against a point by its penalty.
        """
        results = yield self._batch(points, replications)
        shortfall = np.maximum(self._margins - results.slack.mean(axis=1), 0.0)
        merits = results.values - (shortfall @ penalties)[:, None]
        leads = merits - merits[0]
        standard_errors = leads.std(axis=1, ddof=1) / math.sqrt(replications)
        chosen = int((leads.mean(axis=1) - standard_errors).argmax())
        self._take(points[chosen], results, chosen)
        return float((merits[chosen] - merits[-1]).mean())

    def _adapt_radii(self, fitted: Surfaces, stage: Stage) -> None:
        """Widen each radius along which the value is flat, and narrow each along which it bends."""
        width = len(self._blocks.directions)
        losses = np.maximum(-fitted.value[:, width : 2 * width], 1e-300)
        factors = np.sqrt(stage.step_cost * self._costs[:, None] / losses)
        self._radii = np.clip(self._radii * np.clip(factors, 0.5, 1.5), NARROWEST, stage.widest)

    def _repair(self, near: Neighbourhood, fitted: Surfaces, replications: int) -> Steps[None]:
        """Measure the slack closely, and step by the last surfaces until it has its margin."""
        for _ in range(REPAIRS):
            batch = self._batch(self.point[None], max(FINAL_REPLICATIONS // 2, replications // 8))
            if self._problem.affords(batch) < 2:
                return
            self._take(self.point, (yield batch), 0)
            if (self._slack >= self._margins * 2 / 3).all():
                return
            moved = np.einsum("bt,btj->j", near.regressors(self.point), fitted.slack)
            at_centre = self._slack - moved - 4 / 3 * self._margins
            self.point = step.best_point(near, self._blocks, fitted, at_centre)

    # Far alternatives.

    def _jump(self, fitted: Surfaces, penalties: Array) -> Steps[None]:
        """Try each far alternative on each block, and take those that the whole value bears out."""
        near = self._near()
        alternatives = np.vstack([self.point, near.snapped(self._blocks.far(self.point))])
        count = len(self._costs)
        groups = np.argsort(np.argsort(-self._costs)) % min(count, JUMP_GROUPS)
        trials = [
            (row, groups == group)
            for row in range(1, len(alternatives))
            for group in range(groups.max() + 1)
        ]
        points = [self.point, *(near.mixed(alternatives, row * moves) for row, moves in trials)]
        batch = self._batch(np.array(points), FEWEST_REPLICATIONS // 2)
        if self._problem.affords(batch) < 4:
            return
        gains = self._sure_gains((yield batch), fitted, penalties)
        by_alternative = np.zeros((len(alternatives), count))
        for (row, moves), gain in zip(trials, gains, strict=True):
            by_alternative[row, moves] = gain[moves]
        choices = by_alternative.argmax(axis=0)
        ranks = np.argsort(np.argsort(-by_alternative.max(axis=0)))
        if not choices.any():
            return
        # Blocks that give up the same capacity gain less together, so fewer are tried too.
        counts = np.unique(np.geomspace(1, np.count_nonzero(choices), 5).round())
        tries = [near.mixed(alternatives, choices * (ranks < n)) for n in counts]
        points = [self.point, *tries, self.point]
        yield from self._choose(np.array(points), FEWEST_REPLICATIONS, penalties)

    def _sure_gains(self, results: Results, fitted: Surfaces, penalties: Array) -> Array:
        """What each block gains at each later point over the first, less two standard errors."""
        assert results.by_block
        parts, drivers, shared = results.by_block
        worth = parts + (drivers * fitted.prices).sum(axis=-1)
        # A constraint on a total is priced at what its slack costs, and one of a block is kept.
        worth += shared @ (penalties[self._blocks.shared_constraints] / PENALTY)
        shortfall = np.maximum(-results.slack.mean(axis=1), 0.0) * penalties
        for constraint, owner in enumerate(self._blocks.owners):
            if owner is not None:
                worth[..., owner] -= shortfall[:, constraint, None]
        gains = worth[1:] - worth[0]
        errors = gains.std(axis=1, ddof=1) / math.sqrt(gains.shape[1])
        return np.asarray(gains.mean(axis=1) - 2 * errors)

    # The bound.

    def _certify(self) -> Steps[Recommendation]:
        """Bound what a change to one block can gain, after making any that clearly does."""
        for attempt in range(1, CHECKS + 1):
            near = self._near(CHECK_RADIUS)
            verdicts = yield from self._check(near, may_move=attempt < CHECKS)
            if verdicts is None:
                return Recommendation(self.point, capped=True)
            if not (attempt < CHECKS and self._move_if_shown(near, verdicts)):
                break
        assert verdicts is not None
        within = max((verdict.within for verdict in verdicts.values()), default=0.0)
        box = near.coordinates(near.lattice(3))
        bound = LocalBound(within, box.min(axis=0), box.max(axis=0))
        capped = within > self._problem.tolerance(self._value)
        return Recommendation(self.point, capped=capped, local=bound)

    def _check(self, near: Neighbourhood, may_move: bool) -> Steps[dict[int, Verdict] | None]:
        """Look at the blocks until each one's bound is within the tolerance, or the work runs out.

        Return None if not even a first look is affordable.
        """
        open_checks = local_bound.checks(near)
        first = self._next_replication
        tolerance = self._problem.tolerance(self._value)
        verdicts: dict[int, Verdict] = {}
        for look in range(LOOKS):
            if not open_checks:
                break
            count = self._replications_for(open_checks, first, LOOKS - look)
            if not count:
                return verdicts or None
            self._next_replication = first + count
            for block, check in open_checks.items():
                verdicts[block] = yield from self._look(block, check, range(first, first + count))
            if may_move and self._worth_moving(verdicts):
                break
            open_checks = {b: x for b, x in open_checks.items() if verdicts[b].within > tolerance}
        return verdicts

    def _replications_for(self, checks: dict[int, BlockCheck], first: int, looks_left: int) -> int:
        """The replications that the next look brings these checks to, or 0 if it cannot be paid."""
        done = max(check.replications for check in checks.values())
        one_more = range(first + done, first + done + 1)
        batches = [Batch(np.vstack([self.point, x.design]), one_more) for x in checks.values()]
        affordable = int(min(self._problem.affords(*batches), 10**6))
        if affordable < max(FEWEST_REPLICATIONS // 2, done // 2):
            return 0
        if not done:
            return max(min(FEWEST_REPLICATIONS, affordable), min(affordable // 8, 32))
        return done + min(affordable // looks_left or affordable, 8 * done)

    def _look(self, block: int, check: BlockCheck, replications: range) -> Steps[Verdict]:
        check.replications = len(replications)
        results = yield Batch(np.vstack([self.point, check.design]), replications, best=self.point)
        constraints = [j for j, owner in enumerate(self._blocks.owners) if owner in (block, None)]
        alpha = (1 - self._problem.confidence) / LOOKS / CHECKS
        # The best point can be lost by its value's interval, or by those of its slack.
        return check.judge(results, constraints, alpha / 2 if constraints else alpha)

    def _worth_moving(self, verdicts: dict[int, Verdict]) -> bool:
        least = self._problem.tolerance(self._value) / 10
        return any(verdict.sure_gain > least for verdict in verdicts.values())

    def _move_if_shown(self, near: Neighbourhood, verdicts: dict[int, Verdict]) -> bool:
        """Make the changes that are shown to gain, if the work left can check the new point."""
        designs = [
            Batch(x.design, range(2**30, 2**30 + 1)) for x in local_bound.checks(near).values()
        ]
        if (
            not self._worth_moving(verdicts)
            or self._problem.affords(*designs) < FEWEST_REPLICATIONS
        ):
            return False
        gaining = [block for block, verdict in verdicts.items() if verdict.sure_gain > 0]
        if self._blocks.shared_constraints:  # two changes could each use up the same slack
            gaining = [max(gaining, key=lambda block: verdicts[block].sure_gain)]
        choices = np.zeros(len(self._costs), int)
        choices[gaining] = np.arange(1, len(gaining) + 1)
        self.point = near.mixed(
            np.array([self.point, *(verdicts[b].best for b in gaining)]), choices
        )
        return True


def _penalties(experiment: Experiment) -> Array:
    """What a unit of each constraint's shortfall should cost, by how the blocks trade it: (J,)."""
    value_spread = experiment.parts.std(axis=0)
    slack_spread = experiment.slack.std(axis=0)
    cost = value_spread @ (slack_spread > 0)
    return np.asarray(PENALTY * cost / np.maximum(slack_spread.sum(axis=0), 1e-12))
