"""Bayesian optimisation of a black box: how the budget is spent.

The search follows a fixed list of phases (schedule.py), which are of two kinds:

1. A *global phase* adds a Latin hypercube, and models the ranks of the values over the whole space.
2. A *local phase* pools all observations, and refines the best peaks in a trust region.

A phase goes in *rounds*. Each refits the Gaussian processes (models.py), chooses a batch by
Thompson sampling and reduction of variance (posterior.py), and simulates it on new, common
replications. Under noise, the last tenth of the budget goes to a ranking and selection among the
best points found (selection.py). No bound on the optimality gap is claimed.

A constraint's *slack* is negative where it is missed. The *best* candidate is the one with the
highest cautious score: its posterior mean less a part of its standard deviation, with those first
whose slacks are safely positive. Its *regret* is the most that it loses to another candidate in
nine of ten posterior samples.

Budgets are in evaluations, each of which is one replication of one point.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from tuner.protocol import FEASIBILITY_SDS, Batch, Problem, Recommendation, Results, Steps
from tuner.space import Array, Space
from tuner.strategies.surrogate import scales, schedule
from tuner.strategies.surrogate.models import SurrogateModels
from tuner.strategies.surrogate.observations import Observations
from tuner.strategies.surrogate.posterior import Posterior
from tuner.strategies.surrogate.proposals import distinct
from tuner.strategies.surrogate.schedule import Phase
from tuner.strategies.surrogate.selection import SMALLEST_SELECTION, select

FEWEST_POINTS = 4  # without which no model is worth fitting
POINTS_FOR_NO_DESIGN = 20  # that were evaluated elsewhere
DESIGN_SHARE = 0.4  # of a global phase, for its Latin hypercube
SELECTION_SHARE = 0.1  # of the whole budget
LEAST_BUDGET_FOR_SELECTION = 30
SEARCH_PER_SELECTION = 9  # the same share as a ratio, for a search that stops by itself

# The factors by which a design also tries other orders of magnitude: at first of the ranges, and
# later of the best point.
FACTORS_ON_RANGES = (0.1, 0.015)
FACTORS_ON_BEST = (0.3,)

ROUNDS_WITHOUT_NOISE = 2  # times as many in a local phase, since each then zooms in further
SMALLEST_BATCH = 3
LARGEST_BATCH = 20
SMALLEST_BATCH_WITH_REPEAT = 6  # a smaller one cannot spare a place for the best point tried
# The favourite points of a global phase, best first, that the local phase also looks around.
FRESH_CENTRES = 2
FINAL_GENERATIONS = 12  # of the search for the model's peak at the end of a stage

# In standard deviations of the noise: a regret at which more points are worth more than more
# replications.
CLEAR_REGRET = 2.0
# A replication's smooth bias moves nearby points together, so more points do not average it out.
# If its share of the noise (`path_share`) is above this, more replications are worth more.
HIGH_PATH_SHARE = 0.5

DEFAULT_BUDGET = 10_000
MOST_EXACT_EVALUATIONS = 2_000  # each is a new row for the models, which take the time
# The strategy `auto` may also run a race (ranking and selection) on the replications from 0. This
# search starts past them, so that its random numbers are new and none of its work is cached.
FIRST_REPLICATION = 2**20

Spare = Callable[[int], Array]  # as `Batch.spare`


def surrogate(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Search by Bayesian optimisation, and recommend a point without a bound on its gap."""
    return (yield from BayesianOptimizer(problem, rng).run(planned_evaluations(problem)))


def planned_evaluations(problem: Problem) -> int:
    """Return how many evaluations a search may plan for. Call it before any is made."""
    affordable = problem.affords(one_new_evaluation(problem))
    budget = (
        problem.budget - problem.spent() if problem.budget else int(min(affordable, DEFAULT_BUDGET))
    )
    if problem.exact:
        budget = min(budget, MOST_EXACT_EVALUATIONS)
    return max(0 if problem.spent() else 1, budget)


