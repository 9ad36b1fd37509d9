"""Bayesian optimisation of a black box: how the budget is spent.

The search goes in *stages*, each about twice as long as the last. A stage has two phases:

1. The *global phase* starts afresh from a Latin hypercube, and models the ranks of the values over
   the whole space. It ignores what earlier stages found, so that it can find another peak.
2. The *local phase* pools all observations, and refines the best peaks in a trust region.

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

FIRST_STAGE = 270  # evaluations; a longer stage refines one peak further before it seeks another
SHORTEST_STAGE = 4  # points, without which no model is worth fitting

# These shares trade exploration against refinement.
FIRST_GLOBAL_SHARE = 0.47  # of the first stage
LATER_GLOBAL_SHARE = 0.35  # of each later stage
DESIGN_SHARE = 0.4  # of a global phase, for its Latin hypercube
SELECTION_SHARE = 0.1  # of the whole budget
SEARCH_PER_SELECTION = 9  # the same share as a ratio, for a search that stops by itself

# The points of one phase. A larger budget buys replications instead, which keeps the models cheap.
MOST_GLOBAL_POINTS = 200
MOST_LOCAL_POINTS = 150
# More rounds use each result sooner, but cost more fits and leave the workers smaller batches.
GLOBAL_ROUNDS = 8
LOCAL_ROUNDS = 15
SMALLEST_BATCH = 3
LARGEST_BATCH = 20
SMALLEST_BATCH_WITH_REPEAT = 6  # a smaller one cannot spare a place for the best point tried
# The favourite points of a later global phase, best first, that the local phase also looks around.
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
# The strategy `auto` may first run a race (ranking and selection) on the replications from 0. This
# search starts past them, so that its random numbers are new and none of its work is cached.
FIRST_REPLICATION = 2**20


def surrogate(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Search by Bayesian optimisation, and recommend a point without a bound on its gap."""
    optimizer = BayesianOptimizer(problem, rng, planned_evaluations(problem))
    return (yield from optimizer.run())


def planned_evaluations(problem: Problem) -> int:
    """Return how many evaluations a search may plan for. Call it before any is made."""
    affordable = problem.affords(one_new_evaluation(problem))
    budget = problem.budget or int(min(affordable, DEFAULT_BUDGET))
    if problem.exact:
        budget = min(budget, MOST_EXACT_EVALUATIONS)
    return max(1, budget)


def one_new_evaluation(problem: Problem) -> Batch:
    """Return a batch of one evaluation that is not cached, and so has its full price."""
    return Batch([problem.start], range(FIRST_REPLICATION, FIRST_REPLICATION + 1))


