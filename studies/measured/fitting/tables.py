"""What a file holds, as a study file writes it."""

import numpy as np

from evaluators.common import MAX_ORDER, Array
from evaluators.model.distributions import SMALLEST_CV
from studies.measured.reading import Reading, warn
from tuner import InputError
from tuner.records import Json


def unit_for(reading: Reading) -> tuple[str | None, float]:
    """The unit to write, and how many make the one asked for. With hours, a day is unclear."""
    return ("h", 24.0) if reading.hours and reading.unit == "d" else (reading.unit, 1.0)


def of_summary(mean: float, cv: float) -> Json:
    """A sum of gamma times is gamma too, so that family fits what is known only from sums."""
    if cv < SMALLEST_CV:
        return {"distribution": "deterministic", "mean": rounded(mean)}
    if cv == 1:
        return {"distribution": "exponential", "mean": rounded(mean)}
    return {"distribution": "gamma", "mean": rounded(mean), "cv": rounded(cv)}


def least_pack(sizes: Array) -> int:
    """The least power of ten to count in, so that no order is above the limit on its size."""
    pack = 1
    while np.rint(sizes.max(initial=0)) > MAX_ORDER * pack:
        pack *= 10
    return pack


def of_sizes(sizes: Array, pack: int | None) -> Json | None:
    """The sizes of the orders, in packs of so many items. None is one each."""
    pack = pack or 1
    if np.rint(sizes.max(initial=0)) > MAX_ORDER * pack:
        raise InputError(
            f"its largest order has {sizes.max():,.0f} items, and a size may be at most "
            f"{MAX_ORDER:,}. Count in packs of {least_pack(sizes):,}, with the option pack, and "
            "give the stations' times, the money and the stock for a pack too"
        )
    whole = _whole_items(sizes) if pack == 1 else _whole_packs(sizes / pack)
    values, counts = np.unique(whole.astype(int), return_counts=True)
    table = {"values": values.tolist(), "weights": counts.tolist(), "n": len(sizes)}
    return table if (values > 1).any() else None


def _whole_items(sizes: Array) -> Array:
    whole = np.maximum(np.rint(sizes), 1)
    if (parts := abs(whole - sizes) > 1e-9).any():
        warn(
            f"sizes that are no whole numbers: {parts.sum():,} rounded, such as "
            f"{sizes[parts][0]:g}; if its mark groups thousands, give --decimal"
        )
    return np.asarray(whole)


def _whole_packs(packs: Array) -> Array:
    """What rounding takes from one order goes to the next in size, which keeps the total."""
    at_least_one = np.maximum(np.sort(packs), 1)
    if (small := packs < 1).any():
        warn(
            f"orders of less than a pack: {small.sum():,} count as a whole one, which adds "
            f"{at_least_one.sum() / packs.sum() - 1:.2%} to the demand"
        )
    whole = np.diff(np.floor(np.cumsum(at_least_one) + 0.5), prepend=0)
    return np.asarray(np.clip(whole, 1, MAX_ORDER))


def rounded(value: float) -> float:
    return float(f"{value:.7g}")
