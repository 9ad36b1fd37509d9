"""Any Optuna sampler, through ask and tell. No point is paid for twice."""

import importlib.util
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import optuna as library
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from tuner.errors import InputError, describe, unknown
from tuner.protocol import FAILED, Batch, Problem, Recommendation, Steps
from tuner.space import Point, Space
from tuner.strategies.shared.sampling import DEFAULT_BUDGET, is_listed, unseen
from tuner.variables import Logarithmic, LogarithmicInteger, Variable

NEEDS = {"GPSampler": "torch", "CmaEsSampler": "cmaes"}  # Optuna finds out only some trials in
REPEATS = 3  # in a row, after which an unseen point is put in the sampler's mouth
SLOW_BATCH = 4
MOST_LISTED = 10**6


def optuna(
    problem: Problem, rng: np.random.Generator, sampler: Any = "tpe", batch: int = 0, **options: Any
) -> Steps[Recommendation]:
    """`batch` trials run at once: by default one if the objective is fast. `options` go to the
    sampler."""
    if not isinstance(batch, int) or batch < 0:
        raise InputError(f"the option batch of optuna must be a whole number, not {batch!r}")
    space, size = problem.space.fine, batch or (1 if problem.fast else SLOW_BATCH)
    each = 1 if problem.exact else problem.replications or 1
    left = max(1, (problem.budget or DEFAULT_BUDGET) // each)
    with quiet():
        made = _make(sampler, space, int(rng.integers(2**31)), options)
        trials = _Trials(library.create_study(direction="maximize", sampler=made), space, rng)
        trials.suggest(problem.start)
    while left:
        with quiet():
            asked = dict(filter(None, (trials.ask() for _ in range(min(size, left)))))
        if not asked:
            break
        free = [problem.budget and problem.affords(Batch([point])) == np.inf for point in asked]
        results = yield Batch(list(asked))
        left -= len(asked) - free.count(True)
        with quiet():
            for i, (point, trial) in enumerate(asked.items()):
                trials.known[point] = (
                    results.scores[i],
                    results.means[i],
                    results.slack[i].mean(0),
                )
                trials.tell(trial, point)
    return Recommendation(trials.best, 0.0 if problem.exact and trials.used_up() else None)


def distributions(space: Space) -> dict[str, BaseDistribution]:
    """One for each free variable. What a sampler draws is then moved to the nearest step."""
    return {v.name: _distribution(v) for v in space.variables if v.count > 1}


def _distribution(v: Variable) -> BaseDistribution:
    if not v.ordered:
        return CategoricalDistribution(range(v.count))
    if v.integer:
        return IntDistribution(int(v.low), int(v.high), log=isinstance(v, LogarithmicInteger))
    return FloatDistribution(v.low, v.high, log=isinstance(v, Logarithmic))


class _Trials:
    def __init__(self, study: library.Study, space: Space, rng: np.random.Generator) -> None:
        self._study, self._space, self._distributions = study, space, distributions(space)
        if isinstance(study.sampler, library.samplers.BruteForceSampler):  # it must count values
            reals = replace(space, variables=tuple(v for v in space.variables if not v.integer))
            self._distributions |= {x: CategoricalDistribution(y) for x, y in _grid(reals).items()}
        self._seen: set[Point] = set()
        self._unseen = unseen(space, rng, self._seen)
        self.known: dict[Point, tuple[float, float, Any]] = {}

    @property
    def best(self) -> Point:
        return max(self.known, key=lambda point: self.known[point][0])

    def used_up(self) -> bool:
        return is_listed(self._space) and next(self._unseen, None) is None

    def suggest(self, point: Point) -> None:
        named = dict(zip(self._space.names, point, strict=True))
        for v in self._space.variables:
            if isinstance(self._distributions.get(v.name), CategoricalDistribution):
                named[v.name] = v.at(np.rint(v.index(np.array(named[v.name], float)))).item()
        self._study.enqueue_trial({name: named[name] for name in self._distributions})

    def ask(self) -> tuple[Point, library.Trial] | None:
        """A trial of a new point, or None when the space is used up."""
        for _ in range(REPEATS):
            trial = self._study.ask(self._distributions)
            point = self._space.point(
                [trial.params.get(v.name, v.low) for v in self._space.variables]
            )
            if not self._space.allows([point])[0]:
                self.known[point] = (-np.inf, FAILED, ())
            elif point not in self._seen:
                self._seen.add(point)
                return point, trial
            self.tell(trial, point)
        parts = self._space.neighbours_in_parts(self.best) if self.known else ()
        fresh = next((point for part in parts for point in part if point not in self._seen), None)
        if fresh is None and (fresh := next(self._unseen, None)) is None:
            return None
        self._seen.add(fresh)
        self.suggest(fresh)
        return fresh, self._study.ask(self._distributions)

    def tell(self, trial: library.Trial, point: Point) -> None:
        # The grid and brute-force samplers try to stop an `optimize` that is not running.
        with suppress(RuntimeError):
            if point not in self.known:  # it repeats a point of the same batch
                self._study.tell(trial, state=library.trial.TrialState.FAIL)
                return
            _, mean, slack = self.known[point]
            for number, room in enumerate(slack):
                trial.set_constraint(f"target {number}", -room)
            if mean == FAILED:
                trial.set_constraint("allowed", -FAILED)
            self._study.tell(trial, float(mean))


def _grid(space: Space) -> dict[str, list[float]]:
    """The values of each free variable."""
    if max(space.shape, default=0) > MOST_LISTED:
        raise InputError(f"Optuna's sampler cannot list {max(space.shape):,} values")
    return {v.name: v.at(np.arange(v.count * 1.0)).tolist() for v in space.variables if v.count > 1}


def _make(sampler: Any, space: Space, seed: int, options: dict[str, object]) -> Any:
    if isinstance(sampler, str):
        names = [name for name in library.samplers.__all__ if name.endswith("Sampler")]
        offered = {name.removesuffix("Sampler").lower(): name for name in names}
        offered = {
            key: name for key, name in offered.items() if not key.startswith(("base", "part"))
        }
        if (key := sampler.lower().removesuffix("sampler")) not in offered:
            raise InputError(unknown("Optuna sampler", sampler, offered))
        sampler = getattr(library.samplers, offered[key])
    if sampler is library.samplers.GridSampler:
        if space.size > MOST_LISTED:
            raise InputError(f"Optuna's grid sampler cannot list {space.size:,} points")
        options = {"search_space": _grid(space), **options}
    elif sampler is library.samplers.QMCSampler:
        options = {"scramble": True, **options}  # or the seed would change nothing
    try:
        parameters = inspect.signature(sampler).parameters.values()
        seeded = any(p.name == "seed" or p.kind == p.VAR_KEYWORD for p in parameters)
        made = sampler(**({"seed": seed} if seeded else {}) | options)
    except Exception as error:
        raise InputError(f"cannot make the Optuna sampler: {describe(error)}") from error
    if not isinstance(made, library.samplers.BaseSampler):
        raise InputError(f"{sampler!r} is neither a generator function nor an Optuna sampler")
    for kind in type(made).__mro__:
        if (package := NEEDS.get(kind.__name__)) and not importlib.util.find_spec(package):
            raise InputError(f"Optuna's {kind.__name__} needs a package: pip install {package}")
    return made


@contextmanager
def quiet() -> Iterator[None]:
    before = library.logging.get_verbosity()
    library.logging.set_verbosity(library.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        library.logging.set_verbosity(before)
