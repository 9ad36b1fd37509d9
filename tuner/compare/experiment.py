"""The strategies on one problem: their runs, and the reference that these are scored against."""

import hashlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from tuner.compare.macroreplication import Macroreplication, MacroreplicationResult
from tuner.compare.records import MacroreplicationRecord, Reference, Values
from tuner.engine.runner import together
from tuner.errors import StrategyError
from tuner.objective import Objective
from tuner.protocol import INFEASIBLE, Problem
from tuner.session import Session
from tuner.space import Point
from tuner.strategies import ChosenStrategy

MOST_CORNERS = 64
REPLICATIONS = 64  # that score the recommendations, if the cap allows


@dataclass(frozen=True)
class PostReplicator:
    """What measures every recommendation alike."""

    name: str
    objective: Objective
    best: Callable[[Session], Point]  # the best point that it finds or knows, outside any budget
    cap: float  # nominal seconds for the scoring
    forfeit: float | None  # the least regret of a point that misses a target; or the worst seen


@dataclass(frozen=True)
class Experiment:
    name: str
    key: str  # of all that decides a run, but for its strategy and its repeat
    seed: int
    objective: Callable[[int], Objective]  # for a repeat's seed
    problem: Callable[[int], Problem]
    judge: PostReplicator
    effort: int = 0  # what one evaluation simulates, which a run reports as `customers`
    direction: str | None = None  # of a black box
    shown: Callable[[Point], Mapping[str, Any]] | None = None  # a point, if not by its numbers

    def check(self, chosen: ChosenStrategy) -> None:
        with suppress(StrategyError):  # it will be recorded as failed
            self._entry(chosen, 0).search(Session()).check()

    def hold(
        self, session: Session, chosen: list[ChosenStrategy], repeats: int
    ) -> tuple[list[MacroreplicationRecord], Reference]:
        entries = [self._entry(one, repeat) for repeat in range(repeats) for one in chosen]
        seconds = self._longest(entries[0])
        sent = session.run(together([entry.send(session, self.key, seconds) for entry in entries]))
        left = (entry for entry, played in zip(entries, sent, strict=True) if not played)
        here = iter(session.runner.run(entry.play(session) for entry in left))
        plays = [played or next(here) for played in sent]
        regrets, reference = self._score(session, [x for play in plays for _, x in play.curve])
        attempts = [self._attempt(*pair, regrets) for pair in zip(entries, plays, strict=True)]
        return attempts, reference

    def _entry(self, chosen: ChosenStrategy, repeat: int) -> Macroreplication:
        """The name is in the seed, so that no two problems share their starts or their luck."""
        text = f"{self.seed} {repeat} {self.name}".encode(errors="backslashreplace")
        seed = int.from_bytes(hashlib.sha256(text).digest()[:7], "big")
        return Macroreplication(self.name, chosen, repeat, seed, self.objective, self.problem(seed))

    def _longest(self, entry: Macroreplication) -> float:
        """The nominal seconds of a run that asks for the dearest points, one at a time."""
        objective, problem = self.objective(entry.seed), entry.problem
        ends = product(*((v.low, v.high) for v in problem.space.variables))
        corners = np.array(list(islice(ends, MOST_CORNERS)), float)
        return (float(objective.seconds(corners).max()) + objective.overhead) * (
            problem.budget or 1
        )

    def _score(
        self, session: Session, recommended: list[Point]
    ) -> tuple[dict[Point, float], Reference]:
        """The regret of each point. The best of them and of the judge's own is the reference."""
        objective, problem = self.judge.objective, self.problem(self.seed)
        points = list(dict.fromkeys([self.judge.best(session), *recommended]))
        final = session.run(session.estimate(objective, points, REPLICATIONS, cap=self.judge.cap))
        results = objective.results(final.points, final.outputs)
        top = int(results.scores.argmax())
        regrets = results.means[top] - results.means
        missed = (results.scores <= INFEASIBLE) & (results.scores < results.scores[top])
        forfeit = abs(regrets).max() if self.judge.forfeit is None else self.judge.forfeit
        regrets[missed] = np.maximum(regrets[missed], forfeit)
        reference = Reference(
            study=self.name,
            policy=self._shown(problem, points[top]),
            profit=results.means[top] * (-1 if self.direction == "minimize" else 1),
            kind="exact" if objective.exact else "simulated",
            evaluator=self.judge.name,
            replications=None if objective.exact else final.outputs.shape[1],
            tolerance=problem.tolerance(float(results.means[top])),
        )
        if self.direction:
            reference.direction = self.direction
        return dict(zip(points, np.maximum(regrets, 0).tolist(), strict=True)), reference

    def _shown(self, problem: Problem, point: Point) -> Values:
        return dict(
            self.shown(point) if self.shown else zip(problem.space.names, point, strict=True)
        )

    def _attempt(
        self, entry: Macroreplication, played: MacroreplicationResult, regrets: dict[Point, float]
    ) -> MacroreplicationRecord:
        # Where two recommendations cost the same, the later one stands; the start always does.
        curve = [*played.curve[:1], *dict(played.curve[1:]).items()]
        return MacroreplicationRecord(
            study=self.name,
            strategy=entry.chosen.label,
            repeat=entry.repeat,
            status="failed" if played.error else "capped" if played.capped else "done",
            error=played.error,
            start=self._shown(entry.problem, entry.problem.start),
            policy=self._shown(entry.problem, curve[-1][1]) if curve else None,
            spent=played.spent,
            customers=played.spent * self.effort,
            seconds=played.seconds,
            curve=[[spent, regrets[point]] for spent, point in curve],
            regret=regrets[curve[-1][1]] if curve else None,
        )
