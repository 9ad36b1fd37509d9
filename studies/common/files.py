"""Reading text as people really save it, and writing files whole or not at all."""

import codecs
import os
import re
import stat
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from studies.common.errors import DataWarning
from tuner import InputError
from tuner.errors import StoreError
from tuner.storage.database import MAGIC

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gb18030"]
CODE_PAGES += ["cp949", "cp950", "cp850", "mac_roman"]


def read_bytes(path: Path, most: int) -> bytes:
    try:
        if stat.S_ISDIR((status := path.stat()).st_mode):
            raise InputError("this is a folder, not a file")
        if status.st_size <= most:
            with path.open("rb") as file:
                content = file.read(status.st_size if path.is_file() else most + 1)
            if len(content) <= most:
                return content
    except FileNotFoundError:
        raise InputError("no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
    raise InputError(f"the file is larger than the limit of {most // 2**20} MB")


def decode(content: bytes, encoding: str | None = None) -> str:
    """The text, without a byte-order mark and with plain line ends."""
    encoding = encoding or _marked(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try one like cp1252") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"it is not valid {encoding} text: {error}") from None
        text = content.decode(errors="replace")
        # Other code pages hardly ever form valid UTF-8, so a few faults are stray bytes.
        faults = text.count("\ufffd")
        if len(text) - len(text.encode("ascii", "ignore")) < 4 * faults:
            text = _legacy(content)
        else:
            message = (
                f"a file has {faults:,} stray bytes, which were read as \ufffd; check the names"
            )
            warnings.warn(message, DataWarning, stacklevel=2)
    if "\0" in text.rstrip("\0"):
        raise InputError("it is not a text file")
    # A mark can also stand in the middle, where two files were joined.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _marked(content: bytes) -> str | None:
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = (content[start:4000:2].count(0) for start in (0, 1))
    if max(even, odd) > min(len(content), 4000) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy(content: bytes) -> str:
    """Only names depend on the guess: digits are the same in every code page."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(re.findall(rb"(?m)^.*[\x80-\xff].*$", content[:200_000])[:200])
    # Western text has lone accented letters; other scripts have runs of high bytes.
    western = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample)
    guess = None if western else from_bytes(sample, cp_isolation=CODE_PAGES).best()
    encoding = guess.encoding if guess else "cp1252"
    message = (
        f"a file is not Unicode and was read as {encoding}; if names look wrong, save it as UTF-8"
    )
    warnings.warn(message, DataWarning, stacklevel=2)
    return content.decode(encoding, errors="replace")


def is_database(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


@contextmanager
def written_whole(path: str | os.PathLike[str], *, database: bool = False) -> Iterator[Path]:
    """A temporary name to write to, which becomes `path` only if all goes well."""
    target = Path(path)
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"{target}: give the name of a file in a folder that exists")
    if target.exists() and not target.is_file():
        raise InputError(f"{target}: this is not an ordinary file")
    if target.suffix.lower() in (".pdf", ".xlsx", ".xls", ".docx"):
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