class BayesianOptimizer:
    """One run of the Bayesian optimisation.

    Attributes:
        budget_left: The evaluations that it may still make.
        best: The point that it would recommend now, which goes out with each batch.
    """

    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        budget: int,
        earlier: Observations | None = None,
    ) -> None:
        """Prepare a run.

        Args:
            problem: The problem to be solved.
            rng: The source of all random choices.
            budget: The most evaluations to make.
            earlier: What another search has seen. It takes the place of the first global phase.
        """
        self._problem = problem
        self._space = problem.space.fine
        self._rng = rng
        self._earlier = earlier
        self._observed: Observations | None = None  # by this run, in all of its phases
        self._next_replication = FIRST_REPLICATION
        self._fewest_replications = 1
        if not problem.exact:
            self._fewest_replications = problem.replications or 1
        self._shortest_stage = SHORTEST_STAGE * self._fewest_replications
        self.budget_left = budget
        self.best = np.array(problem.start, float)

    def run(self) -> Steps[Recommendation]:
        """Search until the budget is spent or, if the user set none, until the models are sure.

        The answer is `capped` if the models still think that it may lose more than the tolerance.
        """
        problem = self._problem
        if self._space.size == 1 or self.budget_left < self._shortest_stage:
            return (yield from self._evaluate_start_only())

        initial_budget = self.budget_left
        reserve = 0 if problem.exact else int(SELECTION_SHARE * initial_budget)
        stage_budget = FIRST_STAGE * self._fewest_replications
        models = None
        answers = self.best[None][:0]  # of the stages so far, the latest first
        settled = False
        while self.budget_left - reserve >= self._shortest_stage:
            budget_before = self.budget_left
            usable = budget_before - reserve
            if usable < 2 * stage_budget:  # too little would be left for another stage
                stage_budget = usable
            models = yield from self._run_stage(models, stage_budget)
            stage_budget *= 2

            posterior = models.update(
                is_global=False, generations=FINAL_GENERATIONS, required=answers
            )
            self.best = posterior.points[posterior.best]
            # Required points come first among the candidates, so `select` needs only their number.
            earlier_answer_count = len(answers)
            answers = distinct(np.vstack([self.best, answers]))

            settled = posterior.regret <= problem.tolerance(posterior.mean[posterior.best])
            found_nothing_new = self.budget_left == budget_before  # an exact space is used up
            if found_nothing_new or (settled and not problem.budget):
                break
        assert models

        if problem.exact:
            # The models' peak is evaluated, but its result reaches only the run's history, and not
            # the observations that the answer is taken from. If the user's budget cannot pay for
            # it, the engine ends the run here, as capped, with the best point that it has seen.
            yield from self.simulate(self.best[None], 1)
            return Recommendation(_best_observed(models.observations), capped=not settled)
        selection_budget = self.budget_left
        if not problem.budget:
            spent = initial_budget - self.budget_left
            selection_budget = min(selection_budget, spent // SEARCH_PER_SELECTION)
        # A few replications of a pass-or-fail constraint may all pass, and so show no variance. The
        # selection assumes at least the variance that its slack has where it is only just met.
        least_slack_variance = models.observations.borderline_noise
        point = yield from select(
            posterior, earlier_answer_count, selection_budget, self.simulate, least_slack_variance
        )
        return Recommendation(point, capped=not settled)

    def simulate(self, points: Array, replications: int) -> Steps[Results]:
        """Simulate points on a number of common replications, and charge them to the budget.

        No earlier batch had these replications, so that the models never fit one sample path.
        """
        first = self._next_replication
        self._next_replication += replications
        self.budget_left -= len(points) * replications
        return (yield Batch(points, range(first, self._next_replication), self.best))

    def _evaluate_start_only(self) -> Steps[Recommendation]:
        """Recommend the start, for a space of one point or a budget too small for a model."""
        if self.budget_left > 0:
            replications = min(self._fewest_replications, self.budget_left)
            yield from self.simulate(self.best[None], replications)
        return Recommendation(self.best, capped=self._space.size > 1)

    def _run_stage(self, models: SurrogateModels | None, budget: int) -> Steps[SurrogateModels]:
        """Run a global and a local phase, and return the models of all stages so far."""
        budget_before = self.budget_left
        if models is None:
            models = self._models_of_earlier_search()
            if models is None:
                global_budget = int(FIRST_GLOBAL_SHARE * budget)
                models = yield from self._global_phase(global_budget, is_first=True)
        else:
            global_budget = int(LATER_GLOBAL_SHARE * budget)
            fresh = yield from self._global_phase(global_budget, is_first=False)
            models.observations += fresh.observations
            models.centres = np.vstack([models.centres, fresh.centres[:FRESH_CENTRES]])
        spent = budget_before - self.budget_left
        yield from self._run_rounds(models, budget - spent, is_global=False, updates_best=True)
        return models

    def _models_of_earlier_search(self) -> SurrogateModels | None:
        """Return global models of what another search saw, or None if it saw no allowed point."""
        if not self._earlier:
            return None
        rows = self._earlier[self._space.allows(self._earlier.points)]
        if not len(rows):
            return None
        # A global model keeps the last rows, so the most replicated and the best go last.
        order = np.lexsort((rows.values, rows.counts))
        models = SurrogateModels(self._problem, self._rng, rows[order])
        models.update(is_global=True)
        return models

    def _global_phase(self, budget: int, is_first: bool) -> Steps[SurrogateModels]:
        """Search the whole space with new models, and return them.

        Only the first global phase includes the start and updates `best`. A later one knows less
        than the main models do.
        """
        budget_before = self.budget_left
        replications = self._replications_per_point(budget, MOST_GLOBAL_POINTS)
        design_size = max(2, int(DESIGN_SHARE * budget / replications))
        design = self._space.spread(self._rng, design_size)
        if is_first:
            design[0] = self.best
        design = distinct(design)

        first_batch, *later_batches = np.array_split(design, math.ceil(len(design) / LARGEST_BATCH))
        observations = yield from self._observe(first_batch, replications)
        for batch in later_batches:
            if is_first:
                self.best = _best_observed(observations)
            observations += yield from self._observe(batch, replications)

        models = SurrogateModels(self._problem, self._rng, observations)
        spent = budget_before - self.budget_left
        yield from self._run_rounds(models, budget - spent, is_global=True, updates_best=is_first)
        models.update(is_global=True)
        return models

    def _run_rounds(
        self, models: SurrogateModels, budget: int, is_global: bool, updates_best: bool
    ) -> Steps[None]:
        """Fit, choose a batch and simulate it, again and again until a phase's budget is spent."""
        usual_replications, batch_size = self._plan_rounds(budget, is_global)
        while budget >= usual_replications:
            count = min(batch_size, budget // usual_replications)
            replications = usual_replications
            posterior = models.update(is_global)
            if updates_best:
                self.best = posterior.points[posterior.best]
            if not is_global:
                count, replications = self._balance_batch(posterior, count, replications)

            batch = posterior.points[self._acquire(posterior, count, replications, is_global)]
            if not len(batch):
                return
            if is_global:
                self._mix_in_unexplored(batch, models.unexplored)
            batch = distinct(batch)
            if not self._problem.exact:  # a small space may have too few points to fill the batch
                replications *= count // len(batch)
            models.observations += yield from self._observe(batch, replications)
            budget -= len(batch) * replications

    def _plan_rounds(self, budget: int, is_global: bool) -> tuple[int, int]:
        """Return the usual replications of a point, and points of a batch, for a phase's rounds."""
        if is_global:
            most_points = MOST_GLOBAL_POINTS * (1 - DESIGN_SHARE)
            rounds = GLOBAL_ROUNDS
        else:
            most_points = MOST_LOCAL_POINTS
            rounds = LOCAL_ROUNDS
        replications = self._replications_per_point(budget, most_points)
        points_per_round = math.ceil(budget / replications / rounds)
        return replications, int(np.clip(points_per_round, SMALLEST_BATCH, LARGEST_BATCH))

    def _replications_per_point(self, budget: int, most_points: float) -> int:
        """Return the replications with which a budget buys few enough points to model."""
        if self._problem.exact:
            return 1
        return max(self._fewest_replications, round(budget / most_points))

    def _balance_batch(
        self, posterior: Posterior, count: int, replications: int
    ) -> tuple[int, int]:
        """Return the points and the replications of a local batch, adapted to the noise."""
        if posterior.regret > CLEAR_REGRET * math.sqrt(posterior.noise):
            return count, self._fewest_replications
        if not self._problem.exact and posterior.path_share > HIGH_PATH_SHARE:
            enough_for_a_slope = len(self.best) + 2
            fewer = min(count, max(enough_for_a_slope, count // 3))
            return fewer, replications * count // fewer
        return count, replications

    def _acquire(
        self, posterior: Posterior, count: int, replications: int, is_global: bool
    ) -> list[int]:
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
            return untried[:count]
        kept = count if is_global else (count + 1) // 2
        chosen = list(dict.fromkeys(by_priority))[:kept]
        return posterior.fill_batch(chosen, count, replications)

    def _mix_in_unexplored(self, batch: Array, unexplored: Array) -> None:
        """Overwrite up to the last quarter of a batch with points far from any observation."""
        count = min(len(batch) // 4, len(unexplored))
        if count:
            batch[-count:] = self._rng.permutation(unexplored)[:count]

    def _observe(self, points: Array, replications: int) -> Steps[Observations]:
        """Simulate points, and return their observations.

        Usually all the points share their replications. But a constraint may be on a binary output,
        such as whether an order was late. Points on one replication tend to pass or fail that
        together, which says little of its probability. So each pair of points then gets
        replications of its own, and only the two of a pair have common random numbers.
        """
        batch_count = 1
        if not self._problem.exact and self._observed and self._observed.is_binary.any():
            batch_count = math.ceil(len(points) / 2)
        parts = []
        for batch in np.array_split(points, batch_count):
            first = self._next_replication
            results = yield from self.simulate(batch, replications)
            parts.append(Observations.of(batch, range(first, first + replications), results))
        new = reduce(add, parts)
        if self._observed:
            self._observed += new
        else:
            self._observed = new
        return new


def _best_observed(observations: Observations) -> Array:
    """Return the point of the row with the best score, going by its own means and no model."""
    results = Results(observations.values[:, None], observations.slack[:, None])
    return np.asarray(observations.points[results.scores.argmax()])
