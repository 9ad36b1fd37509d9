"""Reading text as people really save it."""

import codecs
import re
import stat
from pathlib import Path

from studies.common.errors import warn
from tuner import InputError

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
            warn(f"a file has {faults:,} stray bytes, which were read as \ufffd; check the names")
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
    warn(f"a file is not Unicode and was read as {encoding}; if names look wrong, save it as UTF-8")
    return content.decode(encoding, errors="replace")
