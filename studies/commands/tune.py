"""Tuning one study: the search, the baselines, and a last estimate on fresh random numbers."""

from dataclasses import asdict, replace
from typing import Any, Unpack

import numpy as np

from evaluators import bounds
from evaluators.common import Array
from studies.commands import session
from studies.commands.results import Tuned
from studies.definition.options import Keywords, Request
from studies.definition.study import Source
from studies.problem import findings, spaces
from studies.problem.setup import ESTIMATE_SHARE, SEARCH_SHARE, Setup
from tuner import InputError, plugins, strategies
from tuner.engine.runner import FRESH, Job, Runner, together
from tuner.engine.search import Outcome, Search
from tuner.engine.workers import Workers
from tuner.space import Point
from tuner.storage.store import Columns
from tuner.strategies.auto import choice

FEWEST, USUAL_SLOW, USUAL = 10, 20, 64  # fresh replications
LOOKS = 4  # at a target that is too close to tell, each with four times the replications


def tune(study: Source, **options: Unpack[Keywords]) -> Tuned:
    """The most profitable policy, beside the best lost-sales and make-to-order ones."""
    request = Request.of(options)
    loaded = request.study(study)
    tuning = Tuning(Setup(loaded, request.options(loaded)))
    tuning.check()
    command = request.command("tune", loaded, [loaded.origin.given])
    inputs = {"study": loaded.portable, "command": command}

    def work(runner: Runner, head: session.Head) -> tuple[dict[str, Any], Columns]:
        return runner.run([tuning.job(runner)])[0]

    identity = tuning.identity()
    return Tuned(
        session.run("tune", loaded.name, identity, inputs, request.machinery, work, tuning.so_far)
    )


def identity(setup: Setup, *chosen: strategies.Chosen) -> list[Any]:
    """All that decides an answer."""
    options = asdict(replace(setup.options, evaluator=None, strategy=None))
    codes = [(one.label, one.digest) for one in chosen]
    return [setup.study.portable, options, setup.engine.name, setup.engine.plugin.digest, codes]


def resolve(given: Any) -> strategies.Chosen:
    chosen = strategies.resolve(given)
    return chosen if isinstance(given, str) else chosen._replace(digest=plugins.of(given).digest)


