"""The model of a line that makes one product under a base-stock, base-backlog policy.

The policy is that of Economopoulos and Kouikoglou (2010): a CONWIP loop of `s` parts, which takes
up to `c` backorders and quotes them the lead time `qlt`. A plugin may add variables and outputs.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from evaluators.base import Evaluator
from evaluators.common import Array
from evaluators.model import declarations, features
from evaluators.model.declarations import Variable
from evaluators.model.line import Line
from evaluators.model.metrics import DEFINED, EXTRA_COST
from evaluators.model.policy import VARIABLES, Policy, policy_columns
from evaluators.theory import bounds, capacity, warmup
from evaluators.theory.model import Model, Point, Values, moves_along
from evaluators.theory.rare_events import LineRareEvents, Sample

# What a replication should see, so that its mean is near normal.
USUAL_ITEMS = 10_000
FAILURES = 20  # of each station
WEEKS = 20
# A race ends sooner with long replications, and drops poor policies sooner with short ones.
BURSTS = 20  # rare stockouts that a race must be able to see within its tolerance
RACE_REPLICATIONS = 100  # that a race should need
WORTH_STORING = 2e-4  # nominal seconds, below which storing a result costs more than computing it
STOCK_FACTORS = (0.5, 0.7, 0.85, 0.93, 1.07, 1.17, 1.4, 2, 3.5)  # tried on a line that differs
PARTS_TO_SATURATE = 100  # for each machine; a balanced line then idles under 1% of the time


def model_of(line: Line, evaluator: type[Evaluator] = Evaluator) -> Model:
    """Return the model that this kind of evaluator has of the line; by default a built-in one's."""
    return BaseStockModel(line, evaluator)


