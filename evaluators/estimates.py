"""The mean of independent replications, with a confidence interval that uses control variates.

The values are regressed on the controls, whose true means are 0. The intercept estimates the mean,
and its standard error gives a t interval (Lavenberg and Welch, 1981). With no controls, that is
the ordinary t interval.
"""

from typing import NamedTuple

import numpy as np

from evaluators.common import Array

# With fewer replications, the degrees of freedom that controls cost outweigh what they explain.
FEWEST_FOR_CONTROLS = 12
# A control that varies less is constant but for rounding, as that of a fixed time is.
LEAST_CONTROL_DEVIATION = 1e-9


class Estimate(NamedTuple):
    """An estimated mean, whose confidence interval is `mean ± half_width`."""

    mean: float
    half_width: float


def estimate(values: Array, controls: Array, confidence: float) -> Estimate:
    """Estimate the mean of values from independent replications.

    Args:
        values: One value for each of R replications, shape (R,).
        controls: Control variates whose true mean is 0, shape (R, controls).
        confidence: The level of the two-sided interval, such as 0.95.

    Returns:
        The estimate. Its half-width is infinite for one replication, and 0 for equal values.
    """
    from scipy.special import stdtrit

    replications = len(values)
    if replications == 1:
        return Estimate(float(values[0]), np.inf)
    if np.ptp(values) == 0:
        return Estimate(float(values[0]), 0.0)

    varies = controls.std(axis=0) > LEAST_CONTROL_DEVIATION
    used = varies & (replications >= FEWEST_FOR_CONTROLS)
    design = np.column_stack([np.ones(replications), controls[:, used]])
    pseudoinverse = np.linalg.pinv(design)
    coefficients = pseudoinverse @ values

    residuals = values - design @ coefficients
    degrees_of_freedom = replications - design.shape[1]
    residual_variance = (residuals**2).sum() / degrees_of_freedom
    intercept_variance = residual_variance * (pseudoinverse[0] ** 2).sum()
    t_quantile = stdtrit(degrees_of_freedom, (1 + confidence) / 2)
    half_width = t_quantile * np.sqrt(intercept_variance)
    return Estimate(float(coefficients[0]), float(half_width))
