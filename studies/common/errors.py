"""Errors and warnings for people to read."""

from collections.abc import Iterator
from contextlib import contextmanager

from evaluators import LineError
from tuner import InputError, errors


class DataWarning(UserWarning):
    """Something about a file that its owner should know."""


def warn(message: str) -> None:
    """Raise a `DataWarning`, which the record of the run keeps too."""
    errors.warn(message, DataWarning)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Name the file or the key that any bad input inside comes from."""
    try:
        yield
    except (InputError, LineError) as error:
        raise InputError(f"{subject}: {error}") from None
