"""The error of the data, in plain words."""

import math

from studies.records import DataError, Range, Source, Tuning
from studies.views import wording
from studies.views.layout import Block, at_most, number
from studies.views.wording import money

MATTERS = 0.02  # a chance, or a share of the doubt
MOST_NAMED = 5
WORTH_IT = 0.9  # of the bound, to which more data must bring it
OBSERVED = {"size": "orders", "patience": "customers", "join_probability": "customers"}
OBSERVED |= {"uptime": "stops", "repair": "repairs", "scrap": "parts", "rework": "parts"}


def paragraphs(result: Tuning) -> list[Block]:
    if reason := result.data_error_skipped:
        return [f"That takes the measured inputs as exact. Their error was not counted: {reason}."]
    if not (error := result.data_error):
        return []
    per, level = f"per {wording.unit(result)}", f"{error.confidence * 100:.4g}% confidence"
    text = (
        f"That takes the measured inputs as exact. With their error, this policy loses at most "
        f"{money(result, at_most(error.within))} {per} on the true line, at {level}, and its true "
        f"profit is {_between(result, error.profit)}."
    )
    if gain := error.gain:
        text += _change(result, gain)
    if MATTERS <= error.overloaded <= 1 - MATTERS:
        text += f" The chance that the line is really overloaded is {error.overloaded:.0%}."
    for name, chance in (error.targets or {}).items():
        if chance >= MATTERS:
            text += f" The chance that the target on {name} is really missed is {chance:.0%}."
    return [text, _sources(result, error)] if error.within else [text]


def _change(result: Tuning, gain: Range) -> str:
    if gain.low == gain.high == 0:
        return ""
    verdict = "so changing is safe" if gain.low >= 0 else "so changing may not pay"
    verdict = "so changing costs profit" if gain.high < 0 else verdict
    return f" Its gain over the current policy is {_between(result, gain)}, {verdict}."


def _between(result: Tuning, span: Range) -> str:
    """Rounded outwards, to two figures of its width."""
    step = 10.0 ** (math.floor(math.log10(span.high - span.low or 1)) - 1)
    ends = (math.floor(span.low / step) * step, math.ceil(span.high / step) * step)
    low, high = (money(result, f"{x + 0.0:,.{max(0, -round(math.log10(step)))}f}") for x in ends)
    return f"between {low} and {high}"


def _sources(result: Tuning, error: DataError) -> str:
    named = [x for x in error.sources[:MOST_NAMED] if x.share >= MATTERS] or error.sources[:1]
    listed = ", ".join(f"{x.name} {x.share:.0%} (n = {x.n:,})" for x in named)
    text, more = f"The doubt comes from: {listed}.", error.more
    measure = f"{more.n:,} {_observed(result, error.sources[0])}"
    if more.within > WORTH_IT * error.within:
        return f"{text} Even another {measure} would cut that loss little."
    before, after = (money(result, x) for x in (at_most(error.within), number(more.within, 2)))
    return f"{text} Another {measure} would cut that loss from {before} to about {after}."


def _observed(result: Tuning, source: Source) -> str:
    if source.name in (at.name for at in result.stations):
        return f"times at {source.name}"
    owner, _, kind = source.name.rpartition(".")
    if owner == "demand" or not owner:
        return f"{OBSERVED[kind]} for {source.name}" if owner else "gaps between orders"
    return f"{OBSERVED[kind]} at {owner}" + (
        f", checked for {kind}," if OBSERVED[kind] == "parts" else ""
    )
