"""The profit of policies near the recommended one, for whatever variables the model declares.

A built-in evaluator's line is evaluated anew. A stored run never runs a plugin's code, so for a
plugin only the policies that the search tried are known. The same holds where seasons or bursts
need longer runs than a report can wait for, since shorter ones would miss the peaks.

Either way, a policy's profit is the run's own estimate for the answer, plus the paired difference
from the answer on common random numbers. Each policy gets a t interval for that difference, and a
lower bound that holds for all the policies at once, by Bonferroni's inequality.

Symbols:
    alpha: The chance of error, 1 − confidence.

Shapes:
    `policies` is (policies, variables). A *grid* maps some variables to their values, and stands
    for every combination of those. Its estimates have an axis for each of its variables.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from evaluators import Line
from evaluators.theory.choice import model_of
from studies.definition.study import Study
from studies.problem import large_orders, unfilled_batches
from studies.problem.evaluator import BUILT_IN, EPISODES, Blueprint, choose_evaluator
from studies.problem.objective import LineObjective
from studies.records import Tuning
from studies.views.surveyed import Curve
from tuner.engine.runner import FIRST_POST_REPLICATION
from tuner.inference import confidence_half_width
from tuner.protocol import INFEASIBLE, Results
from tuner.space import Array, Columns, Mask

# The nominal seconds for one batch of policies. More gives smoother plots, and a slower report.
BATCH_SECONDS = 1.5
# The run length is sized for the usual replications. If it meets a limit, their number adapts.
USUAL_REPLICATIONS = 12
FEWEST_REPLICATIONS = 4
MOST_REPLICATIONS = 32
FEWEST_CUSTOMERS = 2_000
MOST_CUSTOMERS = 40_000
# Where runs cannot be shortened: the fewest replications that are worth showing, and the policies
# for which there must be time for those, in so many times `BATCH_SECONDS`.
FEWEST_LONG_REPLICATIONS = 8
POLICIES_IN_LONG_BATCH = 160
LONG_BATCH_ALLOWANCE = 4


def needs_long_runs(line: Line) -> bool:
    """Say whether a short run would miss what matters: a season, closed days or bursts."""
    return bool(line.year) or any(pattern.random_factors for pattern in line.patterns)


class GridEstimates(NamedTuple):
    """What is known of some policies. All the arrays have one shape, and NaN is not known.

    Attributes:
        profit: The estimated profit.
        missed: Whether the policy seems to miss a target.
        fill_rate: The estimated share of customers who are served from stock.
        half_width: That of the confidence interval of its profit less the recommended policy's.
        lower_bound: The least that it earns, by a bound that holds for all the policies at once.
            It is -inf unless the policy is shown to meet the targets.
        unsold: Whether it sells nothing, since a batch never fills. Its profit is then left out,
            as it lies so far below the others that it would hide their differences.
    """

    profit: Array
    missed: Mask
    fill_rate: Array
    half_width: Array
    lower_bound: Array
    unsold: Mask

    def without_unsold(self) -> "GridEstimates":
        """Return the same estimates, with nothing known of the policies that sell nothing."""
        return self._replace(
            profit=np.where(self.unsold, np.nan, self.profit),
            missed=self.missed & ~self.unsold,
            half_width=np.where(self.unsold, np.nan, self.half_width),
            lower_bound=np.where(self.unsold, -np.inf, self.lower_bound),
        )

    def best_along(self, values: Array, axis: int) -> Curve:
        """Return the best profit that meets the targets, at each of the values along one axis."""

        def best_at_each_value(profit: Array) -> Array:
            feasible_profit = np.where(self.missed, np.nan, profit)
            by_value = np.moveaxis(feasible_profit, axis, 0).reshape(len(values), -1)
            return np.asarray(np.fmax.reduce(by_value, axis=1))

        return Curve(
            values=values,
            profit=best_at_each_value(self.profit),
            low=best_at_each_value(self.profit - self.half_width),
            high=best_at_each_value(self.profit + self.half_width),
        )


class Neighbourhood:
    """The policies around the answer of a tuning run.

    Attributes:
        complete: Whether any policy can be estimated, or only those that the search tried.
    """

    def __init__(self, study: Study, tuning: Tuning, tried: Columns) -> None:
        """Take a study, the record of its run, and the table of the policies that it tried."""
        self._study = study
        self._tuning = tuning
        self._tried = tried
        values = tuning.policy.dump()
        self._answer = {name: values[name] for name in tuning.space}
        self.complete = tuning.evaluator in BUILT_IN and self._has_time()

    def _has_time(self) -> bool:
        """Say whether a batch of policies can be estimated in the time that a report may take."""
        answer = np.array([list(self._answer.values())], float)
        blueprint = self._blueprint(answer)
        if blueprint.plugin is EPISODES:  # each policy would pay for its own recoveries
            return False
        if not needs_long_runs(self._study.line):
            return True
        seconds = LineObjective(blueprint).seconds(answer).sum()
        work = seconds * POLICIES_IN_LONG_BATCH * FEWEST_LONG_REPLICATIONS
        return bool(work <= LONG_BATCH_ALLOWANCE * BATCH_SECONDS)

    def _blueprint(self, policies: Array) -> Blueprint:
        """The quickest evaluator, with the search's run length where that cannot be shortened."""
        _, plugin, line = choose_evaluator("auto", self._study.line, lambda model: policies)
        blueprint = Blueprint(plugin, line, self._tuning.seed)
        if self._tuning.guarantee.for_coarse_line:
            return large_orders.coarse(blueprint)
        if needs_long_runs(line) and self._tuning.customers:
            return replace(blueprint, customers=self._tuning.customers)
        return blueprint

    def values_around(self, name: str, each_side: int) -> Array:
        """List a variable's recommended value, and up to so many values on each side of it.

        Where any policy can be estimated, they lie further apart if that value is large.
        """
        span = self._tuning.span(name)
        middle = self._answer[name]
        step = span.step
        if self.complete:  # reach about a third of the value to each side
            step *= max(1, int(middle / span.step / 3 / each_side))
        values = middle + step * np.arange(-each_side, each_side + 1.0)
        is_in_range = (span.low <= values) & (values <= span.high)
        return np.asarray(values[is_in_range])

    def estimate_grids(self, *grids: Mapping[str, Array]) -> list[GridEstimates]:
        """Estimate each grid, with the variables that it leaves out as recommended.

        All go in one batch, so that they have common random numbers.
        """
        policies = np.vstack([self._policies_of(grid) for grid in grids])
        estimate = self._evaluate if self.complete else self._look_up
        of_all_policies = estimate(policies).without_unsold()

        by_grid = []
        start = 0
        for grid in grids:
            shape = [len(values) for values in grid.values()]
            end = start + math.prod(shape)
            columns = [column[start:end].reshape(shape) for column in of_all_policies]
            by_grid.append(GridEstimates._make(columns))
            start = end
        return by_grid

    def profile(self, name: str) -> Curve:
        """Return the best profit that the search saw at each value of one variable."""
        tried_values = self._tried[name]
        difference = self._tried["lead"]  # from the answer's profit
        half_width = self._tried["lead_half_width"]
        is_usable = (self._tried["feasible"] > 0) & ~np.isnan(difference)
        values = np.unique(tried_values[is_usable])

        def best_at_each_value(differences: Array) -> Array:
            best = []
            for value in values:
                has_value = is_usable & (tried_values == value)
                best.append(np.fmax.reduce(differences[has_value]))
            return np.asarray(self._tuning.profit.mean + np.array(best))

        return Curve(
            values=values,
            profit=best_at_each_value(difference),
            low=best_at_each_value(difference - half_width),
            high=best_at_each_value(difference + half_width),
        )

    def _policies_of(self, grid: Mapping[str, Array]) -> Array:
        """List the policies of a grid, with its last variable changing fastest."""
        meshes = np.meshgrid(*grid.values(), indexing="ij")
        mesh_by_name = dict(zip(grid, meshes, strict=True))
        values = [mesh_by_name.get(name, value) for name, value in self._answer.items()]
        columns = [np.ravel(column) for column in np.broadcast_arrays(*values)]
        return np.column_stack(columns).astype(float)

    def _is_answer(self, policies: Array) -> Mask:
        answer = list(self._answer.values())
        return np.asarray((policies == answer).all(axis=1))

    def _sell_nothing(self, policies: Array, throughput: Array) -> Mask:
        """Say which policies, other than the answer, are stopped by a batch that never fills."""
        values = dict(zip(self._answer, policies.T, strict=True))
        parts = values["s"] + values["c"]
        is_stopped = unfilled_batches.sell_nothing(self._study.line, parts, throughput)
        return is_stopped & ~self._is_answer(policies)

    # With a built-in evaluator.

    def _evaluate(self, wanted: Array) -> GridEstimates:
        """Evaluate the policies anew, with the answer as an extra last row to compare with."""
        tuning = self._tuning
        policies = np.vstack([wanted, list(self._answer.values())])
        objective, outputs = self._run_replications(policies)
        results = objective.results(policies, outputs)
        metrics = objective.metrics(policies, outputs)
        fill_rate = metrics["fill_rate"].mean(axis=1)
        throughput = metrics["throughput"].mean(axis=1)
        # Differences between policies are far surer than their level, which the run knows better.
        correction = tuning.profit.mean - results.means[-1]
        profit = results.means + correction

        known_feasible = self._is_answer(policies) & (tuning.status != "infeasible")
        missed = (results.scores <= INFEASIBLE) & ~known_feasible
        half_width = np.zeros(len(policies))
        lower_bound = np.where(missed, -np.inf, profit)
        if not objective.exact:
            alpha = 1 - tuning.guarantee.confidence
            alpha_per_policy = alpha / len(policies)  # Bonferroni
            half_width = self._paired_half_widths(objective, policies, results, alpha / 2)
            lower_bound -= self._paired_half_widths(objective, policies, results, alpha_per_policy)
            least_slack = results.slack.mean(axis=1) - confidence_half_width(
                results.slack, alpha_per_policy
            )
            may_miss = (least_slack < 0).any(axis=1) & ~known_feasible
            lower_bound[may_miss] = -np.inf

        return GridEstimates(
            profit=profit[:-1],
            missed=missed[:-1],
            fill_rate=fill_rate[:-1],
            half_width=half_width[:-1],
            lower_bound=lower_bound[:-1],
            unsold=self._sell_nothing(wanted, throughput[:-1]),
        )

    def _run_replications(self, policies: Array) -> tuple[LineObjective, Array]:
        """Return the quickest objective, and its outputs: (policies, replications, outputs)."""
        objective, count = _fit_to_time(self._blueprint(policies), self._study, policies)
        # The search's own replications would favour its answer.
        first = 0 if objective.exact else FIRST_POST_REPLICATION
        objective.prepare()
        outputs = Parallel(-1 if objective.threads else 1, prefer="threads")(
            delayed(objective.measure)(policies, number) for number in range(first, first + count)
        )
        return objective, np.stack(outputs, axis=1)

    def _paired_half_widths(
        self, objective: LineObjective, policies: Array, results: Results, alpha: float
    ) -> Array:
        """Return the one-sided half-width of each policy's difference from the last, the answer."""
        blueprint = objective.blueprint
        rare_loss = blueprint.model.rare_loss(tuple(policies[-1]), blueprint.customers)
        differences = results.values - results.values[-1]
        return np.where(
            self._is_answer(policies), 0.0, confidence_half_width(differences, alpha, rare_loss)
        )

    # With a plugin.

    def _look_up(self, policies: Array) -> GridEstimates:
        """Read the policies from the table of those that the search tried.

        They were tried on different replications, so each is known by its paired difference.
        """
        tuning = self._tuning
        names = ("lead", "lead_half_width", "replications", "feasible", "fill_rate", "throughput")
        rows = self._tried_rows(policies, names)
        difference, half_width, replications, feasible, fill_rate, throughput = rows.T

        profit = tuning.profit.mean + difference
        lower_bound = np.where(feasible == 1, profit, -np.inf)
        is_simulated = tuning.customers is not None
        if is_simulated:
            factors = _bonferroni_factors(replications, tuning.guarantee.confidence)
            lower_bound -= half_width * factors
            if self._study.limits:  # only the means of the metrics are stored, which show nothing
                lower_bound[~self._is_answer(policies)] = -np.inf
        return GridEstimates(
            profit=profit,
            missed=feasible == 0,
            fill_rate=fill_rate,
            half_width=half_width,
            lower_bound=np.fmax(lower_bound, -np.inf),  # NaN becomes -inf
            unsold=self._sell_nothing(policies, throughput),
        )

    def _tried_rows(self, policies: Array, names: tuple[str, ...]) -> Array:
        """Return the named columns of the table for each policy, or NaN: (policies, names)."""
        row_count = len(self._tried.get("chosen", ()))
        missing_column = np.full(row_count, np.nan)

        def table(*columns: str) -> Array:
            return np.column_stack([self._tried.get(name, missing_column) for name in columns])

        tried_policies = map(tuple, table(*self._answer).tolist())
        row_by_policy = dict(zip(tried_policies, table(*names).tolist(), strict=True))

        # Of policies that behave alike, the search tried only the canonical one.
        lowest = tuple(self._tuning.span(name).low for name in self._answer)
        canonical = model_of(self._study.line).canonical(lowest, policies)
        not_tried = [np.nan] * len(names)
        rows = [row_by_policy.get(tuple(policy), not_tried) for policy in canonical.tolist()]
        return np.array(rows)


