"""What a comparison is held on: studies, black boxes, and the bundled suites of each."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from evaluators.theory import bounds
from studies.common.errors import about
from studies.definition.request import Request
from studies.definition.study import BUNDLED, Study
from studies.problem.evaluator import BUILT_IN, Blueprint
from studies.problem.objective import LineObjective
from studies.problem.setup import SEARCH_SHARE, Setup, parse_start
from tuner import BlackBox, InputError
from tuner.blackbox import experiment, literature
from tuner.blackbox.problem import BlackBoxProblem
from tuner.compare.experiment import Experiment, PostReplicator
from tuner.session import Session, digest
from tuner.settings import Settings
from tuner.strategies import ChosenStrategy
from tuner.targets import Limit
from tuner.usercode import plugins

SUITES = ("benchmark", "literature")
BUNDLED_PACE = 1e-4  # nominal seconds of a call


class LineEntrant(NamedTuple):
    setup: Setup

    @property
    def name(self) -> str:
        return self.setup.study.name

    @property
    def settings(self) -> Settings:
        return self.setup.options

    def identity(self, chosen: list[ChosenStrategy]) -> object:
        return self.setup.identity(*chosen)

    def arena(self, label: str, session: Session | None = None) -> Experiment:
        setup = self.setup.audited(session) if session else self.setup
        # The built-in evaluators share one model, so the most exact and quickest one judges.
        evaluator = "auto" if setup.evaluator.name in BUILT_IN else setup.options.evaluator
        options, limits = (
            replace(setup.options, evaluator=evaluator, start=None),
            setup.study.limits,
        )
        judge = Setup(setup.study, options, setup.findings)
        return Experiment(
            label,
            digest(setup.identity()),
            setup.options.seed,
            partial(_objective, setup.blueprint, limits),
            setup.problem,
            PostReplicator(
                judge.evaluator.name,
                judge.objective,
                lambda at: (
                    at.run(judge.side_search(at, setup.space, limits, SEARCH_SHARE).run()).point
                ),
                judge.probe.work_cap,
                forfeit=bounds.best_sales(setup.line),  # as bad as selling nothing
            ),
            effort=0 if setup.exact else setup.blueprint.customers,
        )


def _objective(blueprint: Blueprint, limits: tuple[Limit, ...], seed: int) -> LineObjective:
    return LineObjective(replace(blueprint, seed=seed), limits)


class BlackBoxEntrant(NamedTuple):
    posed: BlackBoxProblem

    @property
    def name(self) -> str:
        return self.posed.name

    @property
    def settings(self) -> Settings:
        return self.posed.settings

    def identity(self, chosen: list[ChosenStrategy]) -> object:
        return [self.posed.identity(), [(one.given, one.digest) for one in chosen]]

    def arena(self, label: str, session: Session | None = None) -> Experiment:
        own = session and self.posed.pace != BUNDLED_PACE
        return experiment.arena(
            label, self.posed.audited(session) if session and own else self.posed
        )


def is_one(source: object) -> bool:
    """Whether this is one study or black box, and not several."""
    return isinstance(source, str | os.PathLike | Mapping | Study | BlackBox) or _is_pair(source)


def _is_pair(source: object) -> bool:
    return isinstance(source, tuple) and len(source) == 2 and callable(source[0])


def entrants(source: Any, request: Request) -> Iterator[LineEntrant | BlackBoxEntrant]:
    """A file comes before anything bundled of the same name."""
    named = source if isinstance(source, str) and not os.path.isfile(source) else ""  # noqa: PTH113
    if named == "benchmark":
        for member in (BUNDLED / "benchmark.txt").read_text().split():
            yield from entrants(member, request)
    elif named == "literature" or named in literature.SUITE:
        boxes = (box for name, box in literature.SUITE.items() if named in (name, "literature"))
        yield from (_box(box, request, BUNDLED_PACE) for box in boxes)
    elif named.rpartition(":")[2].isidentifier() and ":" in named:
        box = plugins.find(named, "black box", "", []).load()
        if not isinstance(box, BlackBox):
            raise InputError(f"{named} must be a tuner.BlackBox, not a {type(box).__name__}")
        yield _box(box, request)
    elif isinstance(source, BlackBox) or _is_pair(source):
        yield _box(source if isinstance(source, BlackBox) else BlackBox(*source), request)
    else:
        study = request.study(source)
        yield LineEntrant(Setup(study, request.options(study)))


def _box(box: BlackBox, request: Request, pace: float = 1.0) -> BlackBoxEntrant:
    """The options that only a line has are left to the lines."""
    shared = (one.name for one in Settings.declared())
    given = {name: request.given[name] for name in shared if name in request.given}
    with about(box.name or "the black box"):
        given["start"] = parse_start(given["start"])
        posed = BlackBoxProblem(box, Settings(**given), request.machinery.db is not None, pace=pace)
        posed.problem(0)
    return BlackBoxEntrant(posed)
