"""A column of text, grouped by shape so that millions of cells are parsed by a few patterns.

A shape is a cell with each digit turned to 0. A pattern is matched once for each shape, and the
places of its groups then say which characters of all those cells to read as numbers.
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

LONGEST = 56  # characters of a cell that can still be a time
CHUNK = 100_000
ZERO = ord("0")

MISSING = re.compile(
    r"\s*(|[-–—−_.?x/]+|n[./]?\s?[ad]\.?|k\.\s?a\.|nan|nat|null|none|nil|missing|<na>|\\n"
    r"|#[a-z/0 ]+[!?]|#n/?[av])\s*"
)


class Group(NamedTuple):
    shape: str  # in lower case
    members: NDArray[np.intp]  # among the column's distinct cells
    characters: NDArray[np.uint8]

    def integer(self, span: tuple[int, int]) -> Array:
        start, end = span
        if start < 0:
            return np.zeros(len(self.members))
        digits = self.characters[:, start:end] - np.uint8(ZERO)
        return np.asarray(digits @ 10.0 ** np.arange(end - start)[::-1])

    def number(self, span: tuple[int, int], decimal: str | None) -> Array:
        """Any mark but the decimal one is taken to group thousands."""
        places = [k for k in range(*span) if self.shape[k] in f"0e+-{decimal or ''}"]
        text = np.ascontiguousarray(self.characters[:, places])
        text[text == ord(",")] = ord(".")
        with np.errstate(over="ignore"):
            return text.view(f"S{len(places)}").ravel().astype(float)


class Cells:
    def __init__(self, column: NDArray[np.object_]) -> None:
        self.column = column
        self.codes, self.distinct = pd.factorize(column)

    @cached_property
    def groups(self) -> list[Group]:
        return [g for first in range(0, len(self.distinct), CHUNK) for g in self._grouped(first)]

    def where(self, test: Callable[[str], object]) -> NDArray[np.bool_]:
        """The cells whose shape passes the test."""
        passed = np.zeros(len(self.distinct), bool)
        for group in self.groups:
            passed[group.members] = bool(test(group.shape))
        return np.asarray(passed[self.codes])

    def example(self, group: Group) -> str:
        return repr(self.distinct[group.members[0]].strip())

    def _grouped(self, first: int) -> Iterator[Group]:
        texts = self.distinct[first : first + CHUNK].tolist()
        width = max(map(len, texts))
        if width > LONGEST or not "".join(texts).isascii():
            texts = [_plain(text) for text in texts]
            width = max(map(len, texts))
        codes = np.array(texts, f"U{max(width, 1)}").view(np.uint32).reshape(len(texts), -1)
        shapes = np.where(codes - np.uint32(ZERO) < 10, np.uint32(ZERO), codes)
        weights = np.random.default_rng(0).integers(2**63, size=codes.shape[1], dtype=np.uint64)
        which = pd.factorize(shapes @ weights)[0]
        order = np.argsort(which, kind="stable")
        characters = codes.astype(np.uint8)
        for members in np.split(order, np.flatnonzero(np.diff(which[order])) + 1):
            shape = "".join(chr(x).lower()[0] for x in shapes[members[0]].tolist() if x)
            yield Group(shape, first + members, characters[members])


def _plain(text: str) -> str:
    text = with_plain_numerals(text)
    return text if len(text) <= LONGEST else text[: LONGEST - 1] + "…"
