"""An experiment: every strategy's macroreplications on one problem, and their scoring.

Within one macroreplication all strategies have the same start and the same random numbers, so their
results can be paired. Afterwards every point that any run recommended is measured again on common
post-replications, which no search has seen. The best point so measured is the *reference*, and a
point's *regret* is how much less it is worth.
"""

import hashlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from tuner.compare.macroreplication import Macroreplication, MacroreplicationResult
from tuner.compare.records import MacroreplicationRecord, Reference, Values
from tuner.engine.runner import gather
from tuner.errors import StrategyError
from tuner.objective import Objective
from tuner.protocol import INFEASIBLE, Problem, Results
from tuner.session import Session
from tuner.space import Array, Point
from tuner.strategies import ChosenStrategy

MOST_CORNERS = 64  # of the space that are priced to find its dearest point; d variables have 2**d
# The post-replications, if the cap allows. More give finer regrets, for every point recommended.
POST_REPLICATIONS = 64


@dataclass(frozen=True)
class PostReplicator:
    """What measures every recommendation alike, after the runs.

    Attributes:
        name: The name of its evaluator, for the report.
        objective: What the points are measured by.
        best: Returns the best point that it knows or can find, outside any strategy's budget.
        cap: The most nominal seconds to spend on the post-replications.
        forfeit: The least regret of a point that misses a target. None means the largest
            difference from the reference that any point has.
    """

    name: str
    objective: Objective
    best: Callable[[Session], Point]
    cap: float
    forfeit: float | None


