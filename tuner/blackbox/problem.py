"""A `BlackBox` with its settings, checked and turned into what a search needs.

That is an `Objective` for the engine, a `Problem` for the strategy, and the hashes by which a store
finds the run and its results again.
"""

import copy
import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tuner import targets
from tuner.blackbox import earlier
from tuner.blackbox.calls import FunctionObjective, check_arguments
from tuner.blackbox.definition import BlackBox
from tuner.blackbox.where import restricted
from tuner.errors import InputError, unknown_name_message
from tuner.protocol import Problem
from tuner.session import Session, digest
from tuner.settings import Settings, starting_point
from tuner.space import Point, Space
from tuner.usercode.fingerprint import OpaqueError, fingerprint
from tuner.usercode.function import UserFunction
from tuner.usercode.keys import black_box_key_parts
from tuner.variables import Choices

SIGNS = {"maximize": 1, "minimize": -1}
ON_ERROR = ("raise", "skip")
LONGEST_NAME = 200


class BlackBoxProblem:
    """A black box that has been checked, from which objectives and problems are made.

    Attributes:
        box: The black box as the user gave it.
        settings: The options that can change the answer.
        name: What to call the run.
        space: The variables, restricted by `where`.
        exact: Whether the function is taken to be free of noise.
        sign: 1 to maximise, and -1 to minimise.
        limits: The user's targets.
        pace: The nominal seconds of a call.
        earlier: The results from before the run.
    """

    def __init__(
        self,
        box: BlackBox,
        settings: Settings,
        stored: bool,
        on_error: str = "raise",
        pace: float = 1.0,
        history: Any = None,
    ) -> None:
        """Check a black box, without calling its function.

        Args:
            box: The black box.
            settings: The options that can change the answer.
            stored: Whether its results will be kept, and so must be told from any other's.
            on_error: "raise" or "skip", for a call that fails.
            pace: The nominal seconds of a call.
            history: Results from before the run, as the user gave them.

        Raises:
            InputError: If a part of the black box cannot be used, or cannot be hashed for a store.
        """
        _check_definition(box, on_error)
        self.box = box
        self.settings = settings
        self.pace = pace
        self.exact = not UserFunction(box.function).takes_rng
        self.sign = SIGNS[box.direction]
        self.limits = targets.read_black_box_targets(box.targets)
        self.space = _checked_space(box, settings, self.exact)
        self.earlier = earlier.read(history, self.space, (limit.metric for limit in self.limits))
        self._skips = on_error == "skip"
        self._stored = stored
        self._variant = ""  # of the key, which the audit finds
        # Without a store the code is not hashed, so a random text keeps its key from any other's.
        self._salt = "" if stored else secrets.token_hex()
        # A point holds a choice's index, but for the rest the ranges do not change a result.
        meanings = [
            (variable.name, variable.integer, getattr(variable, "choices", ()))
            for variable in self.space.variables
        ]
        self._subject: list[object] = [box.name, box.function, meanings]
        self._subject_fingerprint = self.fingerprint(self._subject)
        self.name = _run_name(box)

    def fingerprint(self, code: object) -> str:
        """Hash code with all the data that it can reach. Without a store, the name stands in.

        Raises:
            InputError: If the code holds something that cannot be hashed, such as a lock. Once the
                black box has a name, most such things count by their type alone.
        """
        if not self._stored:
            return repr(self.box.name)
        is_named = self.box.name is not None
        try:
            return fingerprint(code, lenient=is_named)
        except OpaqueError as error:
            if is_named:
                raise InputError(f"db: the function uses {error}; run it without db") from None
            raise InputError(
                f"db: the function uses {error}. That cannot be hashed, so a change in it would go "
                "unnoticed. Give name=, and another name whenever it changes"
            ) from None

    def identity(self) -> list[object]:
        """List all that decides an answer, but for the strategy. A run's id hashes this."""
        rules = self.fingerprint([self.box.where, self.box.expected, self.box.optimum])
        settings = replace(self.settings, start=self.start)
        return [
            self._subject_fingerprint,
            rules,
            self._ranges,
            self.sign,
            self.limits,
            self._skips,
            repr(settings),
            *([self.totals] if self.totals else []),
            *([digest(self.earlier)] if self.earlier else []),
        ]

    def meaning_of_results(self) -> list[object]:
        """List all that must be the same for results from elsewhere to be read again."""
        labels = [getattr(variable, "labels", ()) for variable in self.space.variables]
        outputs = sorted({limit.metric for limit in self.limits})
        seed = self.settings.seed
        return [self.space.names, labels, self._ranges, self.totals, self.exact, seed, outputs]

    @property
    def totals(self) -> dict[str, float]:
        """The most that each vector sums to, if it has a limit."""
        return {own.name: own.total for own in self.space.vectors if own.total is not None}

    @property
    def _ranges(self) -> list[tuple[str, float, float, float]]:
        return [
            (type(variable).__name__, variable.low, variable.high, variable.step)
            for variable in self.space.variables
        ]

    @property
    def start(self) -> Point:
        """The point from which the run with the settings' seed begins."""
        return self.problem(self.settings.seed).start

    def problem(self, seed: int) -> Problem:
        """Make what a strategy is told, for a run with this seed."""
        settings = replace(self.settings, seed=seed)
        problem = settings.problem(self.space, self.exact)
        return replace(problem, tie=0.0)  # any digit of a black box may be meant

    def objective(self, seed: int) -> FunctionObjective:
        """Make the objective that calls the black box's function, for a run with this seed."""
        random_stream = None
        if not self.exact:
            # Two draws enter the key, so that it changes if NumPy's generator does.
            draws = np.random.default_rng(0).normal(size=2).tolist()
            random_stream = (seed, draws)
        function = self.box.function
        code_parts = black_box_key_parts(
            self._subject_fingerprint, self._subject, function, self._variant
        )
        return self.objective_of(function, [*code_parts, random_stream], self.exact, seed)

    def objective_of(
        self, function: Callable[..., Any], key_parts: object, exact: bool, seed: int
    ) -> FunctionObjective:
        """Make an objective of any function of these variables, stored under `key_parts`."""
        return FunctionObjective(
            function=function,
            space=self.space,
            key=digest([key_parts, self._salt]),
            exact=exact,
            seed=seed,
            sign=self.sign,
            limits=self.limits,
            skips_errors=self._skips,
            pace=self.pace,
            name=self.box.name or "",
        )

    def audited(self, session: Session) -> "BlackBoxProblem":
        """Call the function a few times at the start, and return a copy that fits what that shows.

        The copy is noisy if the function did not repeat itself, and has another key if the
        function has changed since its results were stored.
        """
        seed = self.settings.seed

        def objective_for(variant: str) -> FunctionObjective:
            return self._with_variant(variant).objective(seed)

        findings = session.audit(objective_for, self.start)
        audited = self._with_variant(findings.variant)
        if findings.repeats:
            return audited
        return audited.noisy()

    def noisy(self) -> "BlackBoxProblem":
        """Return a copy that treats the function as noisy, on the coarser grid that suits that."""
        noisy = copy.copy(self)
        noisy.exact = False
        noisy.space = self.space.coarse()
        return noisy

    def _with_variant(self, variant: str) -> "BlackBoxProblem":
        """Return a copy whose results are stored under this variant of its key."""
        varied = copy.copy(self)
        varied._variant = variant
        return varied

    def shown(self, point: Any) -> Mapping[str, Any]:
        """Return a point as JSON holds it: by name, with a label in place of each choice."""
        shown = {}
        for variable, number in zip(
            self.space.variables, self.space.fine.point(point), strict=True
        ):
            if isinstance(variable, Choices):
                shown[str(variable.name)] = variable.labels[int(number)]
            else:
                shown[str(variable.name)] = number
        return shown


