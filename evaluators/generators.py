"""NumPy promises no stable random numbers, so the store's key must notice when they change."""

from functools import cache

import numpy as np

USUAL = "62120.6252"  # from NumPy 2.0 on; with these the keys are those of release 1.0


@cache
def mark() -> tuple[str, ...]:
    return () if (own := fingerprint()) == USUAL else (own,)


def fingerprint() -> str:
    """Of each kind of draw that the distributions make, to the digits that all machines share."""
    total, n = 0.0, 2_000
    for rng in (np.random.Generator(np.random.SFC64(1)), np.random.default_rng([1, 2])):
        draws = [rng.random(n), rng.standard_exponential(n), rng.normal(size=n)]
        draws += [rng.gamma(0.5, size=n), rng.gamma(2.5, size=n), rng.uniform(1, 2, n)]
        draws += [rng.triangular(0, 1, 3, n), rng.integers(7, size=n).astype(float)]
        total += float(np.sum(np.array(draws) * np.linspace(1, 2, n)))
    return f"{total:.4f}"