@dataclass(frozen=True)
class Experiment:
    """One problem of a comparison, ready for any strategies to be run on it.

    Attributes:
        name: The problem's name, which records call the study.
        key: A hash of all that decides a run, but for its strategy and its repeat.
        seed: The comparison's seed, from which that of each macroreplication is derived.
        objective: Makes the objective for a macroreplication's seed.
        problem: Makes what a strategy is told, with its start, for such a seed.
        post_replicator: What scores the recommendations.
        effort: What one evaluation simulates, which a run reports as `customers`.
        direction: "maximize" or "minimize", for a black box only.
        shown: Gives a point as it is to be reported, if that is not by its numbers.
    """

    name: str
    key: str
    seed: int
    objective: Callable[[int], Objective]
    problem: Callable[[int], Problem]
    post_replicator: PostReplicator
    effort: int = 0
    direction: str | None = None
    shown: Callable[[Point], Mapping[str, Any]] | None = None

    def check(self, chosen: ChosenStrategy) -> None:
        """Raise an `InputError` now, before any work, if a strategy refuses this problem."""
        with suppress(StrategyError):  # it will be recorded as failed
            first_run = self._macroreplication(chosen, 0)
            first_run.search(Session()).check()

    def run(
        self, session: Session, chosen: list[ChosenStrategy], repeats: int
    ) -> tuple[list[MacroreplicationRecord], Reference]:
        """Run each of the strategies `repeats` times, and score what they recommended.

        Returns:
            A record of each run, by repeat and then by strategy, and the reference.
        """
        runs = [
            self._macroreplication(strategy, repeat)
            for repeat, strategy in product(range(repeats), chosen)
        ]
        results = self._run_all(session, runs)
        recommended = []
        for result in results:
            recommended += [point for _, point in result.curve]
        regrets, reference = self._post_replicate(session, recommended)
        records = [
            self._record(run, result, regrets) for run, result in zip(runs, results, strict=True)
        ]
        return records, reference

    def _macroreplication(self, chosen: ChosenStrategy, repeat: int) -> Macroreplication:
        """Return one run, with a seed that is the same for every strategy.

        The name is in the seed, so that no two problems share their starts or random numbers.
        """
        text = f"{self.seed} {repeat} {self.name}".encode(errors="backslashreplace")
        digest = hashlib.sha256(text).digest()
        seed = int.from_bytes(digest[:7], "big")
        return Macroreplication(self.name, chosen, repeat, seed, self.objective, self.problem(seed))

    def _run_all(
        self, session: Session, runs: list[Macroreplication]
    ) -> list[MacroreplicationResult]:
        """Send workers the runs that can go whole, make the others here, and keep their order."""
        seconds = self._longest_seconds(runs[0])
        jobs = [run.run_on_worker(session, self.key, seconds) for run in runs]
        from_workers = session.run(gather(jobs))
        remaining = [run for run, result in zip(runs, from_workers, strict=True) if not result]
        from_here = iter(session.runner.run(run.run_here(session) for run in remaining))
        return [result or next(from_here) for result in from_workers]

    def _longest_seconds(self, run: Macroreplication) -> float:
        """Return the nominal seconds of a run that asks for the dearest points, one at a time."""
        objective = self.objective(run.seed)
        ranges = [(variable.low, variable.high) for variable in run.problem.space.variables]
        corners = list(islice(product(*ranges), MOST_CORNERS))
        dearest = float(objective.seconds(np.array(corners, float)).max())
        evaluations = run.problem.budget or 1
        return (dearest + objective.overhead) * evaluations

    def _post_replicate(
        self, session: Session, recommended: list[Point]
    ) -> tuple[dict[Point, float], Reference]:
        """Return the regret of each point, and the reference.

        The reference is the best of these points and of the post-replicator's own.
        """
        replicator = self.post_replicator
        objective = replicator.objective
        problem = self.problem(self.seed)
        points = list(dict.fromkeys([replicator.best(session), *recommended]))
        job = session.estimate(objective, points, POST_REPLICATIONS, cap=replicator.cap)
        estimate = session.run(job)
        results = objective.results(estimate.points, estimate.outputs)
        best = int(results.scores.argmax())
        regrets = self._regrets(results, best)

        best_mean = results.means[best]
        sign = -1 if self.direction == "minimize" else 1  # a search always maximises
        kind = "exact"
        replications = None
        if not objective.exact:
            kind = "simulated"
            replications = estimate.outputs.shape[1]
        reference = Reference(
            study=self.name,
            policy=self._named(problem, points[best]),
            profit=best_mean * sign,
            kind=kind,
            evaluator=replicator.name,
            replications=replications,
            tolerance=problem.tolerance(float(best_mean)),
        )
        if self.direction:  # a field that is never set stays out of the JSON
            reference.direction = self.direction
        return dict(zip(points, regrets.tolist(), strict=True)), reference

    def _regrets(self, results: Results, best: int) -> Array:
        """Return how far each point is behind the best, with a forfeit for missing a target.

        If even the best misses a target, only the points that miss by more pay the forfeit.
        """
        regrets = results.means[best] - results.means
        forfeit = self.post_replicator.forfeit
        if forfeit is None:
            forfeit = abs(regrets).max()
        scores = results.scores
        pays_forfeit = (scores <= INFEASIBLE) & (scores < scores[best])
        regrets[pays_forfeit] = np.maximum(regrets[pays_forfeit], forfeit)
        return np.asarray(np.maximum(regrets, 0))

    def _named(self, problem: Problem, point: Point) -> Values:
        """Return a point by its variables' names, as it is to be reported."""
        if self.shown:
            return dict(self.shown(point))
        return dict(zip(problem.space.names, point, strict=True))

    def _record(
        self, run: Macroreplication, result: MacroreplicationResult, regrets: dict[Point, float]
    ) -> MacroreplicationRecord:
        """Return the record of a run, with the regret of each of its recommendations."""
        # Where two recommendations cost the same, the later one stands; the start always does.
        point_by_cost = dict(result.curve[1:])
        curve = [*result.curve[:1], *point_by_cost.items()]
        policy = None
        regret = None
        if curve:
            _, final_point = curve[-1]
            policy = self._named(run.problem, final_point)
            regret = regrets[final_point]
        return MacroreplicationRecord(
            study=self.name,
            strategy=run.chosen.label,
            repeat=run.repeat,
            status=_status(result),
            error=result.error,
            start=self._named(run.problem, run.problem.start),
            policy=policy,
            spent=result.spent,
            customers=result.spent * self.effort,
            seconds=result.seconds,
            curve=[[spent, regrets[point]] for spent, point in curve],
            regret=regret,
        )


def _status(result: MacroreplicationResult) -> str:
    if result.error:
        return "failed"
    if result.capped:
        return "capped"
    return "done"
