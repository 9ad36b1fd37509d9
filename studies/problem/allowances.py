"""Bounds and intervals that allow for events too rare for the replications to have seen."""

import math
from collections.abc import Iterable, Mapping

from evaluators.estimates import Estimate
from evaluators.function import is_given
from evaluators.theory import rare_events
from evaluators.theory.rare_events import Allowance, Sample
from studies.problem.evaluator import Blueprint
from studies.records import RareEventsRecord
from tuner import protocol
from tuner.space import Array, Point

NEGLIGIBLE = 0.2  # the share of a half-width below which a worst case is not added to it


class LineEvents(protocol.RareEventModel):
    """The rare events of a model, as a strategy takes them."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._model = blueprint.model
        self._events = _events_of(blueprint)
        self._customers = blueprint.customers

    def unseen(self, point: Point, replications: int, risk: float) -> protocol.Allowance:
        if not self._events:
            return protocol.NOTHING_UNSEEN
        sample = Sample(self._customers, replications, risk)
        return protocol.Allowance(*self._events.allowance(point, sample))

    def hedged(self, point: Point, replications: int, risk: float) -> Point:
        return self._model.hedged(point, Sample(self._customers, replications, risk))


class Intervals:
    """Widens the intervals from so many replications, at one level of confidence."""

    def __init__(self, blueprint: Blueprint, replications: int, confidence: float) -> None:
        self._events = _events_of(blueprint)
        self._is_trivial = blueprint.model.is_trivial
        self._sample = Sample(blueprint.customers, replications, (1 - confidence) / 2)

    def profit(self, policy: Array) -> Allowance:
        """Return the most that the missed events can move this policy's profit."""
        if not self._events or self._is_trivial(policy[None])[0]:
            return Allowance()
        return self._events.allowance(tuple(policy), self._sample)

    def estimates(self, policy: Array, seen: Mapping[str, Estimate]) -> dict[str, Estimate]:
        """Widen the intervals of a policy's metrics."""
        allowances = self._allowances(policy, seen)
        return {name: widened(own, allowances.get(name, Allowance())) for name, own in seen.items()}

    def gain(self, policy: Array, rival: Array, seen: Estimate) -> Estimate:
        """Widen the interval of a policy's gain over a rival. The events may hit either alone."""
        if (policy == rival).all():
            return seen
        return widened(seen, self.profit(policy), self.profit(rival))

    def record(
        self, policy: Array, estimates: Mapping[str, Estimate], targets: Iterable[str]
    ) -> RareEventsRecord | None:
        """Name the events, if they have doubled the interval of the profit or of a target."""
        allowances = self._allowances(policy, estimates)
        judged = [name for name in ("profit", *targets) if name in allowances]
        matters = any(_has_doubled(estimates[name], allowances[name]) for name in judged)
        if not (self._events and matters):
            return None
        causes = self._events.causes(tuple(policy), self._sample)
        return RareEventsRecord(causes=causes, profit=allowances["profit"].total)

    def _allowances(self, policy: Array, estimates: Mapping[str, Estimate]) -> dict[str, Allowance]:
        if not self._events or self._is_trivial(policy[None])[0]:
            return {}
        means = {name: own.mean for name, own in estimates.items()}
        return self._events.allowances(tuple(policy), self._sample, means)


def _events_of(blueprint: Blueprint) -> rare_events.LineRareEvents | None:
    """Nothing is known of what a function draws, unless it is told how long to run."""
    return blueprint.model.rare_events if is_given(blueprint.make(), "customers") else None


def _has_doubled(result: Estimate, allowance: Allowance) -> bool:
    half = Estimate(result.mean, result.half_width / 2)
    return widened(half, allowance).half_width > result.half_width


def widened(seen: Estimate, *allowances: Allowance) -> Estimate:
    """Widen an interval by the largest of these allowances."""
    widest = max(
        math.hypot(seen.half_width, x.scatter) + x.bias for x in (Allowance(), *allowances)
    )
    return Estimate(seen.mean, widest) if widest > (1 + NEGLIGIBLE) * seen.half_width else seen