class Tuning:
    def __init__(self, setup: Setup) -> None:
        self.setup, self._chosen = setup, resolve(setup.options.strategy)
        self._search: Search | None = None

    def identity(self) -> list[Any]:
        return identity(self.setup, self._chosen)

    def check(self) -> None:
        self._new_search(Runner(Workers(jobs=1))).check()

    def so_far(self) -> dict[str, Any]:
        best, spent = self._search.so_far() if self._search else (None, 0)
        return {"policy": best and findings.policy(best), "spent": spent}

    def job(self, runner: Runner) -> Job[tuple[dict[str, Any], Columns]]:
        setup, limits = self.setup, self.setup.study.limits
        search, outcome = yield from self._find(runner)
        if limits and not setup.exact and search.ledger.feasible is None:
            nearest = findings.nearest_miss(search.ledger, setup.objective, outcome.point)
            outcome = outcome._replace(point=nearest)
        parts = spaces.baselines(search.problem.space).items()
        sides = {name: setup.side_search(runner, part, limits) for name, part in parts if part}
        if limits:
            free = setup.side_search(runner, setup.usual_space, (), SEARCH_SHARE / 2)
            sides["without_targets"] = free
        yield from together([side.run() for side in sides.values()])
        points = {"best": outcome.point}
        for name, side in sides.items():
            met = side.ledger.feasible is not None and not side.ledger.misses(side.best)
            if met or not limits or name == "without_targets":
                points[name] = side.best
        if setup.current:
            points["current"] = setup.current
        outputs, verdicts = yield from self._estimate(
            runner, np.array(list(points.values()), float)
        )
        table = findings.tried(
            search.ledger, setup.objective, outcome.point, setup.options.confidence
        )
        return self._describe(search, outcome, points, outputs, verdicts, table), table

    def _new_search(self, runner: Runner) -> Search:
        setup, seed = self.setup, self.setup.options.seed
        return Search(setup.ledger(runner), setup.problem(seed), self._chosen.strategy, seed)

    def _find(self, runner: Runner) -> Job[tuple[Search, Outcome]]:
        """Search, and again in a wider space while the targets may have pushed the answer out."""
        setup = self.setup
        self._search = search = self._new_search(runner)
        outcome = yield from search.run()
        guided = setup.exact and setup.probe.bounded  # then the guide was the line itself
        while (
            setup.study.limits and not guided and outcome.within is not None and not outcome.capped
        ):
            space, ledger = search.problem.space, search.ledger
            s, c, _ = (variable.high for variable in space.variables)
            stuck = ledger.feasible is None
            more_stock = stuck or bounds.ceiling(setup.line, s + 1) > ledger.feasible_value
            more_backlog = stuck or outcome.point[1] >= c
            wider = spaces.widened(
                setup.study, space, more_stock * (4 * s + 4), more_backlog * (4 * c + 4)
            )
            if wider.variables == space.variables:
                break
            again = Search(
                ledger,
                replace(search.problem, space=wider),
                self._chosen.strategy,
                setup.options.seed,
            )
            try:
                again.check()
            except InputError:  # too wide for this strategy; the answer holds for its own space
                break
            self._search = search = again
            outcome = yield from search.run()
        return search, outcome

    def _estimate(self, runner: Runner, points: Array) -> Job[tuple[Array, dict[str, str]]]:
        setup, objective = self.setup, self.setup.objective
        limits, fresh = setup.study.limits, range(1)
        price = objective.seconds(points).sum() + objective.overhead
        affordable = int(ESTIMATE_SHARE * setup.probe.work_cap / price)
        if not setup.exact:
            count = max(FEWEST, min(affordable, USUAL if setup.probe.fast else USUAL_SLOW))
            fresh = range(FRESH, FRESH + max(count, setup.options.replications or 0))
        # Each look at each limit may wrongly call it met, so they share the chance of that.
        confidence = 1 - min(1, 2 * (1 - setup.options.confidence) / LOOKS / max(1, len(limits)))
        for _ in range(LOOKS):
            outputs = yield from runner.outputs(objective, points, fresh)
            found = objective.evaluator.estimates(points[0], outputs[0], confidence)
            verdicts = findings.verdicts(limits, found)
            if "too_close" not in verdicts.values() or affordable <= len(fresh):
                break
            fresh = range(FRESH, FRESH + min(4 * len(fresh), affordable))
        return outputs, verdicts

    def _describe(
        self,
        search: Search,
        outcome: Outcome,
        points: dict[str, Point],
        outputs: Array,
        verdicts: dict[str, str],
        table: Columns,
    ) -> dict[str, Any]:
        setup, ledger = self.setup, search.ledger
        evaluator, confidence = setup.objective.evaluator, setup.options.confidence
        rows = np.array(list(points.values()), float)
        profits = evaluator.metrics(rows, outputs)["profit"]
        found = [evaluator.estimates(*pair, confidence) for pair in zip(rows, outputs, strict=True)]
        entries = {}
        for i, (name, point) in enumerate(points.items()):
            gain = evaluator.estimate(profits[0] - profits[i], outputs[0], confidence)
            entries[name] = findings.measured(point, found[i]) | {"gain": findings.interval(gain)}
        unmet = {*verdicts.values()} - {"met"}
        infeasible = "missed" in unmet or (unmet and ledger.feasible is None)
        kind = "none" if outcome.within is None else "exact" if setup.exact else "statistical"
        label = self._chosen.label
        result: dict[str, Any] = {
            "status": "infeasible" if infeasible else "capped" if outcome.capped else "done",
            "evaluator": setup.engine.name,
            "strategy": choice(search.problem) if label == "auto" else label,
            "seed": setup.options.seed,
            "time_unit": setup.study.time_unit,
            **findings.measured(outcome.point, found[0]),
            **findings.about_line(setup.line, found[0]),
            "guarantee": {"kind": kind, "within": outcome.within, "confidence": confidence},
            "tolerance": 0.0 if setup.exact else setup.tolerance(found[0]["profit"].mean),
            "space": spaces.describe(search.problem.space),
            "policies": int((table["s"] + table["c"] > 0).sum()) if table else 0,
            "spent": ledger.spent,
            "reused": ledger.reused,
            "customers": None if setup.exact else setup.recipe.customers,
            "near_ties": [] if setup.exact else findings.near_ties(table),
            "baselines": {name: entries.get(name) for name in ("lost_sales", "make_to_order")},
        }
        if setup.current:
            result["baselines"]["current"] = entries["current"]
        if setup.study.limits:
            result |= {"targets": verdicts, "limits": findings.limits(setup.study)}
            result["without_targets"] = entries["without_targets"]
        return result