def _bonferroni_factors(replications: Array, confidence: float) -> Array:
    """Return what turns each policy's own half-width into one that holds for all at once.

    It is the ratio of two t quantiles, and NaN for a policy with fewer than two replications.
    """
    from scipy.special import stdtrit

    alpha = 1 - confidence
    has_interval = replications > 1
    comparisons = max(2, int(np.count_nonzero(has_interval)))
    degrees_of_freedom = np.where(has_interval, replications - 1, np.nan)
    simultaneous = stdtrit(degrees_of_freedom, alpha / comparisons)
    individual = stdtrit(degrees_of_freedom, alpha / 2)
    return np.asarray(simultaneous / individual)


def _fit_to_time(blueprint: Blueprint, study: Study, policies: Array) -> tuple[LineObjective, int]:
    """Return the objective and the replications with which the policies fit `BATCH_SECONDS`."""
    objective = LineObjective(blueprint, study.limits)
    if objective.exact:
        return objective, 1
    affordable_replications = BATCH_SECONDS / objective.seconds(policies).sum()
    if needs_long_runs(blueprint.line):
        count = np.clip(affordable_replications, FEWEST_LONG_REPLICATIONS, MOST_REPLICATIONS)
        return objective, int(count)
    wanted_customers = affordable_replications * blueprint.customers / USUAL_REPLICATIONS
    customers = int(np.clip(wanted_customers, FEWEST_CUSTOMERS, MOST_CUSTOMERS))

    objective = LineObjective(replace(blueprint, customers=customers), study.limits)
    affordable_replications = BATCH_SECONDS / objective.seconds(policies).sum()
    replications = int(np.clip(affordable_replications, FEWEST_REPLICATIONS, MOST_REPLICATIONS))
    return objective, replications
