"""The policies that a study allows: the model's variables, within the study's ranges."""

import math
from dataclasses import replace
from functools import partial

from evaluators.model import declarations
from evaluators.theory.model import Model, Values
from studies.definition import policy
from studies.definition.policy import Range
from studies.definition.study import Study
from tuner import InputError, Space
from tuner.space import Point
from tuner.variables import Variable

WIDEST = 1_000  # to which targets may widen a range; or twice its default, if that is more
MAX_REAL_STEPS = 100_000


def allowed(study: Study, model: Model, exact: bool) -> Space:
    """Return the study's ranges, with the model's defaults for those that it leaves open."""
    policy.check_names(study, model)
    given = policy.ranges(study)
    variables = tuple(
        _variable(declared, given.get(declared.name, Range()), exact)
        for declared in model.variables
    )
    model.check(tuple(variable.high for variable in variables))
    lowest = tuple(variable.low for variable in variables)
    return Space(variables, partial(model.canonical, lowest))


def _variable(declared: declarations.Variable, given: Range, exact: bool) -> Variable:
    name = declared.name
    low = declared.low if given.low is None else given.low
    step = given.step or declared.step
    if given.high is not None:
        high = given.high
    elif declared.high is not None:
        high = max(low, declared.high)
    else:
        raise InputError(f"policy.{name}: {declared.why_needed}")
    if declared.integer:
        return Variable(name, int(low), int(high), int(step or 1))
    variable = Variable.real(name, float(low), float(high), step and float(step), exact)
    if variable.count > MAX_REAL_STEPS + 1:
        raise InputError(f"policy.{name}: the range may have at most {MAX_REAL_STEPS:,} steps")
    return variable


def highest(space: Space) -> dict[str, float]:
    """Return the high end of each variable, by name."""
    return {variable.name: variable.high for variable in space.variables}


def widened(study: Study, model: Model, space: Space, wanted: Values) -> Space:
    """Make room for these values, within a limit, where the study left the range open."""
    given = policy.ranges(study)
    usual = highest(allowed(study, model, exact=True))
    highs = highest(space)
    for name in (variable.name for variable in model.variables if variable.open_ended):
        if name in wanted and given.get(name, Range()).high is None:
            limit = min(max(WIDEST, 2 * usual[name]), model.largest_value(name, highs))
            highs[name] = max(highs[name], int(min(wanted[name], limit)))
    variables = tuple(replace(variable, high=highs[variable.name]) for variable in space.variables)
    return replace(space, variables=variables)


def room_for_targets(study: Study, model: Model) -> Values:
    """Ask for the whole range of a variable if raising it may help to meet a target.

    Nothing shows then that the best policy is in the usual range, even if the answer is well
    inside it. The other open-ended variable needs no such care, since the ceiling limits it.
    """
    if not (bounds := model.bounds):
        return {}
    column = model.names.index(bounds.deepens)
    slacks = [bounds.slack_trend(limit.metric, limit.sign) for limit in study.limits]
    return {bounds.deepens: math.inf} if any(trend[column] >= 0 for trend in slacks) else {}


def widest(study: Study, model: Model, space: Space) -> Space:
    """Widen the space as far as the study's targets could ever ask."""
    if not study.limits:
        return space
    return widened(study, model, space, dict.fromkeys(model.names, math.inf))


def largest_policies(study: Study, model: Model) -> list[Point]:
    """Return the high corner of the widest space, and today's policy if there is one."""
    space = widest(study, model, allowed(study, model, exact=True))
    today = policy.current(study, model)
    return [tuple(highest(space).values()), *([today] if today else [])]


def baselines(model: Model, space: Space) -> dict[str, Space | None]:
    """Return the part of the space that holds each simpler kind of policy, if any does."""
    lowest = {variable.name: variable.low for variable in space.variables}
    parts: dict[str, Space | None] = {}
    for kind, fixed in model.baselines(lowest).items():
        part = space
        for name, value in (fixed or {}).items():
            part = part.narrowed(name, value, value)
        parts[kind] = None if fixed is None else part
    return parts
