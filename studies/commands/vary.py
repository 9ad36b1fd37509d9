"""Reads what a sweep varies: keys of the study, each with a list of values.

Values come as a Python list, or as text such as `3,4,4.95`, `2:12:2` or `10:30:5 min`. A range
LOW:HIGH:STEP is counted in decimal arithmetic, so that steps of 0.1 arrive exactly at their end.
"""

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, TypeAlias

from evaluators.model.policy import VARIABLES
from studies.common import toml_values
from studies.definition import overrides
from studies.definition.quantities import warn_of_mixed_units
from tuner import InputError
from tuner.errors import warn

# Values by dotted key, or texts of the form KEY=A,B,C.
Vary: TypeAlias = Mapping[str, Iterable[Any]] | Iterable[str]

MAX_ROWS = 10_000

# One part of a range: a number and perhaps its unit, such as "2.5" or "30 min".
_RANGE_PART = re.compile(
    r" *(?P<number>[+-]?(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:e[+-]?\d\d?)?)"
    r"(?P<unit> *[a-z/%][a-z/% ]*)? *"
)


def values_by_key(vary: Vary) -> dict[str, list[Any]]:
    """Return the list of values for each key that is varied, in the types of TOML.

    Raises:
        InputError: If there is no key, a key comes twice or has no values, a range is bad, or the
            grid of all combinations has more than `MAX_ROWS` rows.
    """
    pairs: Iterable[tuple[str, Any]]
    pairs = vary.items() if isinstance(vary, Mapping) else overrides.split(vary, "vary")
    lists: dict[str, list[Any]] = {}
    for key, given in pairs:
        if isinstance(given, str):
            values = _parse_list(_expand_ranges(key, given))
        else:
            values = toml_values.plain(given)
        if key in lists or not isinstance(values, list) or not values:
            raise InputError(f"vary: give {key} once, with a list of values, as in {key}=3,4,5")
        warn_of_mixed_units(key, values)
        lists[key] = values
    if not lists:
        raise InputError("vary: give a key and its values, as in demand.rate=3,4,5")
    _check_row_count(math.prod(len(values) for values in lists.values()))
    return lists


def _check_row_count(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"vary: that makes {count:,} rows, and the limit is {MAX_ROWS:,}")


def _parse_list(text: str) -> list[Any]:
    """Read values that commas separate: as one TOML array if they form one, or else one by one."""
    values = toml_values.literal(f"[{text}]")
    if isinstance(values, list):
        return values
    return [toml_values.literal(item) for item in text.split(",")]


def _expand_ranges(key: str, text: str) -> str:
    """Return a list of values as text, with each LOW:HIGH[:STEP] replaced by its values.

    For s, c and qlt a range is left as it is, since it is the range that one row is tuned over.
    """
    if _is_tuned_over_a_range(key):
        if ":" in text and "," not in text:
            warn(f"vary: {key}={text} is one row, tuned over that range; for several, list them")
        return text
    if re.search(r"[\"'{\[]", text):  # in strings, tables and arrays a colon is no range
        return text
    if re.search(r"\d,0\d\d(?![\d.])", text):
        raise InputError(f"vary: commas part the values of {key}={text}; write 1000, not 1,000")
    items = text.split(",")
    expanded = []
    for item in items:
        expanded += _expand_item(key, item, items)
    return ",".join(expanded)


def _is_tuned_over_a_range(key: str) -> bool:
    """Whether a key is s, c or qlt, of the study or of a product."""
    if not overrides.names_a_product(key):
        return key.removeprefix("policy.") in VARIABLES
    owner, _, name = key.rpartition(".")
    return name in VARIABLES and not owner.endswith((".current", ".times"))


def _expand_item(key: str, item: str, all_items: list[str]) -> list[str]:
    """Return the values of one item of a list: those of its range, or else just the item itself."""
    texts = item.split(":")
    parts = _match_numbers(texts)
    if len(texts) not in (2, 3) or len(parts) < len(texts):
        return [item]
    units = {part["unit"].strip() for part in parts if part["unit"]}
    if len(units) > 1:
        raise InputError(f"vary: give the range {key}={item} in one unit")
    unit = "".join(units)  # the only one, or none

    def with_unit(number: Decimal) -> str:
        return f"{number:f} {unit}".strip()

    numbers = [Decimal(part["number"]) for part in parts]
    values = _count_through(f"{key}={item}", unit, *numbers)
    high = numbers[1]
    listed_singly = [Decimal(match["number"]) for match in _match_numbers(all_items)]
    if values[-1] < high and high not in listed_singly:
        warn(
            f"vary: {key}={item} ends at {with_unit(values[-1])}, since its steps miss "
            f"{with_unit(high)}; to have that too, write {key}={item},{with_unit(high)}"
        )
    return [with_unit(value) for value in values]


def _match_numbers(texts: list[str]) -> list[re.Match[str]]:
    """Return a match of `_RANGE_PART` for each of the texts that is one number."""
    matches = [_RANGE_PART.fullmatch(text) for text in texts]
    return [match for match in matches if match]


def _count_through(
    given: str, unit: str, low: Decimal, high: Decimal, step: Decimal | None = None
) -> list[Decimal]:
    """Count from low up to high. With no step it counts in ones, which must then arrive there.

    `given` is the range as the user wrote it, and `unit` its unit. Both are only for messages.
    """
    if low > high:
        raise InputError(f"vary: a range is LOW:HIGH:STEP, and {given} has LOW above HIGH")
    if step is not None and step <= 0:
        raise InputError(f"vary: a range is LOW:HIGH:STEP with a step above 0, not {given}")
    width = high - low
    example = f"{low:f}:{high:f}:{width / 4:f} {unit}".strip()
    if step is None:
        if width != width.to_integral_value():
            raise InputError(f"vary: {given} needs a step, as in {example}")
        step = Decimal(1)
    if 0 < width < step:
        raise InputError(
            f"vary: the step of {given} is longer than the range, which leaves one row. Give a "
            f"shorter one, as in {example}, or list the values with commas"
        )
    count = int(width / step) + 1
    _check_row_count(count)
    return [low + index * step for index in range(count)]
