"""The error of the data, in plain words."""

import math

from studies.records import DataError, Range, Source, Span, Tuning
from studies.views.wording import money
from studies.views.yearly import Period
from tuner.views.layout import Block

MATTERS = 0.02  # a chance, or a share of the doubt
MOST_NAMED = 5
WORTH_IT = 0.9  # of the bound, to which more data must bring it
OBSERVED = {
    "demand": "gaps between orders",
    "demand.size": "order sizes",
    "demand.patience": "observations of patience",
    "demand.join_probability": "customers in a stockout",
}
AT_A_STATION = {"uptime": "stops", "repair": "repair times"}


def paragraphs(result: Tuning, yearly: bool = False) -> list[Block]:
    if reason := result.data_error_skipped:
        return [f"That takes the measured inputs as exact. Their error was not counted: {reason}."]
    if not (error := result.data_error):
        return []
    if not error.sources[0].share:
        return [
            "The measured inputs show no spread that bears on the profit, so they add no error.",
            *_conditions(error),
        ]
    period = Period(result, yearly)
    per, level = period.per, f"{error.confidence * 100:.4g}% confidence"
    profit = f"true profit is {between(result, error.profit, period)}"
    text = "That takes the measured inputs as exact. With their error, "
    if chosen := any(isinstance(span, Span) for span in result.space.values()):
        text += (
            f"this policy loses at most {period.at_most(error.within)} {per} against the "
            f"best one for the true line, at {level}, and its {profit}."
        )
    else:
        text += f"this policy's {profit} {per}, at {level}."
    if gain := error.gain:
        text += _change(result, gain, period, bool(error.assumes))
        if chosen and -gain.low > error.within:
            text += (
                " The range leaves out fewer cases than the bound on the loss, so it reaches lower."
            )
    if MATTERS <= error.overloaded <= 1 - MATTERS:
        text += f" The chance that the line is really overloaded is {error.overloaded:.0%}."
    for name, chance in (error.targets or {}).items():
        if chance >= MATTERS:
            metric = name.replace("_", " ") if yearly else name
            text += f" The chance that the target on {metric} is really missed is {chance:.0%}"
            text += "; a stricter one would leave room." if chance > 0.2 else "."
    settled = not chosen or error.within <= 2 * (result.guarantee.within or 0)
    return [text, *_conditions(error), _sources(result, error, settled, period, yearly)]


def _conditions(error: DataError) -> list[str]:
    if not error.assumes:
        return []
    return [" ".join(["That rests on these conditions.", *error.assumes])]


def _change(result: Tuning, gain: Range, period: Period, conditional: bool) -> str:
    if gain.low == gain.high == 0:
        return ""
    if gain.high < 0:
        verdict = "costs profit"
    elif gain.low < 0:
        verdict = "may not pay"
    elif conditional:
        verdict = "pays if the conditions below hold"
    elif result.targets:
        verdict = "pays"
    else:
        verdict = "is safe"
    span = between(result, gain, period)
    return f" Its gain over the current policy is {span}, so changing {verdict}."


def between(result: Tuning, span: Range, period: Period) -> str:
    """Rounded outwards, to two figures of its width."""
    span = Range(low=span.low * period.factor, high=span.high * period.factor)
    step = 10.0 ** (math.floor(math.log10(span.high - span.low or 1)) - 1)
    ends = (math.floor(span.low / step) * step, math.ceil(span.high / step) * step)
    low, high = (money(result, f"{x + 0.0:,.{max(0, -round(math.log10(step)))}f}") for x in ends)
    return f"between {low} and {high}"


def _sources(result: Tuning, error: DataError, settled: bool, period: Period, plain: bool) -> str:
    named = [x for x in error.sources[:MOST_NAMED] if x.share >= MATTERS] or error.sources[:1]
    listed = ", ".join(
        f"{_observed(result, x) if plain else x.name} {x.share:.0%} (n = {x.n:,})" for x in named
    )
    text, more = f"The doubt comes from: {listed}.", error.more
    text += f" Another {more.n:,} {_observed(result, error.sources[0])} would"
    if settled:
        return f"{text} narrow the profit, but hardly change the policy."
    if more.within > WORTH_IT * error.within:
        return f"{text} narrow the profit, but by themselves cut that loss little."
    before, after = period.at_most(error.within), period.at_most(more.within)
    return f"{text} cut that loss from {before} to about {after}."


def _observed(result: Tuning, source: Source) -> str:
    if source.name in (at.name for at in result.stations):
        return f"times at {source.name}"
    station, _, kind = source.name.rpartition(".")
    return (
        OBSERVED.get(source.name) or f"{AT_A_STATION.get(kind, f'checks for {kind}')} at {station}"
    )
