"""Points as the kernel of the Gaussian process sees them.

A point arrives as *coordinates*: each free variable scaled to [0, 1]. The kernel needs two things:

- `columns`, between which its Matérn part measures distances. Ordered variables are centred on the
  trust region and turned to the axes of a valley. An unordered variable gets a code of several
  columns, in which all its values are about equally far apart.
- `features`, in which its other parts are linear. They fall into four *bands*, each with a variance
  of its own: linear terms and squares; products of two variables; and the smooth and the rough
  effect of each variable alone. The last two weigh the same cosines by Gaussian spectra, so each
  approximates an additive squared-exponential kernel.

Shapes, for n points with d free variables, of which k are ordered:
    coordinates: (n, d).
    columns: (n, columns), with the k ordered variables first.
    features: (n, features).
    bands: (4, features).
"""

from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from tuner.space import Array

# Of the cosines that make up the effect of one variable. More would resolve finer detail, slowly.
FREQUENCIES = np.arange(1, 45) * np.pi / 2
# The length scales of the smooth and the rough effect, as fractions of the trust region.
EFFECT_LENGTH_SCALES = (0.15, 0.04)
# Both limit the cost of the kernel, at some loss of detail.
MOST_VARIABLES_WITH_PRODUCTS = 20
MOST_CODE_COLUMNS = 32  # for one unordered variable


class TrustRegion(NamedTuple):
    """The part of the space that a model looks at, in the coordinates of the free variables.

    Attributes:
        low: The lowest coordinate of each variable, with the shape (d,).
        high: The highest.
        levels: How many values each unordered variable has, and 0 for an ordered one.
        rotation: The (k, k) matrix from the ordered variables' coordinates to the axes of a valley,
            scaled so that the observations span about 1 along each.
    """

    low: Array
    high: Array
    levels: Array
    rotation: Array


class Embedded:
    """Points in the form that the kernel takes, relative to one trust region.

    Attributes:
        coordinates: The points as given, with the shape (n, d).
        columns: The inputs of the Matérn kernel, with the shape (n, columns).
        variable_of_column: For each column, the index of the variable whose length scale it takes.
    """

    def __init__(self, region: TrustRegion, coordinates: Array) -> None:
        """Embed points, given as coordinates of the free variables with the shape (n, d)."""
        self.coordinates = coordinates
        is_ordered = region.levels == 0
        is_unordered = ~is_ordered

        relative = (coordinates - region.low) / (region.high - region.low)
        self._relative = relative[:, is_ordered]  # from 0 to 1 across the trust region
        self._ordered_count = self._relative.shape[1]
        centred = coordinates - (region.low + region.high) / 2
        self._rotated = centred[:, is_ordered] @ region.rotation

        self._codes = []
        unordered_coordinates = coordinates.T[is_unordered]
        for column, levels in zip(unordered_coordinates, region.levels[is_unordered], strict=True):
            choices = np.rint(column * (levels - 1))
            self._codes.append(_encode_choices(choices, int(levels)))
        self.columns = np.hstack([self._rotated, *self._codes])

        ordered_first = np.argsort(is_unordered, kind="stable")
        column_counts = [1] * self._ordered_count
        column_counts += [code.shape[1] for code in self._codes]
        self.variable_of_column = np.repeat(ordered_first, column_counts)

    @cached_property
    def features(self) -> Array:
        """The features of all bands side by side, with the shape (n, features)."""
        return np.hstack(self._feature_blocks)

    @cached_property
    def bands(self) -> Array:
        """The prior variance of each feature's weight if a band's variance is 1: (4, features)."""
        main_effects, products, cosines = self._feature_blocks
        product_count = products.shape[1]
        products_start = main_effects.shape[1]
        cosines_start = products_start + product_count
        feature_count = cosines_start + cosines.shape[1]
        variable_count = max(1, self._ordered_count)

        bands = np.zeros((2 + len(EFFECT_LENGTH_SCALES), feature_count))
        bands[0, :products_start] = 1 / variable_count
        bands[1, products_start:cosines_start] = 4 / max(1, product_count)
        for band, length_scale in enumerate(EFFECT_LENGTH_SCALES, start=2):
            spectrum = np.exp(-((FREQUENCIES * length_scale) ** 2) / 2)
            # The square of a cosine is 1/2 on average, hence the 2.
            weights = 2 * spectrum / spectrum.sum() / variable_count
            bands[band, cosines_start:] = np.tile(weights, self._ordered_count)
        return bands

    @cached_property
    def _feature_blocks(self) -> list[Array]:
        """The features in three blocks: terms in one variable, products of two, and cosines."""
        inputs = 2 * self._rotated  # from about -1 to 1
        main_effects = np.hstack([inputs, inputs**2, *self._codes])

        left, right = _pairs_with_products(self._ordered_count)
        products = inputs[:, left] * inputs[:, right]

        # The shift keeps the region away from 0, where every cosine is flat. Single precision is
        # enough here, and faster.
        shifted = (self._relative + 0.5).astype(np.float32)
        phases = shifted[..., None] * FREQUENCIES.astype(np.float32)
        cosines = np.cos(phases).reshape(len(inputs), -1)
        return [main_effects, products, cosines.astype(float)]


@cache
def _pairs_with_products(variable_count: int) -> Any:
    """Return the first and the second index of every pair of variables, or none if too many."""
    if variable_count > MOST_VARIABLES_WITH_PRODUCTS:
        variable_count = 0
    return np.triu_indices(variable_count, 1)


def _encode_choices(choices: Array, levels: int) -> Array:
    """Return a row for each choice's number, such that different choices are about 1 apart.

    With few levels it is a one-hot code. With many, it is a fixed pseudo-random row of signs.
    """
    if levels <= MOST_CODE_COLUMNS:
        one_hot = np.eye(levels)[choices.astype(int)]
        return np.asarray(one_hot / np.sqrt(2))
    column_numbers = np.arange(1, MOST_CODE_COLUMNS + 1)
    scrambled = np.sin(np.outer(choices + 1, column_numbers) ** 2)
    return np.asarray(np.sign(scrambled) / np.sqrt(2 * MOST_CODE_COLUMNS))
