"""Means with confidence intervals."""

from typing import NamedTuple

import numpy as np

from evaluators.common import Array

FEWEST_FOR_CONTROLS = 12


class Estimate(NamedTuple):
    mean: float
    half_width: float


def estimate(values: Array, controls: Array, confidence: float) -> Estimate:
    """A t interval, sharpened by controls whose true mean is 0."""
    from scipy.special import stdtrit

    if len(values) == 1:
        return Estimate(float(values[0]), np.inf)
    if np.ptp(values) == 0:
        return Estimate(float(values[0]), 0.0)
    # A fixed time gives a constant control, and a few replications cannot fit any.
    useful = (controls.std(axis=0) > 1e-9) & (len(values) >= FEWEST_FOR_CONTROLS)
    design = np.column_stack([np.ones(len(values)), controls[:, useful]])
    weights = np.linalg.pinv(design)
    fitted = weights @ values
    freedom = len(values) - design.shape[1]
    variance = ((values - design @ fitted) ** 2).sum() / freedom * (weights[0] ** 2).sum()
    quantile = stdtrit(freedom, (1 + confidence) / 2)
    return Estimate(float(fitted[0]), float(quantile * np.sqrt(variance)))
