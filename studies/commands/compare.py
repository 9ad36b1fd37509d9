"""Comparing strategies at an equal budget, on common starts and common random numbers."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from evaluators import bounds
from studies.definition.options import GROUPS
from studies.definition.request import Request
from studies.definition.study import BUNDLED, Source, Study
from studies.problem.objective import BUILT_IN, Blueprint, LineObjective
from studies.problem.setup import SEARCH_SHARE, Setup
from studies.records import Finished, Inputs, Unfinished
from tuner import InputError, session
from tuner.contest.arena import Arena, Judge
from tuner.contest.records import Attempt, Contest, Reference
from tuner.contest.summary import summarise
from tuner.options import keywords, whole
from tuner.space import Columns
from tuner.strategies import resolve
from tuner.targets import Limit

if TYPE_CHECKING:
    from studies.commands.comparison import Comparison

SUITE = "benchmark"
STRATEGIES, REPEATS, BUDGET = ("local", "optuna", "random"), 10, 100
MAX_RUNS = 100_000


@keywords(*GROUPS, without=("data_error",))
def compare(
    studies: "Source | Iterable[Source]",
    strategies: Iterable[Any] | None = None,
    *,
    repeats: int = REPEATS,
    **options: Any,
) -> "Comparison":
    """A frame with a row for each study, strategy and repeat. A dict labels the strategies."""
    from studies.commands.comparison import Comparison

    wanted = strategies or options.pop("strategy", None) or STRATEGIES
    request = Request.of(options, without=("strategy", "data_error"))
    request = replace(request, given={"budget": BUDGET, "start": "random", **request.given})
    single = isinstance(studies, str | os.PathLike | Mapping | Study)
    sources: list[Any] = [studies] if single else list(studies)  # type: ignore[arg-type]
    loaded = [request.study(member) for source in sources for member in _members(source)]
    listed = wanted.values() if isinstance(wanted, Mapping) else wanted
    listed = [listed] if isinstance(listed, str) or callable(listed) else listed
    chosen = [resolve(one, digest=True) for one in listed]
    words = [word for one in chosen for word in ("--strategy", one.label)]
    if isinstance(wanted, Mapping):
        chosen = [one._replace(label=str(name)) for name, one in zip(wanted, chosen, strict=True)]
    if not loaded:
        raise InputError("compare needs at least one study")
    if len({one.label for one in chosen}) < len(chosen):
        raise InputError(
            "two strategies have the same label; give each once, or label them in a dict"
        )
    repeats = whole(1, max(1, MAX_RUNS // (len(loaded) * len(chosen))))("repeats", repeats)
    names, setups = [x.name for x in loaded], [Setup(x, request.options(x)) for x in loaded]
    labels = [
        name if names.count(name) == 1 else f"{name} ({names[: k + 1].count(name)})"
        for k, name in enumerate(names)
    ]
    for arena in map(_arena, labels, setups):
        for one in chosen:
            arena.check(one)
    given = [os.fspath(x) if isinstance(x, str | os.PathLike) else "" for x in sources]
    command = request.command("compare", loaded[0], given, *words, "--repeats", str(repeats))
    name = SUITE if sources == [SUITE] else ", ".join(names)[:200]
    head = session.head("compare", name, [repeats, words, *(x.identity(*chosen) for x in setups)])
    results: list[Attempt] = []
    references: list[Reference] = []

    def so_far() -> Unfinished:
        return Unfinished(
            **head.given, status="interrupted", results=results, references=references
        )

    def work(at: session.Session) -> tuple[Contest, Columns]:
        for label, setup in zip(labels, setups, strict=True):
            attempts, reference = _arena(label, setup.audited(at)).hold(at, chosen, repeats)
            results.extend(attempts)
            references.append(reference)
        contest = Contest(
            **head.given,
            status="done",
            budget=request.given["budget"],
            repeats=repeats,
            confidence=setups[0].options.confidence,
            seed=setups[0].options.seed,
            results=results,
            references=references,
            summary=[],
        )
        contest.summary = summarise(contest)
        return contest, {}

    inputs = Inputs(command=command)
    contest, tried = session.recorded(head, inputs, request.machinery, work, so_far)
    return Comparison.of(Finished(contest, inputs, tried))


def _members(source: Any) -> list[Any]:
    if source != SUITE or os.path.isfile(SUITE):  # noqa: PTH113
        return [source]
    return (BUNDLED / f"{SUITE}.txt").read_text().split()


def _arena(name: str, setup: Setup) -> Arena:
    # The built-in evaluators share one model, so the most exact and quickest one judges.
    evaluator = "auto" if setup.evaluator.name in BUILT_IN else setup.options.evaluator
    judge = Setup(
        setup.study, replace(setup.options, evaluator=evaluator, start=None), setup.findings
    )
    limits = setup.study.limits
    return Arena(
        name,
        session.digest(setup.identity()),
        setup.options.seed,
        partial(_objective, setup.blueprint, limits),
        setup.problem,
        Judge(
            judge.evaluator.name,
            lambda at: judge.side_search(at, setup.space, limits, SEARCH_SHARE),
            judge.probe.work_cap,
            forfeit=bounds.best_sales(setup.line),  # as bad as selling nothing
        ),
        effort=0 if setup.exact else setup.blueprint.customers,
    )


def _objective(blueprint: Blueprint, limits: tuple[Limit, ...], seed: int) -> LineObjective:
    return LineObjective(replace(blueprint, seed=seed), limits)