def one_new_evaluation(problem: Problem) -> Batch:
    """Return a batch of one evaluation that is not cached, and so has its full price."""
    return Batch([problem.start], range(FIRST_REPLICATION - 1, FIRST_REPLICATION))


class _BudgetSpentError(Exception):
    """The evaluations that the phases may make are used up."""


class BayesianOptimizer:
    """One Bayesian optimisation, which can pause for another search and then go on.

    Attributes:
        best: The point that it would recommend now, which goes out with each batch.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        """Prepare a run, in which `rng` makes all random choices."""
        self._problem = problem
        self._rng = rng
        self._first_replications = 1 if problem.exact else problem.replications or 1
        self.best = np.array(problem.start, float)
        self._space = scales.fitted_to(problem.space.fine, self.best[None])
        self._models: SurrogateModels | None = None
        self._observed: Observations | None = None  # in all phases
        self._answers = self.best[None][:0]  # of the stages so far, the latest first
        self._next_replication = FIRST_REPLICATION
        self._unasked_seen = 0
        self._last_spent = 0  # what the whole search may have spent when the phases end
        self._settled = False
        self._knows_the_space = False  # from so many results of others that a design adds little

    def run(self, budget: int) -> Steps[Recommendation]:
        """Make so many more evaluations or, with no user's budget, stop once the models are sure.

        The answer is `capped` if the models still think that it may lose more than the tolerance.
        """
        problem = self._problem
        spent_before = problem.spent()
        if self._space.size == 1 or budget < FEWEST_POINTS * self._first_replications:
            return (yield from self._evaluate_best_only(budget))

        reserve = 1  # for the models' peak
        if not problem.exact:
            reserve = int(SELECTION_SHARE * budget)
            if budget >= LEAST_BUDGET_FOR_SELECTION:
                reserve = max(reserve, SMALLEST_SELECTION)
        yield from self.explore(budget - reserve)

        spent = problem.spent() - spent_before
        left = budget - spent
        if not problem.budget:
            left = min(left, max(reserve * problem.exact, spent // SEARCH_PER_SELECTION))
        point = yield from self._conclude(left)
        return Recommendation(point, capped=not self._settled, weighs_chances=self._has_chances)

    def explore(self, budget: int) -> Steps[None]:
        """Follow the schedule from its start for so many evaluations, and update `best`."""
        problem = self._problem
        self._last_spent = problem.spent() + budget
        self.add(self._new_unasked())
        with suppress(_BudgetSpentError):
            for stage in schedule.stages():
                spent_before = problem.spent()
                for phase in stage:
                    if phase.kind == "global" and self._knows_the_space:
                        continue
                    yield from self._run_phase(phase)
                self._answers = distinct(np.vstack([self._review().best_point, self._answers]))
                found_nothing_new = problem.spent() == spent_before  # an exact space is used up
                if found_nothing_new or (self._settled and not problem.budget):
                    return

    def add(self, rows: Observations | None) -> None:
        """Learn from evaluations that were made elsewhere."""
        if rows:
            rows = rows[self._space.allows(rows.points)]
        if not rows:
            return
        # A global model keeps the last rows, so the most replicated and the best go last.
        rows = rows[np.lexsort((rows.values, rows.counts))]
        self._observed = self._observed + rows if self._observed else rows
        self._models = self._with_rows(self._models, rows)
        self._models.centres = rows.points[:0]  # so that it looks at the whole space again
        self._knows_the_space = len(distinct(self._observed.points)) >= POINTS_FOR_NO_DESIGN

    def simulate(
        self, points: Array, replications: int, spare: Spare | None = None
    ) -> Steps[Results]:
        """Simulate points on a number of common replications.

        No earlier batch had these replications, so that the models never fit one sample path.
        """
        first = self._next_replication
        self._next_replication += replications
        return (yield Batch(points, range(first, self._next_replication), self.best, spare=spare))

    @property
    def _has_chances(self) -> bool:
        """Whether some constraint is on a random output of 0 or 1."""
        return bool(not self._problem.exact and self._observed and self._observed.is_binary.any())

    # The end.

    def _evaluate_best_only(self, budget: int) -> Steps[Recommendation]:
        """Recommend `best`, for a space of one point or a budget too small for a search."""
        if unasked := self._new_unasked():
            self.add(unasked)
            if self._models and self._space.size > 1:
                self._review()
        if budget > 0:
            yield from self.simulate(self.best[None], min(self._first_replications, budget))
        return Recommendation(self.best, capped=self._space.size > 1)

    def _review(self, required: Array | None = None) -> Posterior:
        """Search the local models thoroughly, and note whether they are sure of their peak."""
        assert self._models
        if not len(self._models.centres):
            self._models.update(is_global=True)
        posterior = self._models.update(False, FINAL_GENERATIONS, required)
        self._note_best(posterior)
        tolerance = self._problem.tolerance(posterior.mean[posterior.best])
        self._settled = posterior.regret <= tolerance
        return posterior

    def _conclude(self, budget: int) -> Steps[Array]:
        """Choose the answer, with so many evaluations at most."""
        assert self._observed
        start = np.array(self._problem.start, float)
        challengers = distinct(np.vstack([start, self._observed.best_point]))
        # Required points come first among the candidates, in this order.
        required = distinct(np.vstack([challengers, self._answers]))
        posterior = self._review(required)
        if self._problem.exact:
            if budget > 0:
                self._observed += yield from self._simulate_rows(posterior.best_point[None], 1)
            return self._observed.best_point
        if budget < SMALLEST_SELECTION:
            return self.best

        last_spent = self._problem.spent() + budget

        def simulate(points: Array, replications: int) -> Steps[Results]:
            assert self._observed
            first = self._next_replication
            results = yield from self.simulate(points, replications)
            self._observed += Observations.of(points, range(first, first + replications), results)
            return results

        ranked = yield from select(
            posterior,
            challengers=len(challengers),
            earlier_answers=range(len(challengers), len(required)),
            budget_left=lambda: last_spent - self._problem.spent(),
            simulate=simulate,
            # A few replications of a pass-or-fail constraint may all pass, and so show no variance.
            least_noise=self._observed.borderline_noise,
        )
        return self._first_that_stands(ranked, posterior)

    def _first_that_stands(self, ranked: Array, posterior: Posterior) -> Array:
        """Return the first point whose own results meet the constraints, or else a safe new one.

        A point's own results cannot overrule the model of a chance, since they are too few.
        """
        assert self._observed
        for point in ranked:
            if ((self._observed.mean_slack_at(point) >= 0) | self._observed.is_binary).all():
                return np.asarray(point)
        scores = posterior.scores(slack_caution=2 * FEASIBILITY_SDS)
        safest = posterior.points[scores.argmax()]
        is_surely_met = (posterior.slack - 2 * FEASIBILITY_SDS * posterior.slack_sd >= 0).all(
            axis=1
        )
        return np.asarray(safest if is_surely_met.any() else ranked[0])

    # The phases.

    def _run_phase(self, phase: Phase) -> Steps[None]:
        budget = phase.evaluations * self._first_replications
        if phase.kind != "local":
            yield from self._run_global_phase(phase, budget)
            return
        assert self._models
        if not len(self._models.centres):
            self._models.update(is_global=True)
        yield from self._run_rounds(self._models, phase, budget)

    def _run_global_phase(self, phase: Phase, budget: int) -> Steps[None]:
        """Search the whole space, and give the main models the peaks that this finds.

        All but the first such phase have models of their own, so that the main ones keep what they
        have learnt of the best peak.
        """
        is_first = phase is schedule.FIRST_STAGE[0]
        replications = self._replications_per_point(budget, phase.most_points)
        design = self._design(max(2, int(DESIGN_SHARE * budget / replications)), phase)
        spent_before = self._problem.spent()
        new_rows = []
        for batch in np.array_split(design, math.ceil(len(design) / LARGEST_BATCH)):
            new_rows.append((yield from self._observe(batch, replications, self._spread_points)))
        assert self._models and self._observed

        models = self._models
        if not is_first:
            rows = Observations.joined(new_rows) if phase.kind == "fresh" else self._observed
            models = self._with_rows(None, rows)
        spent = max(len(design) * replications, self._problem.spent() - spent_before)
        yield from self._run_rounds(models, phase, budget - spent)
        models.update(is_global=True)
        if not is_first:
            found = models.centres[:FRESH_CENTRES]
            self._models.centres = np.vstack([self._models.centres, found])

    def _design(self, size: int, phase: Phase) -> Array:
        """Return the points with which a global phase begins, of which most fill the space."""
        space = self._current_space
        design = space.spread(self._rng, size)
        if phase is schedule.FIRST_STAGE[0]:
            corner = scales.far_corner(space, self.best, self._rng)
            chosen = np.vstack([self.best, scales.scaled(space, corner, FACTORS_ON_RANGES)])
        elif phase.kind == "global":
            chosen = scales.scaled(space, self.best, FACTORS_ON_BEST)
        else:
            chosen = design[:0]
        return distinct(np.vstack([chosen, design[len(chosen) :]]))

    @property
    def _current_space(self) -> Space:
        """The space on the scales that were last found."""
        return self._models.space if self._models else self._space

    def _spread_points(self, count: int) -> Array:
        """Return spare points for a design, without disturbing the search's random numbers."""
        rng = np.random.default_rng([self._next_replication, count])
        return self._current_space.spread(rng, count)

    def _with_rows(self, models: SurrogateModels | None, rows: Observations) -> SurrogateModels:
        """Add observations to some models, or make models of them if there are none."""
        if not models:
            return SurrogateModels(self._current_space, self._problem.exact, self._rng, rows)
        models.observations += rows
        return models

    def _run_rounds(self, models: SurrogateModels, phase: Phase, budget: int) -> Steps[None]:
        """Fit, choose a batch and simulate it, again and again until a phase's budget is spent."""
        is_global = phase.kind != "local"
        usual_replications, batch_size = self._plan_rounds(phase, budget)
        while budget >= usual_replications:
            self._check_budget(self._first_replications)
            count = min(batch_size, budget // usual_replications)
            replications = usual_replications
            posterior = models.update(is_global)
            if models is self._models:
                self._note_best(posterior)
            if not is_global:
                count, replications = self._balance_batch(posterior, count, replications)

            acquire = partial(self._acquire, posterior, replications, is_global)
            batch = acquire(count)
            if not len(batch):
                return
            if is_global:
                self._mix_in_unexplored(batch, models.unexplored)
            batch = distinct(batch)
            if not self._problem.exact:  # a small space may have too few points to fill the batch
                replications *= count // len(batch)
            spent_before = self._problem.spent()
            rows = yield from self._observe(batch, replications, acquire)
            if models is not self._models:
                models.observations += rows
            budget -= max(len(batch) * replications, self._problem.spent() - spent_before)

    def _note_best(self, posterior: Posterior) -> None:
        """Recommend the best point that was tried, since a model may be far off elsewhere."""
        self.best = posterior.points[posterior.scores_of_tried().argmax()]

    def _plan_rounds(self, phase: Phase, budget: int) -> tuple[int, int]:
        """Return the usual replications of a point, and points of a batch, for a phase's rounds."""
        share = 1.0 if phase.kind == "local" else 1 - DESIGN_SHARE
        replications = self._replications_per_point(budget, share * phase.most_points)
        rounds = phase.rounds
        if self._problem.exact and phase.kind == "local":
            rounds *= ROUNDS_WITHOUT_NOISE
        points_per_round = math.ceil(budget / replications / rounds)
        return replications, int(np.clip(points_per_round, SMALLEST_BATCH, LARGEST_BATCH))

    def _replications_per_point(self, budget: int, most_points: float) -> int:
        """Return the replications with which a budget buys few enough points to model."""
        if self._problem.exact:
            return 1
        return max(self._first_replications, round(budget / most_points))

    def _balance_batch(
        self, posterior: Posterior, count: int, replications: int
    ) -> tuple[int, int]:
        """Return the points and the replications of a local batch, adapted to the noise."""
        if posterior.regret > CLEAR_REGRET * math.sqrt(posterior.noise):
            return count, self._first_replications
        if not self._problem.exact and posterior.path_share > HIGH_PATH_SHARE:
            enough_for_a_slope = len(self.best) + 2
            fewer = min(count, max(enough_for_a_slope, count // 3))
            return fewer, replications * count // fewer
        return count, replications

    def _acquire(
        self, posterior: Posterior, replications: int, is_global: bool, count: int
    ) -> Array:
        """Choose up to `count` of the posterior's candidates to simulate next.

        In order of priority they are:

        1. the best one, by the cautious score;
        2. the one with the highest posterior mean, with no deduction for its uncertainty;
        3. in a large enough batch, the best one of those that were simulated before;
        4. the winners of Thompson sampling.

        Under noise, half of a local batch is left to the most informative ones.
        """
        by_priority = [posterior.best, int(posterior.scores(value_caution=0).argmax())]
        if count >= SMALLEST_BATCH_WITH_REPEAT:
            by_priority.append(int(posterior.scores_of_tried().argmax()))
        by_priority += posterior.winners.tolist()

        if self._problem.exact:  # a repeat would tell nothing, so the next best fill the batch
            by_priority += np.argsort(-posterior.scores(slack_caution=0)).tolist()
            untried = [index for index in dict.fromkeys(by_priority) if not posterior.tried[index]]
            return posterior.points[untried[:count]]
        kept = count if is_global else (count + 1) // 2
        chosen = list(dict.fromkeys(by_priority))[:kept]
        return posterior.points[posterior.fill_batch(chosen, count, replications)]

    def _mix_in_unexplored(self, batch: Array, unexplored: Array) -> None:
        """Overwrite up to the last quarter of a batch with points far from any observation."""
        count = min(len(batch) // 4, len(unexplored))
        if count:
            batch[-count:] = self._rng.permutation(unexplored)[:count]

    # The evaluations.

    def _observe(self, points: Array, replications: int, spare: Spare) -> Steps[Observations]:
        """Simulate as many of the points as the budget allows, and tell the main models.

        Usually all the points share their replications. But a constraint may be on a binary output,
        such as whether an order was late. Points on one replication tend to pass or fail that
        together, which says little of its probability. So each pair of points then gets
        replications of its own, and only the two of a pair have common random numbers.

        Returns:
            The observations, with any that came meanwhile without being asked for.
        """
        batch_count = 1
        if self._has_chances:
            batch_count = math.ceil(len(points) / 2)
        parts = []
        for batch in np.array_split(points, batch_count):
            left = self._check_budget(1)
            count = min(replications, left)
            rows = yield from self._simulate_rows(batch[: left // count], count, spare)
            if unasked := self._new_unasked():
                rows += unasked
            self._observed = self._observed + rows if self._observed else rows
            self._models = self._with_rows(self._models, rows)
            parts.append(rows)
        return Observations.joined(parts)

    def _simulate_rows(
        self, points: Array, replications: int, spare: Spare | None = None
    ) -> Steps[Observations]:
        first = self._next_replication
        results = yield from self.simulate(points, replications, spare)
        return Observations.of(points, range(first, first + replications), results)

    def _check_budget(self, needed: int) -> int:
        """Return the evaluations that the phases have left, or end them if those are too few."""
        left = self._last_spent - self._problem.spent()
        if left < needed:
            raise _BudgetSpentError
        return left

    def _new_unasked(self) -> Observations | None:
        """Return the results that have come without being asked for, since the last call."""
        unasked = self._problem.unasked()[self._unasked_seen :]
        self._unasked_seen += len(unasked)
        return Observations.joined([Observations.of(*one) for one in unasked]) if unasked else None
