"""A column of text, grouped by shape so that millions of cells are parsed by a few patterns.

A shape is a cell in lower case with each digit turned to 0, so "12:30 PM" and "11:45 pm" both have
the shape "00:00 pm". A pattern is matched once for each shape. The spans of its groups then say
which characters of all those cells to read as numbers, and NumPy does that for all at once.
"""

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evaluators.common import Array
from studies.common.text import with_plain_numerals

# A longer cell cannot be a time, and is cut short. With the number of distinct cells that are
# grouped at once, this bounds the memory. Smaller chunks would match each shape more often.
MAX_CELL_LENGTH = 56
CHUNK_SIZE = 100_000
ZERO = ord("0")

# A cell in lower case that is blank or says that it has no value: "-", "?", "n/a", "#div/0!".
MISSING = re.compile(
    r"\s*(|[-–—−_.?x/]+|n[./]?\s?[ad]\.?|k\.\s?a\.|nan|nat|null|none|nil|missing|<na>|\\n"
    r"|#[a-z/0 ]+[!?]|#n/?[av])\s*"
)


def has_digit(shape: str) -> bool:
    """Tell whether cells of this shape have any digit."""
    return "0" in shape


class Group(NamedTuple):
    """Distinct cells of one column that have the same shape.

    Attributes:
        shape: Their common shape.
        members: Their indices in `Cells.distinct`.
        characters: The low byte of each of their characters, with the shape (members, width).
    """

    shape: str
    members: NDArray[np.intp]
    characters: NDArray[np.uint8]

    def integer(self, span: tuple[int, int]) -> Array:
        """Read the digits in a span of each cell. A group that did not match, (-1, -1), gives 0."""
        start, end = span
        if start < 0:
            return np.zeros(len(self.members))
        digits = self.characters[:, start:end] - np.uint8(ZERO)
        powers_of_ten = 10.0 ** np.arange(end - start)[::-1]
        return np.asarray(digits @ powers_of_ten)

    def number(self, span: tuple[int, int], decimal: str | None) -> Array:
        """Read the number in a span of each cell. Any mark but `decimal` groups thousands."""
        meaningful = f"0e+-{decimal or ''}"
        indices = [index for index in range(*span) if self.shape[index] in meaningful]
        characters = np.ascontiguousarray(self.characters[:, indices])
        characters[characters == ord(",")] = ord(".")
        strings = characters.view(f"S{len(indices)}").ravel()
        with np.errstate(over="ignore"):
            return strings.astype(float)


class Cells:
    """The cells of one column, with each distinct text kept once.

    Attributes:
        column: The text of each cell.
        distinct: The distinct texts, in order of appearance.
        codes: Each cell's index in `distinct`. So `results[codes]` spreads a result for each
            distinct text over the whole column.
    """

    def __init__(self, column: NDArray[np.object_]) -> None:
        """Find the distinct texts in an array of strings."""
        self.column = column
        self.codes, self.distinct = pd.factorize(column)

    @cached_property
    def groups(self) -> list[Group]:
        """The distinct cells by shape. In a long column, one shape may have several groups."""
        groups: list[Group] = []
        for first in range(0, len(self.distinct), CHUNK_SIZE):
            groups.extend(self._group_chunk(first))
        return groups

    def where(self, test: Callable[[str], object]) -> NDArray[np.bool_]:
        """Mark the cells whose shape passes a test."""
        passes = np.zeros(len(self.distinct), bool)
        for group in self.groups:
            passes[group.members] = bool(test(group.shape))
        return np.asarray(passes[self.codes])

    def example(self, group: Group) -> str:
        """Quote the first cell of a group, for a message."""
        return repr(self.distinct[group.members[0]].strip())

    def _group_chunk(self, first: int) -> Iterator[Group]:
        """Group by shape the chunk of distinct cells that begins at the index `first`."""
        code_points = _code_points(self.distinct[first : first + CHUNK_SIZE].tolist())
        is_digit = code_points - np.uint32(ZERO) < 10  # below "0", the difference wraps around
        shapes = np.where(is_digit, np.uint32(ZERO), code_points)

        # A random linear hash makes one number of each shape, which is far faster to compare.
        generator = np.random.default_rng(0)
        weights = generator.integers(2**63, size=shapes.shape[1], dtype=np.uint64)
        shape_numbers, _ = pd.factorize(shapes @ weights)
        by_shape = np.argsort(shape_numbers, kind="stable")
        boundaries = np.flatnonzero(np.diff(shape_numbers[by_shape])) + 1

        characters = code_points.astype(np.uint8)
        for members in np.split(by_shape, boundaries):
            shape = _lower_case_text(shapes[members[0]].tolist())
            yield Group(shape, first + members, characters[members])


def _code_points(texts: list[str]) -> NDArray[np.uint32]:
    """Return the characters of texts as numbers, padded with 0 to the shape (texts, width)."""
    width = max(map(len, texts))
    if width > MAX_CELL_LENGTH or not "".join(texts).isascii():
        texts = [_normalised(text) for text in texts]
        width = max(map(len, texts))
    fixed_width = np.array(texts, f"U{max(width, 1)}")
    return fixed_width.view(np.uint32).reshape(len(texts), -1)


def _normalised(text: str) -> str:
    """Write a cell with ASCII digits, and cut it short if it is too long to be a time."""
    text = with_plain_numerals(text)
    if len(text) > MAX_CELL_LENGTH:
        return text[: MAX_CELL_LENGTH - 1] + "…"
    return text


def _lower_case_text(code_points: list[int]) -> str:
    """Drop the padding, and lower each character to exactly one, so that spans stay valid."""
    return "".join(chr(code).lower()[0] for code in code_points if code)
