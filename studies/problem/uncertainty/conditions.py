"""The conditions on which the error of the data rests, as sentences for the user."""

import math
from collections.abc import Iterator, Sequence

from evaluators.model.line import Line
from studies.definition.line import Input
from studies.problem.uncertainty import rare_events
from studies.problem.uncertainty.tails import Tail, tail_of

FEW_EVENTS = 3  # in the simulation of a line
MOST_NAMED = 4


def of_the_samples(
    line: Line, inputs: Sequence[Input], confidence: float, time_unit: str | None
) -> Iterator[str]:
    """Say how large and how frequent a value that was never observed is allowed to be."""
    sampled_times = []
    families = []
    for measured in inputs:
        kind = measured.path[-1]
        tail = tail_of(line, measured)
        if tail is None:
            if kind in ("time", "repair"):
                families.append(measured)
        elif kind == "size":
            yield _orders(measured, tail, confidence)
        elif kind == "repair":
            yield _repairs(measured, tail, confidence, time_unit)
        else:
            sampled_times.append((measured, tail))
    if sampled_times:
        yield _times(sampled_times, confidence)
    if families:
        yield _families(families, confidence)


def of_the_simulations(line: Line, customers: int) -> Iterator[str]:
    """Name the failures and the orders that a simulation of this length seldom meets."""
    events = list(rare_events.events(line))
    failures = [event for event in events if event.station is not None]
    largest_orders = events[-1]
    for event in (*failures, largest_orders):
        seen = customers * event.seen_per_customer
        if seen >= FEW_EVENTS:
            continue
        what = f"Failures of {event.station}"
        if event.station is None:
            what = f"Orders of {event.items:,.0f} items"
        yield (
            f"{what} are so rare that the simulation of a drawn line meets only {seen:.2g} on "
            "average. The figures are widened for that by a rough formula, which is taken to be "
            "enough."
        )


def _orders(measured: Input, tail: Tail, confidence: float) -> str:
    seen = f"No order among the {measured.n:,} observed was larger than {tail.largest:,.0f}."
    limit = math.ceil(tail.limit(measured.n))
    if limit <= tail.largest:
        return f"{seen} It is assumed that none ever is."
    share = _percent(tail.share_at_the_limit(measured.n, confidence))
    return (
        f"{seen} Larger orders are assumed to be of at most {limit:,} items, and to add "
        f"no more demand than if {share} of all orders were of that size."
    )


def _repairs(measured: Input, tail: Tail, confidence: float, time_unit: str | None) -> str:
    station = measured.name.removesuffix(".repair")
    unit = f" {time_unit}" if time_unit else ""
    share = _percent(tail.share_at_the_limit(measured.n, confidence))
    return (
        f"No repair among the {measured.n:,} observed at {station} took longer than "
        f"{_rounded(tail.largest)}{unit}. Longer repairs are assumed to take at most "
        f"{_rounded(tail.limit(measured.n))}{unit}, and to add no more downtime than if {share} "
        "of all repairs took that long."
    )


def _times(sampled: Sequence[tuple[Input, Tail]], confidence: float) -> str:
    shares = [
        f"{_percent(tail.share_at_the_limit(measured.n, confidence))} at {measured.name}"
        for measured, tail in sampled
    ]
    return (
        "A part is assumed to take at most twice the longest time observed at its station. Times "
        "beyond those observed are assumed to add no more work than if this share of parts took "
        f"that long: {_listed(shares)}."
    )


def _families(inputs: Sequence[Input], confidence: float) -> str:
    fewest = min(measured.n for measured in inputs)
    missed = 1 - (1 - confidence) ** (1 / fewest)
    names = _listed([measured.name for measured in inputs])
    return (
        f"The times of {names} are assumed to have the kind of distribution that the study gives, "
        f"with no rare and far longer time besides. With n = {fewest:,}, one that comes in up to "
        f"{_percent(missed)} of cases could have been missed."
    )


def _listed(names: Sequence[str]) -> str:
    text = ", ".join(names[:MOST_NAMED])
    if len(names) > MOST_NAMED:
        return f"{text} and {len(names) - MOST_NAMED} more"
    return text


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def _rounded(time: float) -> str:
    return f"{float(f'{time:.3g}'):,g}"
