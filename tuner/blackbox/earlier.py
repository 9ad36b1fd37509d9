"""The keyword `history`: results from before a run, which cost it no budget.

They come as a frame, a `Best` or an Optuna study. Each becomes a point of the space and a row of
outputs, as `rows` lays it out.
"""

import math
import sys
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from tuner.blackbox import rows
from tuner.engine.cache import Block
from tuner.engine.relay import FIRST_EARLIER_REPLICATION, SECONDS_PER_ANSWER
from tuner.engine.search import Search
from tuner.errors import InputError, unknown_name_message, warn
from tuner.run.result import Best
from tuner.space import Array, Space
from tuner.variables import Choices

MOST_RESULTS = 20_000
BOOKKEEPING = ("replications", "spent", "feasible", "chosen", "failed", "error")  # a Best's columns
OPTUNA_PREFIXES = ("params_", "user_attrs_")  # of the columns of `Study.trials_dataframe`

Entry = Mapping[str, Any]  # one earlier result: its variables and outputs, by name


class Earlier(NamedTuple):
    """One earlier result.

    Attributes:
        point: Its point.
        row: Its value, and the outputs that have a target.
        replications: How many it is the mean of.
    """

    point: list[float]
    row: list[float]
    replications: int


class _UnusableError(Exception):
    """A result is left out, for the reason that completes "n of them ..."."""


def read(history: Any, space: Space, outputs: Iterable[str]) -> list[Earlier]:
    """Read the results that can be used, and warn of the others.

    Args:
        history: What the user gave, or None.
        space: The space of the run.
        outputs: The names of the outputs that have a target.

    Raises:
        InputError: If it is of another kind or too long, lacks a column, or has text for a number.
    """
    if history is None:
        return []
    needed = list(dict.fromkeys(["value", *outputs]))
    entries = _entries(history, space)
    earlier = []
    left_out: Counter[str] = Counter()
    for number, entry in enumerate(entries, start=1):
        try:
            earlier.append(_one(entry, space, needed))
        except _UnusableError as reason:
            left_out[str(reason)] += 1
        except InputError as error:
            raise InputError(f"history, result {number}: {error}") from None
    if left_out:
        reasons = ", and ".join(f"{count:,} {reason}" for reason, count in left_out.items())
        warn(f"history: of {len(entries):,} results, {reasons}. Those are left out")
    return earlier


def give_to(search: Search, earlier: list[Earlier]) -> None:
    """Let a search that has not begun take the results in. Noisy ones share no random numbers."""
    replication = FIRST_EARLIER_REPLICATION
    for point, row, count in earlier:
        own = 0 if search.problem.exact else replication
        block = Block(own, np.array([point]), np.array([row]), SECONDS_PER_ANSWER)
        search.adopt(block, 1 if search.problem.exact else count)
        replication += count


def _entries(history: Any, space: Space) -> list[Entry]:
    # Whoever passes a frame or a study has imported its library, so we need not.
    optuna = sys.modules.get("optuna")
    if optuna and isinstance(history, optuna.Study):
        trials = history.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE])
        if len(history.directions) > 1:
            raise InputError("history: the study has several objectives, and only one can be used")
        _check_length(len(trials))
        return [trial.user_attrs | trial.params | {"value": trial.value} for trial in trials]
    if isinstance(history, Best):
        history = history.history
    pandas = sys.modules.get("pandas")
    if not (pandas and isinstance(history, pandas.DataFrame)):
        raise InputError(
            "history must be a frame with the variables and value, a Best or an Optuna study, "
            f"not {history!r:.60}"
        )
    _check_length(len(history))
    if "state" in history and any(str(name).startswith("params_") for name in history):
        history = history[history["state"] == "COMPLETE"]
    names = [_bare(name, space) for name in history.columns]
    return [dict(zip(names, row, strict=True)) for row in history.itertuples(False, None)]


def _check_length(count: int) -> None:
    if count > MOST_RESULTS:
        raise InputError(f"history may have at most {MOST_RESULTS:,} results, not {count:,}")


def _bare(column: object, space: Space) -> str:
    """Return a column's name without spaces around it, and without Optuna's prefix."""
    name = str(column)
    if name in space.keywords:
        return name
    for prefix in OPTUNA_PREFIXES:
        name = name.removeprefix(prefix)
    return name.strip()


def _one(entry: Entry, space: Space, needed: list[str]) -> Earlier:
    variables = set(space.names) - {"value"}
    numbers = {name: _number(name, _cell(entry, name, variables)) for name in needed}
    point = _point(space.by_element(entry), space)
    if not all(map(math.isfinite, numbers.values())):
        raise _UnusableError(f"lack a number for {' or '.join(needed)}")
    count = 1
    if "replications" in entry and ("replications" not in variables or "replications_" in entry):
        given = _number("replications", entry["replications"])
        count = max(1, int(given)) if math.isfinite(given) else 1
    return Earlier(point.tolist(), rows.of_outputs(numbers.pop("value"), numbers), count)


def _cell(entry: Entry, name: str, taken: Container[str]) -> Any:
    """Return a cell. A frame of a `Best` adds an underscore to a name that is taken."""
    is_taken = name in taken or name in BOOKKEEPING
    if is_taken and f"{name}_" in entry:
        return entry[f"{name}_"]
    if name not in entry:
        raise InputError(f"it has no {name}. {unknown_name_message('column', name, list(entry))}")
    return entry[name]


def _number(name: str, cell: Any) -> float:
    """Read a number, with NaN for an empty cell."""
    pandas = sys.modules.get("pandas")
    if cell is None or (pandas and cell is pandas.NA):
        return math.nan
    if not isinstance(cell, Real | np.bool_):
        raise InputError(f"{name} must be a number, not {cell!r:.60}")
    return float(cell)


def _point(entry: Entry, space: Space) -> Array:
    """Return a result's point, which must be one that the search could have tried."""
    given = np.array(list(_numbers_of_point(entry, space)))
    if not np.isfinite(given).all():
        raise _UnusableError("lack the value of a variable")
    fine = space.fine
    point = np.array(fine.point(given), float)
    is_same = abs(point - given) <= [variable.precision for variable in space.variables]
    if not (is_same.all() and space.allows([point])[0]):
        raise _UnusableError("are not in the space")
    return point


def _numbers_of_point(entry: Entry, space: Space) -> Iterator[float]:
    for variable in space.variables:
        if variable.count == 1 and variable.name not in entry:
            yield variable.low
            continue
        cell = _cell(entry, variable.name, ("value",))
        if not isinstance(variable, Choices):
            yield _number(variable.name, cell)
            continue
        try:
            yield variable.encode(cell)
        except InputError:
            raise _UnusableError("are not in the space") from None
