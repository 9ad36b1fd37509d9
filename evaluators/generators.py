"""Notices when NumPy's random numbers change, so that stored results are not reused after that.

NumPy does not promise that a seed gives the same numbers in every release. So a sample of its
draws is reduced to a fingerprint, which enters a simulator's key in the store if it is unusual.
"""

from functools import cache

import numpy as np

USUAL_FINGERPRINT = "62120.6252"  # from NumPy 2.0 on; with it the keys are those of release 1.0
DRAWS = 2_000  # of each kind: enough to reach a sampler's rare branches, and still quick


@cache
def key_suffix() -> tuple[str, ...]:
    """Return what a simulator adds to its key: the fingerprint, or nothing if that is the usual."""
    found = fingerprint()
    if found == USUAL_FINGERPRINT:
        return ()
    return (found,)


def fingerprint() -> str:
    """Return a checksum of each kind of draw that the distributions make.

    It has only the digits that all machines share.
    """
    weights = np.linspace(1, 2, DRAWS)  # so that the order of the draws matters too
    generators = (np.random.Generator(np.random.SFC64(1)), np.random.default_rng([1, 2]))
    checksum = 0.0
    for rng in generators:
        draws = [
            rng.random(DRAWS),
            rng.standard_exponential(DRAWS),
            rng.normal(size=DRAWS),
            rng.gamma(0.5, size=DRAWS),
            rng.gamma(2.5, size=DRAWS),
            rng.uniform(1, 2, DRAWS),
            rng.triangular(0, 1, 3, DRAWS),
            rng.integers(7, size=DRAWS).astype(float),
        ]
        checksum += float(np.sum(np.array(draws) * weights))
    return f"{checksum:.4f}"
