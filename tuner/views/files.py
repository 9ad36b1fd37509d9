"""Writing files whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tuner.errors import InputError, StoreError
from tuner.storage.database import MAGIC


def is_database(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


@contextmanager
def written_whole(
    path: str | os.PathLike[str], *, database: bool = False, pdf: bool = False
) -> Iterator[Path]:
    """A temporary name to write to, which becomes `path` only if all goes well."""
    target = Path(path)
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"{target}: give the name of a file in a folder that exists")
    if target.exists() and not target.is_file():
        raise InputError(f"{target}: this is not an ordinary file")
    if not pdf and target.suffix.lower() in (".pdf", ".xlsx", ".xls", ".docx"):
        raise InputError(
            f"{target}: no {target.suffix} is written. A report is .html, which a browser prints "
            "to PDF, and a table is .csv"
        )
    if not database and is_database(target):
        raise InputError(f"{target}: this is a database, and is not overwritten; name another file")
    target = target.resolve()
    temporary = target.with_name(f".{target.stem[:50]}.{os.getpid()}.part{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise StoreError(f"{path}: cannot write it: {error.strerror or error}") from None
    finally:
        if temporary.exists():
            temporary.unlink()
