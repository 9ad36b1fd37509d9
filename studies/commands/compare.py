"""Comparing strategies at an equal budget, on common starts and common random numbers."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from evaluators import bounds
from studies.commands import session
from studies.commands.tune import identity, resolve
from studies.definition.options import Keywords, Request
from studies.definition.study import BUNDLED, Source, Study
from studies.problem import findings
from studies.problem.entries import Entry, Played
from studies.problem.objective import BUILT_IN
from studies.problem.setup import SEARCH_SHARE, Setup
from tuner import InputError, StrategyError
from tuner.contest import summary
from tuner.engine.runner import FRESH, Job, Runner, together
from tuner.engine.workers import Workers
from tuner.protocol import INFEASIBLE
from tuner.settings import check_count
from tuner.space import Point
from tuner.storage.store import Columns
from tuner.strategies import Chosen

if TYPE_CHECKING:
    from studies.commands.comparison import Comparison

SUITE = "benchmark"
STRATEGIES, REPEATS, BUDGET = ("local", "optuna", "random"), 10, 100
MAX_RUNS = 100_000
FEWEST, USUAL = 10, 64  # replications that score the recommendations


def compare(
    studies: "Source | Iterable[Source]",
    strategies: Iterable[Any] | None = None,
    *,
    repeats: int = REPEATS,
    **options: Unpack[Keywords],
) -> "Comparison":
    """A frame with a row for each study, strategy and repeat. A dict labels the strategies."""
    from studies.commands.comparison import Comparison

    wanted = strategies or options.pop("strategy", None) or STRATEGIES
    request = Request.of(options, without=("strategy",))
    request = replace(request, given={"budget": BUDGET, "start": "random"} | request.given)
    single = isinstance(studies, str | os.PathLike | Mapping | Study)
    sources: list[Any] = [studies] if single else list(studies)  # type: ignore[arg-type]
    loaded = [request.study(member) for source in sources for member in _members(source)]
    listed = wanted.values() if isinstance(wanted, Mapping) else wanted
    chosen = list(map(resolve, [listed] if isinstance(listed, str) or callable(listed) else listed))
    words = [word for one in chosen for word in ("--strategy", one.label)]
    if isinstance(wanted, Mapping):
        chosen = [one._replace(label=str(name)) for name, one in zip(wanted, chosen, strict=True)]
    if not loaded:
        raise InputError("compare needs at least one study")
    if len({one.label for one in chosen}) < len(chosen):
        raise InputError(
            "two strategies have the same label; give each once, or label them in a dict"
        )
    check_count("repeats", repeats, 1, max(1, MAX_RUNS // (len(loaded) * len(chosen))))
    names = [study.name for study in loaded]
    contests = [
        Contest(
            name if names.count(name) == 1 else f"{name} ({names[: k + 1].count(name)})",
            Setup(study, request.options(study)),
        )
        for k, (name, study) in enumerate(zip(names, loaded, strict=True))
    ]
    for contest in contests:
        for one in chosen:
            contest.check(one)

    def work(runner: Runner, head: session.Head) -> tuple[dict[str, Any], Columns]:
        for contest in contests:
            contest.hold(runner, chosen, repeats)
        confidence = contests[0].setup.options.confidence
        found = {"status": "done", "budget": request.given["budget"], "repeats": repeats}
        found |= {"confidence": confidence, "seed": contests[0].setup.options.seed, **so_far()}
        return found | {"summary": summary.summarise(found)}, {}

    def so_far() -> dict[str, Any]:
        return {
            "results": [row for contest in contests for row in contest.rows],
            "references": [contest.reference for contest in contests if contest.reference],
        }

    given = [os.fspath(x) if isinstance(x, str | os.PathLike) else "" for x in sources]
    inputs = {
        "command": request.command("compare", loaded[0], given, *words, "--repeats", str(repeats))
    }
    same = [repeats, words, *(identity(contest.setup, *chosen) for contest in contests)]
    name = SUITE if sources == [SUITE] else ", ".join(names)[:200]
    return Comparison.of(
        session.run("compare", name, same, inputs, request.machinery, work, so_far)
    )


def _members(source: Any) -> list[Any]:
    if source != SUITE or os.path.isfile(SUITE):  # noqa: PTH113
        return [source]
    return (BUNDLED / f"{SUITE}.txt").read_text().split()


class Contest:
    """The strategies on one study."""

    def __init__(self, name: str, setup: Setup) -> None:
        self.name, self.setup = name, setup
        self.rows: list[dict[str, Any]] = []
        self.reference: dict[str, Any] = {}

    def check(self, chosen: Chosen) -> None:
        with suppress(StrategyError):  # it will be recorded as failed
            self._entry(chosen, 0).search(Runner(Workers(jobs=1))).check()

    def hold(self, runner: Runner, chosen: list[Chosen], repeats: int) -> None:
        entries = [self._entry(one, repeat) for repeat in range(repeats) for one in chosen]
        key, seconds = session.digest(identity(self.setup)), self._longest()
        (sent,) = runner.run([together([entry.send(runner, key, seconds) for entry in entries])])
        pairs = list(zip(entries, sent, strict=True))
        here = iter(runner.run(entry.play(runner) for entry, played in pairs if not played))
        rows = [self._row(entry, played or next(here)) for entry, played in pairs]
        runner.run([self._score(runner, rows)])

    def _entry(self, chosen: Chosen, repeat: int) -> Entry:
        setup = self.setup
        text = f"{setup.options.seed} {repeat}".encode()
        seed = int.from_bytes(hashlib.sha256(text).digest()[:7], "big")
        recipe = replace(setup.recipe, seed=seed)
        return Entry(self.name, chosen, repeat, recipe, setup.study.limits, setup.problem(seed))

    def _longest(self) -> float:
        """The nominal seconds of a run that asks for the dearest policies, one at a time."""
        setup = self.setup
        corners = np.array(list(product(*((v.low, v.high) for v in setup.space.variables))), float)
        each = float(setup.objective.seconds(corners).max()) + setup.objective.overhead
        return each * (setup.options.budget or BUDGET)

    def _row(self, entry: Entry, played: Played) -> dict[str, Any]:
        """With points in its curve where the regrets will be."""
        return {
            "study": self.name,
            "strategy": entry.chosen.label,
            "repeat": entry.repeat,
            "status": "failed" if played.error else "capped" if played.capped else "done",
            "error": played.error,
            "start": findings.policy(entry.problem.start),
            "policy": None if played.error else findings.policy(played.curve[-1][1]),
            "spent": played.spent,
            "customers": 0 if self.setup.exact else played.spent * self.setup.recipe.customers,
            "seconds": played.seconds,
            "curve": played.curve,
        }

    def _score(self, runner: Runner, rows: list[dict[str, Any]]) -> Job[None]:
        """Measure every recommendation, and `auto`'s, alike; the best is the reference."""
        setup, limits = self.setup, self.setup.study.limits
        # The built-in evaluators share one model, so the most exact and quickest one judges.
        evaluator = "auto" if setup.engine.name in BUILT_IN else setup.options.evaluator
        judge = Setup(setup.study, replace(setup.options, evaluator=evaluator, start=None))
        best = (yield from judge.side_search(runner, setup.space, limits, SEARCH_SHARE).run()).point
        points: list[Point] = list(dict.fromkeys([best, *(x for r in rows for _, x in r["curve"])]))
        policies, objective, fresh = np.array(points, float), judge.objective, range(1)
        if not judge.exact:
            price = objective.seconds(policies).sum() + objective.overhead
            fresh = range(FRESH, FRESH + int(np.clip(judge.probe.work_cap / price, FEWEST, USUAL)))
        results = objective.results(
            policies, (yield from runner.outputs(objective, policies, fresh))
        )
        top = int(results.scores.argmax())
        regrets = results.means[top] - results.means
        # Missing a target is as bad as selling nothing, however much it earns.
        missed = (results.scores <= INFEASIBLE) & (results.scores < results.scores[top])
        regrets[missed] = np.maximum(regrets[missed], bounds.best_sales(setup.line))
        regret = dict(zip(points, np.maximum(regrets, 0).tolist(), strict=True))
        for row in rows:
            # Where two recommendations cost the same, the later one stands; the start always does.
            curve = [*row["curve"][:1], *dict(row["curve"][1:]).items()]
            row["curve"] = [[spent, regret[point]] for spent, point in curve]
            row["regret"] = row["curve"][-1][1] if curve else None
        self.rows = rows
        self.reference = {
            "study": self.name,
            "policy": findings.policy(points[top]),
            "profit": float(results.means[top]),
            "kind": "exact" if judge.exact else "simulated",
            "evaluator": judge.engine.name,
            "replications": None if judge.exact else len(fresh),
            "tolerance": setup.tolerance(float(results.means[top])),
        }
