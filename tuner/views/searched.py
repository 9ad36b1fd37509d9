"""The search of a black box, in plain words and tables."""

from collections.abc import Mapping
from typing import Any

from tuner.records import Searched
from tuner.views.guarantee import POINTS, Claim, level
from tuner.views.layout import VERDICTS, Block, Table, count, measure

MOST_NAMED, MOST_ERRORS = 6, 5


def value(given: Any) -> str:
    return f"{given:.4g}" if isinstance(given, float) else str(given)


def point(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value(x)}" for name, x in values.items())


def headline(result: Searched) -> str:
    where = point(result.point) if len(result.point) <= MOST_NAMED else "the point below"
    if not result.feasible:
        return f"No point found meets the targets. The nearest miss is {where}."
    best = "highest" if result.kind == "maximize" else "lowest"
    found = "" if result.within is not None and result.status == "done" else " found"
    return f"The {best} value{found} is {measure(result.value)}, at {where}."


def sureness(result: Searched) -> str:
    within = result.within if result.feasible else None
    claim = Claim(within, result.exact, result.confidence, bool(result.targets), result.strategy)
    text = claim.sentence(POINTS)
    if result.replications:
        text += (
            f" The value is the mean of {count(result.replications, 'fresh replication')}, which "
            f"the search never saw, and its interval is at {level(result.confidence)}."
        )
    elif not result.exact:
        text += " The value is the search's own, and so is likely to be too good."
    if result.stopped:
        cause = "the timeout" if result.stopped == "timeout" else "Ctrl-C"
        text += f" It was stopped by {cause}; with a db, the same call goes on."
    elif result.status == "capped":
        text += " A larger budget may do better."
    return text


def variables(result: Searched) -> Table:
    rows = []
    for name, variable in result.space.items():
        if "choices" in variable:
            listed = list(map(value, variable["choices"]))
            span = ", ".join(listed[:12]) + f" and {len(listed) - 12:,} more" * (len(listed) > 12)
        else:
            span = f"{variable['low']:g} to {variable['high']:g}"
            span += ", in equal ratios" * bool(variable.get("log"))
            span += f", in steps of {step:g}" if (step := variable.get("step", 1)) != 1 else ""
        chosen = result.point[name]
        edge = "low" in variable and variable["low"] < variable["high"]
        span += " (the answer is at an end)" * (
            edge and chosen in (variable["low"], variable["high"])
        )
        rows.append([name, value(chosen), span])
    return Table("", ["variable", "set to", "searched"], rows, left=3)


def limit(result: Searched, name: str) -> str:
    sides = result.limits[name].items()
    words = " and ".join(f"at {'least' if side == 'min' else 'most'} {x:g}" for side, x in sides)
    return f"{words}: {VERDICTS[result.targets[name]]}"


def outputs(result: Searched) -> list[Block]:
    rows = [
        [name, limit(result, name) if name in result.targets else "", measure(x)]
        for name, x in {"value": result.value, **result.outputs}.items()
    ]
    return [Table("", ["output", "target", "mean"], rows, 2)] if rows[1:] or result.targets else []


def method(result: Searched) -> list[Block]:
    text = (
        f"Run {result.run}. Strategy {result.strategy}, seed {result.seed}: "
        f"{count(result.points, 'point')} in {count(result.spent, 'evaluation')}"
    )
    text += f", {result.reused:,} of them reused." if result.reused else "."
    if result.failed:
        text += (
            f" {result.failed:,} failed and were skipped: {'; '.join(result.errors[:MOST_ERRORS])}"
        )
    return [text]


def blocks(result: Searched) -> list[Block]:
    opening = [f"{result.name}: {headline(result)}", sureness(result)]
    return [*opening, variables(result), *outputs(result), *method(result)]
