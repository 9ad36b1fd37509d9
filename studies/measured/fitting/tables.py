"""What a file holds, as a study file writes it."""

import numpy as np

from evaluators.common import MAX_ORDER, Array
from evaluators.model.distributions import SMALLEST_CV
from studies.measured.reading import Reading, warn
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


def of_sizes(sizes: Array) -> Json | None:
    """None is one item each."""
    whole = np.maximum(np.rint(sizes), 1)
    if (parts := abs(whole - sizes) > 1e-9).any():
        warn(
            f"sizes that are no whole numbers: {parts.sum():,} rounded, such as "
            f"{sizes[parts][0]:g}; if its mark groups thousands, give --decimal"
        )
    if (large := whole > MAX_ORDER).any():
        warn(
            f"orders above the limit of {MAX_ORDER:,} items: {large.sum():,} cut to that size, "
            "which lowers the demand. Count in packs, or keep one product with --where"
        )
    values, counts = np.unique(np.minimum(whole, MAX_ORDER).astype(int), return_counts=True)
    table = {"values": values.tolist(), "weights": counts.tolist(), "n": len(sizes)}
    return table if (values > 1).any() else None


def rounded(value: float) -> float:
    return float(f"{value:.7g}")