def _check_definition(box: BlackBox, on_error: str) -> None:
    """Refuse a function, a direction, an `on_error` or a name that cannot be used."""
    if not callable(box.function):
        raise InputError(f"the function must be callable, not {box.function!r:.60}")
    if not isinstance(box.direction, str) or box.direction not in SIGNS:
        raise InputError(unknown_name_message("direction", box.direction, SIGNS))
    if on_error not in ON_ERROR:
        raise InputError(unknown_name_message("on_error", on_error, ON_ERROR))
    name = box.name
    if name is not None and not (isinstance(name, str) and 0 < len(name) <= LONGEST_NAME):
        raise InputError(f"name must be a text of 1 to {LONGEST_NAME} characters, not {name!r:.60}")


def _checked_space(box: BlackBox, settings: Settings, exact: bool) -> Space:
    """Read the space, check that the functions take its variables, and restrict it by `where`."""
    space = Space.of(box.space, exact)
    check_arguments(box.function, list(space.keywords), "the function")
    if callable(box.expected):
        check_arguments(box.expected, list(space.keywords), "expected")
    if box.where is None:
        return space
    given_start = None
    if settings.start is not None and not isinstance(settings.start, str):
        given_start = starting_point(space, settings.start, settings.seed)
    return restricted(space, box.where, given_start)


def _run_name(box: BlackBox) -> str:
    """Return the name that the user gave, or else that of the function."""
    function = getattr(box.function, "func", box.function)  # looks inside a `functools.partial`
    name: str = box.name or getattr(function, "__name__", type(function).__name__)
    if name == "<lambda>":
        return "black box"
    return name
