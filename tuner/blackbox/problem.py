"""A black box, checked and worked out into an objective and a problem."""

import copy
import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tuner import targets
from tuner.blackbox.calls import FunctionObjective, check_arguments
from tuner.blackbox.definition import BlackBox
from tuner.blackbox.where import restricted
from tuner.errors import InputError, unknown
from tuner.protocol import Problem
from tuner.session import Session, digest
from tuner.settings import Settings, starting_point
from tuner.space import Space
from tuner.usercode.fingerprint import OpaqueError, fingerprint
from tuner.usercode.function import UserFunction
from tuner.usercode.keys import black_box_key_parts
from tuner.variables import Choices

SIGNS = {"maximize": 1, "minimize": -1}
ON_ERROR = ("raise", "skip")


class BlackBoxProblem:
    """`stored` is whether its results will be kept, and so must be told from any other's."""

    def __init__(
        self,
        box: BlackBox,
        settings: Settings,
        stored: bool,
        on_error: str = "raise",
        pace: float = 1.0,
    ) -> None:
        if not callable(box.function):
            raise InputError(f"the function must be callable, not {box.function!r:.60}")
        if not isinstance(box.direction, str) or box.direction not in SIGNS:
            raise InputError(unknown("direction", box.direction, SIGNS))
        if on_error not in ON_ERROR:
            raise InputError(unknown("on_error", on_error, ON_ERROR))
        if box.name is not None and not (isinstance(box.name, str) and 0 < len(box.name) <= 200):
            raise InputError(f"name must be a text of 1 to 200 characters, not {box.name!r:.60}")
        self.box, self.settings, self._skips, self.pace = box, settings, on_error == "skip", pace
        self.exact, self.sign = not UserFunction(box.function).takes_rng, SIGNS[box.direction]
        self.limits, self._variant = targets.limits_from(box.targets), ""
        self.space = Space.of(box.space, self.exact)
        for role, function in (("the function", box.function), ("expected", box.expected)):
            if callable(function):
                check_arguments(function, self.space.names, role)
        if box.where is not None:
            given = None if isinstance(settings.start, str) else settings.start
            known = None if given is None else starting_point(self.space, given, settings.seed)
            self.space = restricted(self.space, box.where, known)
        self._stored, self._token = stored, "" if stored else secrets.token_hex()
        # A point holds a choice's number, but for the rest the ranges do not change a result.
        meanings = [(v.name, v.integer, getattr(v, "choices", ())) for v in self.space.variables]
        self._subject: list[object] = [box.name, box.function, meanings]
        self._mark = self.mark(self._subject)
        function = getattr(box.function, "func", box.function)
        self.name = box.name or getattr(function, "__name__", type(function).__name__)
        self.name = "black box" if self.name == "<lambda>" else self.name

    def mark(self, code: object) -> str:
        if not self._stored:
            return repr(self.box.name)
        try:
            return fingerprint(code, lenient=self.box.name is not None)
        except OpaqueError as error:
            if self.box.name is not None:
                raise InputError(f"db: the function uses {error}; run it without db") from None
            raise InputError(
                f"db: the function uses {error}. That cannot be hashed, so a change in it would go "
                "unnoticed. Give name=, and another name whenever it changes"
            ) from None

    def identity(self) -> list[object]:
        """All that decides an answer, but for the strategy."""
        box, start = self.box, self.problem(self.settings.seed).start
        ranges = [(type(v).__name__, v.low, v.high, v.step) for v in self.space.variables]
        rules = self.mark([box.where, box.expected, box.optimum])
        settings = replace(self.settings, start=start)
        return [self._mark, rules, ranges, self.sign, self.limits, self._skips, repr(settings)]

    def problem(self, seed: int) -> Problem:
        problem = replace(self.settings, seed=seed).problem(self.space, self.exact)
        return replace(problem, tie=0.0)

    def objective(self, seed: int) -> FunctionObjective:
        stream = None if self.exact else (seed, np.random.default_rng(0).normal(size=2).tolist())
        code = black_box_key_parts(self._mark, self._subject, self.box.function, self._variant)
        return self.calls(self.box.function, [*code, stream], self.exact, seed)

    def calls(
        self, function: Callable[..., Any], key: object, exact: bool, seed: int
    ) -> FunctionObjective:
        own = (self.sign, self.limits, self._skips, self.pace)
        name = self.box.name or ""
        return FunctionObjective(
            function, self.space, digest([key, self._token]), exact, seed, *own, name=name
        )

    def audited(self, session: Session) -> "BlackBoxProblem":
        """With what a few calls show: noise that it did not declare, or that it has changed."""
        seed = self.settings.seed
        found = session.audit(lambda x: self._varied(x).objective(seed), self.problem(seed).start)
        posed = self._varied(found.variant)
        return posed if found.repeats else posed.noisy()

    def noisy(self) -> "BlackBoxProblem":
        posed = copy.copy(self)
        posed.exact, posed.space = False, self.space.coarse()
        return posed

    def _varied(self, variant: str) -> "BlackBoxProblem":
        posed = copy.copy(self)
        posed._variant = variant
        return posed

    def shown(self, point: Any) -> Mapping[str, Any]:
        """A point as JSON holds it."""
        named = self.space.named(point)
        return {
            str(v.name): v.labels[int(x)] if isinstance(v, Choices) else named[v.name]
            for v, x in zip(self.space.variables, point, strict=True)
        }
