"""Reads what a study says of the policy: the ranges of its variables, and the one in use today.

A policy has a base stock `s`, a base backlog `c`, a quoted lead time `qlt`, and any variables that
a plugin adds. `[policy]` gives each a range or fixes it, and `[current]` gives today's values. A
`Point` holds one value for each variable, in the order in which the `Model` declares them.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from evaluators.theory.model import Model, Point
from studies.common.errors import errors_about
from studies.definition.study import Study
from tuner import InputError
from tuner.errors import unknown_name_message


class Range(NamedTuple):
    """A variable's range as the study gives it. Whatever is None is left to the model.

    Attributes:
        low: The least value to try.
        high: The greatest value to try.
        step: The distance between two values.
    """

    low: float | None = None
    high: float | None = None
    step: float | None = None


def check_names(study: Study, model: Model) -> None:
    """Check the study's variables and targets against those that the model declares.

    Raises:
        InputError: If the study names a variable or a target that the model does not declare, or
            gives a fraction for a variable that takes whole numbers.
    """
    given_ranges = ranges(study)
    today = _current_values(study)
    _refuse_unknown_variables("policy", given_ranges, model)
    _refuse_unknown_variables("current", today, model)
    for metric in study.file.targets:
        if metric not in model.outputs:
            raise InputError(
                f"targets.{metric}: {unknown_name_message('metric', metric, model.outputs)}"
            )
    for variable in model.variables:
        if variable.integer:
            name = variable.name
            _refuse_fractions(f"policy.{name}", given_ranges.get(name, ()))
            _refuse_fractions(f"current.{name}", [today.get(name)])


def _refuse_unknown_variables(section: str, names: Iterable[str], model: Model) -> None:
    for name in names:
        if name not in model.names:
            raise InputError(f"{section}.{name}: {unknown_name_message('key', name, model.names)}")


def _refuse_fractions(key: str, values: Iterable[float | None]) -> None:
    for value in values:
        if value is not None and value % 1 != 0:
            raise InputError(f"{key}: it takes whole numbers only")


def ranges(study: Study) -> dict[str, Range]:
    """Return the range of each variable that `[policy]` knows of, by name."""
    by_name = {}
    for name, given in study.file.policy:
        if name != "working_days" and given is not None:
            by_name[name] = Range(given.low, given.high, given.step)
    return by_name


def current(study: Study, model: Model) -> Point | None:
    """Return today's policy, or None if the study has no `[current]`.

    Raises:
        InputError: If it leaves out a variable that is not fixed, or the model refuses it.
    """
    if not study.file.current:
        return None
    values = _fixed_values(study, model) | _current_values(study)
    if values["c"] == 0:  # nothing is quoted, so the lowest quote is as good as any
        lead_times = ranges(study).get("qlt", Range())
        values.setdefault("qlt", lead_times.low or 0.0)
    if "qlt" not in values:
        raise InputError("current.qlt: the lead time is tuned, so give the one quoted today")
    for name in model.names:
        if name not in values:
            raise InputError(f"current.{name}: it is tuned, so give the value in use today")
    policy = _as_point(values, model)
    with errors_about("current"):
        model.check(policy)
    return policy


def to_evaluate(study: Study, model: Model) -> Point:
    """Return the one policy that `evaluate` is asked about.

    If the options or `[policy]` fix s or c, the policy is what they fix, and `[current]` supplies
    only variables other than s and c. If they fix neither, it is `[current]`, but for any other
    variable that an option fixes.

    Raises:
        InputError: If that leaves a variable without a single value.
    """
    fixed = _fixed_values(study, model)
    today = _current_values(study)
    if "s" in fixed or "c" in fixed:
        today.pop("s", None)
        today.pop("c", None)
        values = today | fixed
    else:
        values = fixed | today
        for name, value in fixed.items():
            if f"policy.{name}" in study.origin.settings:
                values[name] = value
    if values.get("c") == 0:  # nothing is quoted, so no lead time need be given
        values.setdefault("qlt", 0.0)
    missing = [_option_for(name) for name in model.names if name not in values]
    if missing:
        raise InputError(
            f"evaluate needs one policy: give a single number for {' and '.join(missing)}"
        )
    return _as_point(values, model)


def with_units_read(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    """Copy a policy's values, with a lead time such as "2 d" converted to the study's unit."""
    converted = dict(values)
    if isinstance(values.get("qlt"), str):
        converted["qlt"] = study.read_quantity(values["qlt"], "time")
    return converted


def _option_for(name: str) -> str:
    """Return the flag that sets a variable, or the key for a plugin's variable, which has none."""
    if name in ("s", "c", "qlt"):
        return f"--{name}"
    return f"policy.{name}"


def _current_values(study: Study) -> dict[str, float]:
    """Return the values that `[current]` gives, by name."""
    if study.file.current is None:
        return {}
    return {name: value for name, value in study.file.current if value is not None}


def _fixed_values(study: Study, model: Model) -> dict[str, float]:
    """Return the value of each variable whose range holds only one.

    The high end of an open-ended variable is only a default that theory sets, and fixes nothing.
    """
    given_ranges = ranges(study)
    fixed = {}
    for variable in model.variables:
        low, high, _ = given_ranges.get(variable.name, Range())
        if low is None:
            low = variable.low
        if high is None and not variable.open_ended:
            high = variable.high
        if low == high:
            fixed[variable.name] = low
    return fixed


def _as_point(values: Mapping[str, float], model: Model) -> Point:
    """Put the values in the model's order, each as the int or the float that its variable takes."""
    point: list[float] = []
    for variable in model.variables:
        value = values[variable.name]
        if variable.integer:
            point.append(int(value))
        else:
            point.append(float(value))
    return tuple(point)
