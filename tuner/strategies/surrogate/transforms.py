"""Transforms of outputs and of axes, after which a stationary Gaussian process fits better.

Arrays of values have the shape (observations,). Coordinates scale each variable to [0, 1], and have
the shape (observations, variables).
"""

import numpy as np

from tuner.space import Array, Mask

# The distance, in coordinates, within which points count as one crowd. A larger one gives less of
# the scale to a peak that has been sampled often, and blurs its detail.
CROWD_RADIUS = 0.07
LEAST_EIGENVALUE = 1e-6  # of a correlation matrix, which limits how far an axis is stretched


def normal_scores(values: Array, coordinates: Array) -> Array:
    """Replace values by the normal quantiles of their ranks, which are weighted by crowding.

    A crowd of points counts as one point, or its small differences would take up the whole scale.
    """
    from scipy.spatial.distance import cdist
    from scipy.special import ndtri

    square_distances = cdist(coordinates, coordinates, "sqeuclidean")
    crowd_sizes = np.exp(-square_distances / CROWD_RADIUS**2).sum(axis=1)
    weights = 1 / crowd_sizes
    beats = (np.sign(values[:, None] - values) + 1) / 2  # 1 for a win, 1/2 for a tie, 0 for a loss
    ranks = beats @ weights
    quantiles = (ranks + 0.25) / (weights.sum() + 0.5)
    return np.asarray(ndtri(quantiles))


def compress_low_values(values: Array, is_elite: Mask) -> tuple[Array, Array]:
    """Leave values as they are down to the worst elite one, and make them logarithmic below it.

    A cliff beside a peak then no longer dominates the fit, while the peak keeps its true shape.

    Returns:
        The new values, and how far each of them is below the worst elite value, or 0.
    """
    threshold = values[is_elite].min()
    elite_range = values.max() - threshold
    scale = elite_range or float(np.ptp(values)) / 100 or 1.0
    shortfalls = np.maximum(threshold - values, 0)
    depths = scale * np.log1p(shortfalls / scale)
    return np.maximum(values, threshold) - depths, depths


def whitening(elite: Array, least_widths: Array) -> Array:
    """Return the matrix that undoes the correlations of good points, and so straightens a valley.

    Correlations that so few points would show by chance are left alone.

    Args:
        elite: The coordinates of the good points, in the ordered variables only.
        least_widths: For each variable, the narrowest range that is worth modelling.

    Returns:
        A square matrix by which rows of coordinates are multiplied from the right.
    """
    count, dimension = elite.shape
    least_sd = least_widths / 4
    sd = np.hypot(elite.std(axis=0), least_sd)
    standardised = (elite - elite.mean(axis=0)) / sd
    ridge = np.diag((least_sd / sd) ** 2)
    correlation = standardised.T @ standardised / count + ridge
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)

    # Uncorrelated points give eigenvalues down to the lower edge of the Marchenko-Pastur law, so
    # only the axes below that edge are stretched.
    lower_edge = max(1 - np.sqrt(dimension / count), 1e-6) ** 2
    relative = np.clip(eigenvalues / lower_edge, LEAST_EIGENVALUE, 1)
    inverse_root = (eigenvectors / np.sqrt(relative)) @ eigenvectors.T
    return np.asarray(inverse_root / sd[:, None])


def far_apart(coordinates: Array, count: int) -> list[int]:
    """Choose up to so many rows: the first, and then each time the furthest from those before."""
    rows = [0]
    distances = np.full(len(coordinates), np.inf)
    while len(rows) < min(count, len(coordinates)):
        distances = np.minimum(distances, ((coordinates - coordinates[rows[-1]]) ** 2).sum(axis=1))
        rows.append(int(distances.argmax()))
    return rows
