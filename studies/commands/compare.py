"""Comparing strategies at an equal budget, on common starts and common random numbers."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from studies.definition.options import GROUPS
from studies.definition.request import Request
from studies.definition.study import Source
from studies.problem.entrants import SUITES, LineEntrant, entrants, is_one
from studies.records import Unfinished
from tuner import BlackBox, InputError, session, warning_log
from tuner.compare.finished import FinishedComparison
from tuner.compare.records import ComparisonRecord, MacroreplicationRecord, Reference
from tuner.compare.summary import summarise
from tuner.options import keywords, whole
from tuner.space import Columns
from tuner.strategies import resolve

if TYPE_CHECKING:
    from studies.commands.comparison import Comparison

STRATEGIES, REPEATS, BUDGET = ("local", "optuna", "random"), 10, 100
MAX_RUNS = 100_000
UNUSED = ("data_error", "timeout")


@keywords(*GROUPS, without=UNUSED)
@warning_log.collected()
def compare(
    studies: "Source | BlackBox | Iterable[Source | BlackBox]",
    strategies: Iterable[Any] | None = None,
    *,
    repeats: int = REPEATS,
    **options: Any,
) -> "Comparison":
    """A frame with a row for each study, strategy and repeat. A dict labels the strategies."""
    from studies.commands.comparison import Comparison

    wanted = strategies or options.pop("strategy", None) or STRATEGIES
    request = Request.of(options, without=("strategy", *UNUSED))
    request = replace(request, given={"budget": BUDGET, "start": "random", **request.given})
    sources: list[Any] = [studies] if is_one(studies) else list(studies)  # type: ignore[arg-type]
    entered = [entrant for source in sources for entrant in entrants(source, request)]
    listed = wanted.values() if isinstance(wanted, Mapping) else wanted
    listed = [listed] if isinstance(listed, str) or callable(listed) else listed
    chosen = [resolve(one, digest=True) for one in listed]
    words = [word for one in chosen for word in ("--strategy", one.given)]
    if isinstance(wanted, Mapping):
        chosen = [one._replace(label=str(name)) for name, one in zip(wanted, chosen, strict=True)]
    if not entered:
        raise InputError("compare needs at least one study")
    if len({one.label for one in chosen}) < len(chosen):
        raise InputError(
            "two strategies have the same label; give each once, or label them: local,label=A"
        )
    repeats = whole(1, max(1, MAX_RUNS // (len(entered) * len(chosen))))("repeats", repeats)
    names, lines = (
        [x.name for x in entered],
        [x.setup for x in entered if isinstance(x, LineEntrant)],
    )
    if not lines and (unused := request.for_lines_alone):
        raise InputError(f"{unused[0]} is an option of lines, and only black boxes are compared")
    labels = [
        name if names.count(name) == 1 else f"{name} ({names[: k + 1].count(name)})"
        for k, name in enumerate(names)
    ]
    for label, entrant in zip(labels, entered, strict=True):
        arena = entrant.arena(label)
        for one in chosen:
            arena.check(one)
    given = [os.fspath(x) if isinstance(x, str | os.PathLike) else "" for x in sources]
    command = request.command(
        "compare", lines[0].study if lines else None, given, *words, "--repeats", str(repeats)
    )
    name = given[0] if given[0] in SUITES and len(given) == 1 else ", ".join(names)[:200]
    head = session.head("compare", name, [repeats, words, *(x.identity(chosen) for x in entered)])
    results: list[MacroreplicationRecord] = []
    references: list[Reference] = []

    def so_far() -> Unfinished:
        return Unfinished(
            **head.given, status="interrupted", results=results, references=references
        )

    def work(at: session.Session) -> tuple[ComparisonRecord, Columns]:
        for label, entrant in zip(labels, entered, strict=True):
            attempts, reference = entrant.arena(label, at).hold(at, chosen, repeats)
            results.extend(attempts)
            references.append(reference)
        contest = ComparisonRecord(
            **head.given,
            status="done",
            budget=request.given["budget"],
            repeats=repeats,
            confidence=entered[0].settings.confidence,
            seed=entered[0].settings.seed,
            results=results,
            references=references,
            summary=[],
        )
        contest.summary = summarise(contest)
        return contest, {}

    inputs = {"command": command}
    contest, tried = session.recorded(head, inputs, request.machinery, work, so_far)
    return Comparison.of(FinishedComparison(contest, inputs, tried))
