"""What a study says of the policy: the ranges of its variables, and the one in use today."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from evaluators.theory.model import Model, Point
from studies.common.errors import about
from studies.definition.study import Study
from tuner import InputError
from tuner.errors import unknown


class Range(NamedTuple):
    """A variable's range as the study gives it. None is left to the model."""

    low: float | None = None
    high: float | None = None
    step: float | None = None


def check_names(study: Study, model: Model) -> None:
    """Refuse a variable or a target that the study names and the model does not declare."""
    for section, names in (("policy", ranges(study)), ("current", _current_values(study))):
        for name in names:
            if name not in model.names:
                raise InputError(f"{section}.{name}: {unknown('key', name, model.names)}")
    for name in study.file.targets:
        if name not in model.outputs:
            raise InputError(f"targets.{name}: {unknown('metric', name, model.outputs)}")
    for variable in (variable for variable in model.variables if variable.integer):
        given = {
            "policy": ranges(study).get(variable.name, ()),
            "current": [_current_values(study).get(variable.name)],
        }
        for section, values in given.items():
            if any(value is not None and value % 1 for value in values):
                raise InputError(f"{section}.{variable.name}: it takes whole numbers only")


def ranges(study: Study) -> dict[str, Range]:
    """Return the range of each variable that `[policy]` knows of, by name."""
    return {
        name: Range(given.low, given.high, given.step)
        for name, given in study.file.policy
        if name != "working_days" and given is not None
    }


def current(study: Study, model: Model) -> Point | None:
    """Return today's policy, if the study gives one. What it leaves out must be fixed."""
    if not study.file.current:
        return None
    values = _fixed_values(study, model) | _current_values(study)
    if values["c"] == 0:  # nothing is quoted, so the lowest quote is as good as any
        values.setdefault("qlt", ranges(study).get("qlt", Range()).low or 0.0)
    if "qlt" not in values:
        raise InputError("current.qlt: the lead time is tuned, so give the one quoted today")
    for name in model.names:
        if name not in values:
            raise InputError(f"current.{name}: it is tuned, so give the value in use today")
    policy = _point(values, model)
    with about("current"):
        model.check(policy)
    return policy


def single(study: Study, model: Model) -> Point:
    """Return the one policy to evaluate.

    That is what the options or `[policy]` fix. If they fix neither s nor c, it is `[current]`, but
    for any other variable that an option fixes.
    """
    values = _fixed_values(study, model)
    today = _current_values(study)
    if values.keys() & {"s", "c"}:
        values = {name: x for name, x in today.items() if name not in ("s", "c")} | values
    else:
        options = {
            name: x for name, x in values.items() if f"policy.{name}" in study.origin.settings
        }
        values = values | today | options
    if values.get("c") == 0:
        values.setdefault("qlt", 0.0)
    if missing := [_option(name) for name in model.names if name not in values]:
        raise InputError(
            f"evaluate needs one policy: give a single number for {' and '.join(missing)}"
        )
    return _point(values, model)


def with_units_read(study: Study, values: Mapping[str, Any]) -> dict[str, Any]:
    """Convert a quote that is written with its unit, such as "2 d", to the study's unit."""
    if isinstance(values.get("qlt"), str):
        return {**values, "qlt": study.read(values["qlt"], "time")}
    return dict(values)


def _option(name: str) -> str:
    return f"--{name}" if name in ("s", "c", "qlt") else f"policy.{name}"


def _current_values(study: Study) -> dict[str, float]:
    return {name: value for name, value in study.file.current or () if value is not None}


def _fixed_values(study: Study, model: Model) -> dict[str, float]:
    """The variables that can take only one value. A default that theory sets fixes nothing."""
    given = ranges(study)
    fixed = {}
    for variable in model.variables:
        low, high, _ = given.get(variable.name, Range())
        low = variable.low if low is None else low
        if high is None and not variable.open_ended:
            high = variable.high
        if low == high:
            fixed[variable.name] = low
    return fixed


def _point(values: Mapping[str, float], model: Model) -> Point:
    return tuple(
        int(values[variable.name]) if variable.integer else float(values[variable.name])
        for variable in model.variables
    )
