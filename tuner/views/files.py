"""Writing a file atomically: under a temporary name, which is renamed once the file is whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tuner.errors import InputError, StoreError
from tuner.storage.database import SQLITE_MAGIC

# Formats that a user may expect of a report or a table, and that the file would not really have.
MISLEADING_SUFFIXES = (".pdf", ".xlsx", ".xls", ".docx")
MAX_STEM_LENGTH = 50  # of a name that we make up, which must stay within the file system's limit


@contextmanager
def atomic_write(
    path: str | os.PathLike[str], *, database: bool = False, pdf: bool = False
) -> Iterator[Path]:
    """Give a temporary file to write, which replaces `path` only if the `with` block succeeds.

    Args:
        path: The file to create or replace.
        database: Whether a database is being written. Only then may one be overwritten.
        pdf: Whether a PDF is being written. If not, the `MISLEADING_SUFFIXES` are refused.

    Yields:
        The path of the temporary file, in the same folder. It does not exist yet.

    Raises:
        InputError: The path is not that of a file which may be written.
        StoreError: Writing failed, as on a full disk.
    """
    destination = Path(path)
    _check_destination(destination, database=database, pdf=pdf)
    destination = destination.resolve()
    stem = destination.stem[:MAX_STEM_LENGTH]
    temporary = destination.with_name(f".{stem}.{os.getpid()}.part{destination.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(destination)
    except OSError as error:
        raise StoreError(f"{path}: cannot write it: {error.strerror or error}") from None
    finally:
        if temporary.exists():
            temporary.unlink()


def _check_destination(path: Path, *, database: bool, pdf: bool) -> None:
    """Raise `InputError` if `atomic_write` must not write to this path."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: give the name of a file in a folder that exists")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is not an ordinary file")
    if not pdf and path.suffix.lower() in MISLEADING_SUFFIXES:
        raise InputError(
            f"{path}: no {path.suffix} is written. A report is .html, which a browser prints "
            "to PDF, and a table is .csv"
        )
    if not database and _is_database(path):
        raise InputError(f"{path}: this is a database, and is not overwritten; name another file")


def _is_database(path: Path) -> bool:
    """Tell whether the path is that of a readable file which begins as SQLite's files do."""
    try:
        with path.open("rb") as file:
            return file.read(len(SQLITE_MAGIC)) == SQLITE_MAGIC
    except OSError:
        return False