class BaseStockModel(Model):
    """The variables (s, c, qlt), followed by any extra ones that the evaluator declares."""

    def __init__(self, line: Line, evaluator: type[Evaluator]) -> None:
        self.line = line
        self._extra_variables = declarations.extra_variables(evaluator)
        self.variables = (*self._policy_variables(), *self._extra_variables)
        self.outputs = DEFINED | declarations.extra_outputs(evaluator)
        same_policy = not self._extra_variables and not line.features_outside(bounds.FEATURES)
        has_own_cost = EXTRA_COST in self.outputs
        same_profit = evaluator.standard is not False and not (line.params_place or has_own_cost)
        self.is_standard = same_policy and same_profit
        # What a plugin adds can break the bounds, so it must then vouch for them itself.
        vouched = evaluator.bounded and (same_profit or features.declared_by(evaluator, "bounded"))
        self.bounds = bounds.Bounds(line) if same_policy and vouched else None
        self.rare_events = LineRareEvents(line)

    def _policy_variables(self) -> Iterator[Variable]:
        """The default ranges are those of the paper's Propositions 3 and 4."""
        for name, bound, cause in (
            ("s", bounds.largest_stock(self.line), "holding costs nothing"),
            ("c", bounds.largest_backlog(self.line), "neither holding nor waiting costs anything"),
        ):
            high = None if math.isinf(bound) else min(bound, self.line.most_parts // 2)
            advice = f"{cause}, so nothing limits {name}. Give it a range, such as --{name} 0:100"
            yield Variable(name, integer=True, high=high, open_ended=True, why_needed=advice)
        advice = "give the quoted lead time there, or with --qlt"
        yield Variable("qlt", integer=False, why_needed=advice)

    def check(self, policy: Point) -> None:
        self.line.policies(_own(policy))

    def canonical(self, lowest: Point, policies: Array) -> Array:
        """With no backlog nothing is quoted, so such policies all get the lowest QLT.

        That has the most willing customers, so its bound on what a backlog could add covers the
        other quotes.
        """
        same = policies.copy()
        columns = policy_columns(same)
        columns.qlt[columns.c == 0] = _own(lowest).qlt
        return same

    def is_trivial(self, policies: Array) -> NDArray[np.bool_]:
        """The paper's Algorithm 1 knows J(0, 0) without evaluating it."""
        columns = policy_columns(policies)
        return np.asarray(columns.s + columns.c == 0)

    def baselines(self, lowest: Values) -> dict[str, Values | None]:
        return {
            "lost_sales": {"c": 0, "qlt": lowest["qlt"]} if lowest["c"] == 0 else None,
            "make_to_order": {"s": 0} if lowest["s"] == 0 else None,
        }

    def simplest_line(self, policies: Array) -> Line:
        columns = policy_columns(policies)
        return self.line.within((columns.s + columns.c).max())

    def largest_value(self, name: str, highest: Values) -> float:
        other = highest["c" if name == "s" else "s"]
        return min(self.line.most_parts // 2, self.line.most_parts - other)

    def room_around(self, policy: Point, feasible: bool, factor: int) -> Values:
        s, c, _ = _own(policy)
        return {"s": factor * s if feasible else math.inf, "c": factor * c}

    def room_beyond(self, highest: Values, answer: Point, profit: float | None) -> Values:
        wanted = {}
        if profit is None or bounds.ceiling(self.line, highest["s"] + 1) > profit:
            wanted["s"] = 4 * highest["s"] + 4
        if profit is None or _own(answer).c >= highest["c"]:
            wanted["c"] = 4 * highest["c"] + 4
        return wanted

    def start(self, middle: Point) -> Point:
        """Stock for the parts in the line, and for swings of the queues as far as that pays."""
        line = self.line
        paying_stock = bounds.best_sales(line) / max(bounds.cheapest_holding(line), 1e-300)
        swing = min(warmup.swing(line), math.sqrt(paying_stock) / 2 + 1e-9)
        in_work = min(line.item_rate, line.capacity) * warmup.passage(line)
        safety_stock = swing * math.log1p(paying_stock / swing**2)
        for_closed_hours = line.item_rate * line.week / 3
        s = min(in_work + safety_stock + for_closed_hours, paying_stock)
        return _changed(middle, s=s, c=3 * swing + line.sizes.values[-1])

    def alternatives(self, policy: Point, lowest: Point, highest: Point, steps: Point) -> Array:
        """A busier line wants more stock, and an overloaded one fewer orders or longer quotes."""
        s, c, qlt = _own(policy)
        tries = []
        for factor in STOCK_FACTORS:
            change = math.copysign(max(1, abs(factor - 1) * (s + 1)), factor - 1)
            tries.append(_changed(policy, s=s + change))
        tries.append(_changed(policy, c=c // 3))
        tries.append(_changed(policy, c=3 * c + 3))
        tries.append(_changed(policy, s=1.5 * s + 1, c=c // 8))
        tries.append(_changed(policy, s=s / 2, c=3 * c + 3))
        if self.line.size and (largest := self.line.sizes.values[-1]) > s:
            # Stock for a whole large order can pay where each step towards it does not.
            tries.append(_changed(policy, s=s + largest))
        if quotes := _own(highest).qlt - _own(lowest).qlt:
            step = max(_own(steps).qlt, quotes / 8)
            tries += [_changed(policy, c=max(c, 1), qlt=qlt + n * step) for n in (-1, 1, 4)]
        extra = moves_along(range(len(VARIABLES), len(policy)), policy, lowest, highest, steps)
        return np.concatenate([np.array(tries, float), extra])

    def joint_moves(self, policy: Point, lower: Point, higher: Point) -> list[Point]:
        """Stock and backlog can stand in for each other."""
        return [
            _changed(policy, s=_own(higher).s, c=_own(lower).c),
            _changed(policy, s=_own(lower).s, c=_own(higher).c),
            _changed(policy, c=0),
        ]

    def tolerance(self, best_profit: float) -> float:
        """A thousandth of what a perfect policy would add, with a floor tied to the sales."""
        shortfall = bounds.ceiling(self.line) - best_profit
        return max(1e-3 * shortfall, 2e-5 * bounds.best_sales(self.line))

    def warmup(self, policies: Array) -> Array:
        return warmup.automatic(self.line, policies)

    def shortest_run(self, policy: Point) -> float:
        line = self.line
        lengths = [
            8 * float(self.warmup(np.array([policy], float))[0]),
            USUAL_ITEMS / line.sizes.mean,
            WEEKS * line.week * line.rate,
            200 * line.demand.cv**2,
            200 * line.sizes.weighted_mean / line.sizes.mean,
        ]
        for station in line.stations:
            lengths.append(200 * station.time.cv**2)
            if station.breakdowns:
                parts_between_failures = station.breakdowns.mean_uptime / station.work
                lengths.append(FAILURES * parts_between_failures / line.sizes.mean)
        return max(lengths)

    def race_length(
        self, evaluator: Evaluator, policy: Point, tolerance: Callable[[float], float]
    ) -> tuple[float, float]:
        more_stock = _changed(policy, s=2 * _own(policy).s)
        settling = float(self.warmup(np.array([policy], float))[0])
        aim = tolerance(bounds.ceiling(self.line, _own(more_stock).s)) or math.inf
        wanted = BURSTS * self.rare_loss(policy, 1) / aim / RACE_REPLICATIONS
        if capacity.overloaded(self.line):  # the parts in the line at a run's two ends differ
            wanted *= 2.5
        seconds = evaluator.seconds(np.array([policy, more_stock], float))
        pace, quickest_pace = seconds / (evaluator.customers + settling)
        wanted = max(wanted / 4, min(wanted, WORTH_STORING / quickest_pace))
        affordable = evaluator.work_cap / RACE_REPLICATIONS / pace / 2
        return max(wanted, self.shortest_run(policy)), max(affordable, settling)

    def rare_loss(self, policy: Point, customers: int) -> float:
        """One rare stockout brings a burst of lost or late customers."""
        line = self.line
        s, c, _ = _own(policy)
        items = max(line.sizes.weighted_mean, min(warmup.swing(line), (s + c) / 4))
        loss_per_item = bounds.margin(line) + line.economics.late_penalty / line.sizes.mean
        return loss_per_item * items * line.rate / customers

    def hedged(self, policy: Point, sample: Sample) -> Point:
        if not (self.is_standard and self.rare_events):
            return policy
        return _changed(
            policy, s=max(_own(policy).s, self.rare_events.paying_stock(policy, sample))
        )

    def profit_noise(self, policies: Array, metrics: Mapping[str, Array]) -> Array:
        return bounds.noise_of_patience(self.line, policies, metrics)

    @cached_property
    def capacity(self) -> float | None:
        return capacity.of(self.line).mean if self.is_standard else None

    def saturating(self, policy: Point) -> tuple[Point, int]:
        line = self.line
        machines = sum(station.machines for station in line.stations)
        parts = PARTS_TO_SATURATE * machines + 4 * line.sizes.values[-1]
        parts = min(parts + int(line.capacity * line.week), line.most_parts)
        # Demand is at least a quarter above the capacity, so the stock is gone by then.
        return _changed(policy, s=parts, c=0), math.ceil(8 * parts / line.sizes.mean)


def _own(policy: Point) -> Policy[float]:
    """The values of s, c and qlt, without those of any extra variables."""
    return Policy(*policy[: len(VARIABLES)])


def _changed(policy: Point, **values: float) -> Point:
    return (*_own(policy)._replace(**values), *policy[len(VARIABLES) :])
