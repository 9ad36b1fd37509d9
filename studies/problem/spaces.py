"""The policies that a study allows."""

import math
from dataclasses import replace
from functools import partial

from evaluators import bounds
from evaluators.common import Array
from evaluators.policy import Policy
from studies.definition.study import Study
from tuner import InputError, Space
from tuner.variables import Variable

WIDEST = 1_000  # to which targets may widen s and c; or twice the usual bound, if that is more
MAX_QLT_STEPS = 100_000
NEEDS_COST = {"s": "holding costs nothing", "c": "neither holding nor waiting costs anything"}


def allowed(study: Study, exact: bool) -> Space:
    """The user's ranges, and Propositions 3 and 4 for those left open."""
    line, policy = study.line, study.file.policy
    if policy.qlt is None:
        raise InputError("policy.qlt: give the quoted lead time there, or with --qlt")
    variables = []
    for name, bound in (("s", bounds.largest_stock(line)), ("c", bounds.largest_backlog(line))):
        span = getattr(policy, name)
        if span.high is None and math.isinf(bound):
            raise InputError(
                f"policy.{name}: {NEEDS_COST[name]}, so nothing limits {name}. "
                f"Give it a range, such as --{name} 0:100"
            )
        high = max(span.low, min(bound, line.most_parts // 2)) if span.high is None else span.high
        variables.append(Variable(name, span.low, high, span.step))
    qlt = Variable.real(
        "qlt",
        float(policy.qlt.low),
        float(policy.qlt.high),
        policy.qlt.step and float(policy.qlt.step),
        exact,
    )
    if qlt.count > MAX_QLT_STEPS + 1:
        raise InputError(f"policy.qlt: the range may have at most {MAX_QLT_STEPS:,} steps")
    line.policies([variables[0].high, variables[1].high, qlt.high])
    return Space((*variables, qlt), partial(_canonical, qlt.low))


def _canonical(lowest: float, points: Array) -> Array:
    """With no backlog nothing is quoted. The lowest QLT has the most willing customers, so its
    bound on what a backlog could add covers the others."""
    same = points.copy()
    policy = Policy(*same.T)
    policy.qlt[policy.c == 0] = lowest
    return same


def widened(study: Study, space: Space, s: float, c: float) -> Space:
    """With room for this s and c, within the limit, where the user left the range open."""
    usual, variables = allowed(study, exact=True).variables, list(space.variables)
    for k, wanted in enumerate((s, c)):
        if getattr(study.file.policy, space.names[k]).high is None:
            room = study.line.most_parts - variables[1 - k].high
            limit = min(max(WIDEST, 2 * usual[k].high), study.line.most_parts // 2, room)
            high = max(variables[k].high, int(min(wanted, limit)))
            variables[k] = replace(variables[k], high=high)
    return replace(space, variables=tuple(variables))


def most_parts(study: Study) -> float:
    """The largest s + c that a run may meet."""
    space, current = allowed(study, exact=True), study.file.current
    space = widened(study, space, math.inf, math.inf) if study.limits else space
    s, c, _ = Policy(*space.variables)
    return max(s.high + c.high, current.s + current.c if current else 0)


def baselines(space: Space) -> dict[str, Space | None]:
    """Lost sales and make to order, where the space has them."""
    s, c, qlt = Policy(*space.variables)
    one_quote = space.narrowed("qlt", qlt.low, qlt.low)
    return {
        "lost_sales": one_quote.narrowed("c", 0, 0) if c.low == 0 else None,
        "make_to_order": space.narrowed("s", 0, 0) if s.low == 0 else None,
    }
