"""A strategy that lets any Optuna sampler choose the points, through Optuna's ask and tell.

No point is paid for twice. When the sampler repeats a point it is told the known result, and if it
keeps repeating, it is handed a new point. Constraints reach it as constraints of the trial.
"""

import importlib.util
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import optuna as library
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from tuner.errors import InputError, describe_error, unknown_name_message
from tuner.protocol import FAILED, Batch, Problem, Recommendation, Results, Steps
from tuner.space import Point, Space
from tuner.strategies.shared.sampling import DEFAULT_BUDGET, is_enumerable, unseen_points
from tuner.variables import Logarithmic, LogarithmicInteger, Variable

# The package that a sampler needs. Optuna itself finds one missing only some trials into a run.
REQUIRED_PACKAGES = {"GPSampler": "torch", "CmaEsSampler": "cmaes"}
# Repeats in a row, after which the sampler is handed a new point. More would leave it freer, but
# each takes its time to suggest.
MOST_REPEATS = 3
SLOW_BATCH = 4  # trials at once for a slow objective: more use more workers, but are less informed
MOST_LISTED = 10**6  # values or points, for a sampler that must hold them all in memory


def optuna(
    problem: Problem, rng: np.random.Generator, sampler: Any = "tpe", batch: int = 0, **options: Any
) -> Steps[Recommendation]:
    """Let an Optuna sampler choose points until the budget is spent, and recommend the best seen.

    Args:
        problem: The problem to be solved.
        rng: The source of the sampler's seed, and of new points when it repeats itself.
        sampler: The sampler's name, such as "tpe" or "qmc", or a class or function that makes it.
        batch: How many trials run at once. 0 means one for a fast objective, and else `SLOW_BATCH`.
        **options: Passed on to the sampler.

    Returns:
        The best point. It has a bound on its gap, of 0, only if an exact space was used up.

    Raises:
        InputError: If `batch` is not a whole number, or the sampler cannot be made.
    """
    if not isinstance(batch, int) or batch < 0:
        raise InputError(f"the option batch of optuna must be a whole number, not {batch!r}")
    space = problem.space.fine
    batch_size = batch
    if not batch_size:
        batch_size = 1 if problem.fast else SLOW_BATCH
    replications = 1
    if not problem.exact:
        replications = problem.replications or 1
    points_left = max(1, (problem.budget or DEFAULT_BUDGET) // replications)

    with quiet():
        seed = int(rng.integers(2**31))
        instance = _make_sampler(sampler, space, seed, options)
        study = library.create_study(direction="maximize", sampler=instance)
        trials = _Trials(study, space, rng)
        trials.enqueue(problem.start)
    while points_left:
        with quiet():
            asked = trials.ask_batch(min(batch_size, points_left))
        if not asked:
            break
        paid_count = sum(not _is_free(problem, point) for point in asked)
        results = yield Batch(list(asked))
        points_left -= paid_count
        with quiet():
            trials.tell_batch(asked, results)

    best = trials.best
    if problem.exact and trials.space_is_used_up():
        return Recommendation(best, within=0.0)
    return Recommendation(best)


def _is_free(problem: Problem, point: Point) -> bool:
    """Return whether there is a budget, and this point would cost none of it."""
    return bool(problem.budget) and problem.affords(Batch([point])) == np.inf


class _Outcome(NamedTuple):
    """What is known of a point."""

    score: float
    mean: float
    slack: Any  # the mean slack of each constraint


class _Trials:
    """An Optuna study that is only ever asked to evaluate new, allowed points."""

    def __init__(self, study: library.Study, space: Space, rng: np.random.Generator) -> None:
        self._study = study
        self._space = space
        self._distributions = distributions(space)
        if isinstance(study.sampler, library.samplers.BruteForceSampler):  # it must count values
            reals = tuple(variable for variable in space.variables if not variable.integer)
            for name, values in _grid_values(replace(space, variables=reals)).items():
                self._distributions[name] = CategoricalDistribution(values)
        self._seen: set[Point] = set()  # those that await their results too
        self._unseen = unseen_points(space, rng, self._seen)
        self._outcomes: dict[Point, _Outcome] = {}

    @property
    def best(self) -> Point:
        """The point with the best score so far."""
        return max(self._outcomes, key=lambda point: self._outcomes[point].score)

    def space_is_used_up(self) -> bool:
        """Return whether it is certain that every point has been seen."""
        return is_enumerable(self._space) and next(self._unseen, None) is None

    def enqueue(self, point: Point) -> None:
        """Make this point the study's next trial."""
        values = dict(zip(self._space.names, point, strict=True))
        for variable in self._space.variables:
            if isinstance(self._distributions.get(variable.name), CategoricalDistribution):
                # It must be exactly one of the listed values.
                index = np.rint(variable.index(np.array(values[variable.name], float)))
                values[variable.name] = variable.at(index).item()
        self._study.enqueue_trial({name: values[name] for name in self._distributions})

    def ask_batch(self, count: int) -> dict[Point, library.Trial]:
        """Return trials of `count` new points, or of fewer if the space is used up."""
        asked = {}
        for _ in range(count):
            new = self._ask()
            if new:
                point, trial = new
                asked[point] = trial
        return asked

    def tell_batch(self, asked: dict[Point, library.Trial], results: Results) -> None:
        """Record the results of the points from `ask_batch`, and finish their trials."""
        for row, (point, trial) in enumerate(asked.items()):
            slack = results.slack[row].mean(0)
            self._outcomes[point] = _Outcome(results.scores[row], results.means[row], slack)
            self._tell(trial, point)

    def _ask(self) -> tuple[Point, library.Trial] | None:
        """Return a new point and its trial, or None when the space is used up."""
        space = self._space
        for _ in range(MOST_REPEATS):
            trial = self._study.ask(self._distributions)
            values = [trial.params.get(variable.name, variable.low) for variable in space.variables]
            point = space.point(values)
            if not space.allows([point])[0]:
                self._outcomes[point] = _Outcome(score=-np.inf, mean=FAILED, slack=())
            elif point not in self._seen:
                self._seen.add(point)
                return point, trial
            self._tell(trial, point)

        substitute = self._unseen_point()
        if substitute is None:
            return None
        self._seen.add(substitute)
        self.enqueue(substitute)
        return substitute, self._study.ask(self._distributions)

    def _unseen_point(self) -> Point | None:
        """Return an unseen neighbour of the best point, or else a random unseen point, if any."""
        if self._outcomes:
            for neighbours in self._space.neighbours_in_parts(self.best):
                for point in neighbours:
                    if point not in self._seen:
                        return point
        return next(self._unseen, None)

    def _tell(self, trial: library.Trial, point: Point) -> None:
        """Finish a trial with what is known of its point."""
        # The grid and brute-force samplers try to stop an `optimize` that is not running.
        with suppress(RuntimeError):
            if point not in self._outcomes:  # it repeats a point of the same batch
                self._study.tell(trial, state=library.trial.TrialState.FAIL)
                return
            outcome = self._outcomes[point]
            # To Optuna, a positive number is a violation.
            for number, slack in enumerate(outcome.slack):
                trial.set_constraint(f"target {number}", -slack)
            if outcome.mean == FAILED:
                trial.set_constraint("allowed", -FAILED)
            self._study.tell(trial, float(outcome.mean))


def distributions(space: Space) -> dict[str, BaseDistribution]:
    """Return an Optuna distribution for each variable that has more than one value, by name.

    They have no steps. What a sampler draws is afterwards moved to the nearest point of the space.
    """
    return {variable.name: _distribution(variable) for variable in _free_variables(space)}


def _distribution(variable: Variable) -> BaseDistribution:
    if not variable.ordered:
        return CategoricalDistribution(range(variable.count))
    if variable.integer:
        log = isinstance(variable, LogarithmicInteger)
        return IntDistribution(int(variable.low), int(variable.high), log=log)
    return FloatDistribution(variable.low, variable.high, log=isinstance(variable, Logarithmic))


def _free_variables(space: Space) -> list[Variable]:
    """Return the variables that have more than one value."""
    return [variable for variable in space.variables if variable.count > 1]


def _grid_values(space: Space) -> dict[str, list[float]]:
    """Return all values of each free variable, by name."""
    if max(space.shape, default=0) > MOST_LISTED:
        raise InputError(f"Optuna's sampler cannot list {max(space.shape):,} values")
    values = {}
    for variable in _free_variables(space):
        indices = np.arange(variable.count, dtype=float)
        values[variable.name] = variable.at(indices).tolist()
    return values


def _make_sampler(
    factory: Any, space: Space, seed: int, options: dict[str, object]
) -> library.samplers.BaseSampler:
    """Make a sampler from its name, its class or a function, with the seed if it takes one."""
    if isinstance(factory, str):
        factory = _sampler_class(factory)
    if factory is library.samplers.GridSampler:
        if space.size > MOST_LISTED:
            raise InputError(f"Optuna's grid sampler cannot list {space.size:,} points")
        options = {"search_space": _grid_values(space), **options}
    elif factory is library.samplers.QMCSampler:
        options = {"scramble": True, **options}  # or the seed would change nothing

    try:
        if _takes_seed(factory):
            options = {"seed": seed, **options}
        sampler = factory(**options)
    except Exception as error:
        raise InputError(f"cannot make the Optuna sampler: {describe_error(error)}") from error
    if not isinstance(sampler, library.samplers.BaseSampler):
        raise InputError(f"{factory!r} is neither a generator function nor an Optuna sampler")
    _check_packages(sampler)
    return sampler


def _sampler_class(name: str) -> Any:
    """Return Optuna's class for a name such as "tpe" or "TPESampler", in any case."""
    class_names = {}
    for class_name in library.samplers.__all__:
        short_name = class_name.removesuffix("Sampler").lower()
        # The base class and the partially fixed sampler cannot search on their own.
        if class_name.endswith("Sampler") and not short_name.startswith(("base", "part")):
            class_names[short_name] = class_name
    wanted = name.lower().removesuffix("sampler")
    if wanted not in class_names:
        raise InputError(unknown_name_message("Optuna sampler", name, class_names))
    return getattr(library.samplers, class_names[wanted])


def _takes_seed(factory: Any) -> bool:
    """Return whether a class or function accepts the keyword `seed`."""
    for parameter in inspect.signature(factory).parameters.values():
        if parameter.name == "seed" or parameter.kind == parameter.VAR_KEYWORD:
            return True
    return False


def _check_packages(sampler: library.samplers.BaseSampler) -> None:
    """Raise an `InputError` if the sampler needs a package that is not installed."""
    for ancestor in type(sampler).__mro__:
        package = REQUIRED_PACKAGES.get(ancestor.__name__)
        if package and not importlib.util.find_spec(package):
            raise InputError(f"Optuna's {ancestor.__name__} needs a package: pip install {package}")


@contextmanager
def quiet() -> Iterator[None]:
    """Silence all warnings, and Optuna's log below the level of errors, within a `with` block."""
    verbosity = library.logging.get_verbosity()
    library.logging.set_verbosity(library.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        library.logging.set_verbosity(verbosity)
