"""Warnings about a user's data, and error messages that name the file or key at fault."""

from collections.abc import Iterator
from contextlib import contextmanager

from evaluators import LineError
from tuner import InputError, errors


class DataWarning(UserWarning):
    """A doubt about a study or a data file that does not stop the work.

    It is issued where an input can be read in more than one way, or where part of it was skipped.
    The message says which reading was taken and how to confirm or change it. A run also keeps
    each message under `warnings` in its JSON, whatever Python's warning filters are.

    Args:
        *args: The message, as for any `UserWarning`.

    Example:
        Treat every such doubt as an error.

        >>> import warnings
        >>> import studies
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", studies.DataWarning)
        ...     try:
        ...         study = studies.load("paper", set={"policy.working_days": True})
        ...     except studies.DataWarning as doubt:
        ...         print(doubt)
        policy.working_days does nothing, since the demand has no hours
    """


def warn(message: str) -> None:
    """Issue a `DataWarning`, which the record of the run keeps too."""
    errors.warn(message, DataWarning)


@contextmanager
def errors_about(subject: str) -> Iterator[None]:
    """Put `subject: ` before the message of any bad input that is found inside the block.

    Blocks may be nested, which gives messages like `line.toml: stations.2: rate is missing`.

    Args:
        subject: The file or the key that the block reads.

    Raises:
        InputError: In place of any `InputError` or `LineError` that the block raises.
    """
    try:
        yield
    except (InputError, LineError) as error:
        raise InputError(f"{subject}: {error}") from None
