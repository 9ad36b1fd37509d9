"""Keeping the warnings of a run for its record.

`errors.warn` notes each warning here before Python shows it, so what is kept depends neither on
the warning filters nor on whether it was shown before. Each thread keeps its own.
"""

import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Step = TypeVar("Step")

# The lists of the `collected` blocks that are open, from the outermost to the innermost.
_open_lists: ContextVar[tuple[list[str], ...]] = ContextVar("open_lists", default=())


def note(*messages: str) -> None:
    """Add warnings to each list that is being collected, without showing them."""
    for kept in _open_lists.get():
        for message in messages:
            if message not in kept:
                kept.append(message)


def so_far() -> list[str]:
    """Return the warnings of the innermost collection."""
    lists = _open_lists.get()
    if not lists:
        return []
    return list(lists[-1])


@contextmanager
def collected(kept: list[str] | None = None) -> Iterator[list[str]]:
    """Collect the warnings raised inside, each once and in order, in a new list or in `kept`.

    A collection further out gets them too. This can also decorate a function.
    """
    if kept is None:
        kept = []
    with _collecting((*_open_lists.get(), kept)):
        yield kept


def collected_from(job: Generator[Step, None, T], kept: list[str]) -> Generator[Step, None, T]:
    """Run a job, and collect its warnings but not those of the jobs that take turns with it.

    A job is a generator. This one yields its steps and returns its result, and has `kept` open only
    while the job itself is running.
    """
    while True:
        with collected(kept):
            try:
                step = next(job)
            except StopIteration as end:
                result: T = end.value
                return result
        yield step


@contextmanager
def ignored() -> Iterator[None]:
    """Neither show nor keep the warnings raised inside, as when a reading is only tried."""
    with _collecting(()), warnings.catch_warnings(action="ignore"):
        yield


@contextmanager
def _collecting(lists: tuple[list[str], ...]) -> Iterator[None]:
    """Send the warnings raised inside to exactly these lists."""
    token = _open_lists.set(lists)
    try:
        yield
    finally:
        _open_lists.reset(token)
