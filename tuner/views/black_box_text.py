"""The result of the search of a black box, as sentences and tables in plain words.

`blocks` gives all that is printed. The HTML report arranges the same pieces in sections.
"""

from collections.abc import Mapping
from typing import Any

from tuner.records import Json, Searched
from tuner.views.guarantee import POINT_WORDS, Claim, format_confidence
from tuner.views.layout import VERDICTS, Block, Table, format_count, format_estimate

# How much is spelt out before a sentence or a cell becomes too long to take in.
MAX_HEADLINE_VARIABLES = 6
MAX_LISTED_CHOICES = 12
MAX_LISTED_ERRORS = 5


def blocks(result: Searched) -> list[Block]:
    """Return the whole account of a search: its answer, guarantee, tables and method."""
    account: list[Block] = [
        f"{result.name}: {headline(result)}",
        *gain_sentences(result),
        guarantee_paragraph(result),
        variables_table(result),
    ]
    outputs = outputs_table(result)
    if outputs:
        account.append(outputs)
    account.append(method_paragraph(result))
    return account


def format_value(value: Any) -> str:
    """Write the value of a variable: a float to four significant digits, and all else in full."""
    if isinstance(value, float):
        return f"{value:.4g}"
    return str(value)


def format_point(values: Mapping[str, Any]) -> str:
    """Write a point by the names of its variables, like `x = 11, y = 0.25`."""
    return ", ".join(f"{name} = {format_value(value)}" for name, value in values.items())


def headline(result: Searched) -> str:
    """State the answer. It is only the best "found" unless a finished search bounds the gap."""
    where = "the point below"
    if len(result.point) <= MAX_HEADLINE_VARIABLES:
        where = format_point(result.point)
    if not result.feasible:
        return f"No point found meets the targets. The nearest miss is {where}."
    subject = "The highest value" if result.kind == "maximize" else "The lowest value"
    if result.within is None or result.status != "done":
        subject += " found"
    return f"{subject} is {format_estimate(result.value)}, at {where}."


def gain_sentences(result: Searched) -> list[str]:
    """Compare the answer with the start in one sentence, or in none if that was not measured."""
    gain = result.gain
    if not (gain and result.start):
        return []
    if result.start == result.point:
        return ["That is the start: no better point was found."]
    start = "the start"
    if len(result.start) <= MAX_HEADLINE_VARIABLES:
        start += f" ({format_point(result.start)})"
    if "missed" in result.start_targets.values():
        start += ", which misses a target,"
    if gain.half_width is None or abs(gain.mean) <= gain.half_width:
        return [f"Its gain over {start} is {format_estimate(gain)}, so it may be no better."]
    if gain.mean > 0:
        return [f"That is better than {start} by {format_estimate(gain)}."]
    return [f"That is worse than {start} by {format_estimate(gain, scale=-1)}."]


def guarantee_paragraph(result: Searched) -> str:
    """Say what is guaranteed, how the value was estimated, and whether the search was cut short."""
    claim = Claim(
        within=result.within if result.feasible else None,
        exact=result.exact,
        confidence=result.confidence,
        has_targets=bool(result.targets),
        strategy=result.strategy,
    )
    text = claim.sentence(POINT_WORDS)
    if result.replications:
        text += (
            f" The value is the mean of "
            f"{format_count(result.replications, 'fresh replication')}, which "
            f"the search never saw, and its interval is at {format_confidence(result.confidence)}."
        )
    elif not result.exact:
        text += " The value is the search's own, and so is likely to be too good."
    if result.stopped:
        cause = "the timeout" if result.stopped == "timeout" else "Ctrl-C"
        text += f" It was stopped by {cause}; with a db, the same call goes on."
    elif result.status == "capped":
        text += " A larger budget may do better."
    return text


def variables_table(result: Searched) -> Table:
    """Tabulate each variable with its value in the answer, and what was searched of it."""
    rows = []
    for name, variable in result.space.items():
        chosen = result.point[name]
        if "choices" in variable:
            searched = _describe_choices(variable["choices"])
        else:
            searched = _describe_range(variable)
        total = result.totals.get(name.rpartition("[")[0])
        if total is not None:
            searched += f", with {total:g} at most in all"
        if _is_at_an_end(variable, chosen):
            searched += " (the answer is at an end)"
        rows.append([name, format_value(chosen), searched])
    return Table("", ["variable", "set to", "searched"], rows, text_columns=3)


def target_verdict(result: Searched, name: str) -> str:
    """State the target on the output of this name and its verdict, like `at most 5: met`."""
    conditions = []
    for side, threshold in result.limits[name].items():
        if side == "min":
            conditions.append(f"at least {threshold:g}")
        else:
            conditions.append(f"at most {threshold:g}")
    verdict = VERDICTS[result.targets[name]]
    return f"{' and '.join(conditions)}: {verdict}"


def outputs_table(result: Searched) -> Table | None:
    """Tabulate each output's target and mean. Return None for a lone value that has no target."""
    estimates = {"value": result.value, **result.outputs}
    if len(estimates) == 1 and not result.targets:
        return None
    rows = []
    for name, estimate in estimates.items():
        target = ""
        if name in result.targets:
            target = target_verdict(result, name)
        rows.append([name, target, format_estimate(estimate)])
    return Table("", ["output", "target", "mean"], rows, text_columns=2)


def method_paragraph(result: Searched) -> str:
    """Name the run, its strategy and its seed, and count its evaluations and any failures."""
    text = (
        f"Run {result.run}. Strategy {result.strategy}, seed {result.seed}: "
        f"{format_count(result.points, 'point')} in {format_count(result.spent, 'evaluation')}"
    )
    if result.reused:
        text += f", {result.reused:,} of them reused"
    text += "."
    if result.failed:
        errors = "; ".join(result.errors[:MAX_LISTED_ERRORS])
        text += f" {result.failed:,} failed and were skipped: {errors}"
    return text


def _describe_choices(choices: list[Any]) -> str:
    """List the first of a variable's choices, and count the rest."""
    text = ", ".join(format_value(choice) for choice in choices[:MAX_LISTED_CHOICES])
    unlisted = len(choices) - MAX_LISTED_CHOICES
    if unlisted > 0:
        text += f" and {unlisted:,} more"
    return text


def _describe_range(variable: Json) -> str:
    """Give the ends of a variable's range, with any logarithmic scale or step other than 1."""
    text = f"{variable['low']:g} to {variable['high']:g}"
    if variable.get("log"):
        text += ", in equal ratios"
    step = variable.get("step", 1)
    if step != 1:
        text += f", in steps of {step:g}"
    return text


def _is_at_an_end(variable: Json, chosen: Any) -> bool:
    """Tell whether a value is at an end of a range that has more than one value."""
    if "low" not in variable:
        return False
    low = variable["low"]
    high = variable["high"]
    return bool(low < high and chosen in (low, high))
