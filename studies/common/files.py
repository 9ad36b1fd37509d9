"""Reads a text file in whichever encoding it was saved, up to a limit on its size.

The encoding is the first of these that applies: the one that the user names, the one that a
byte-order mark shows, UTF-16 if many bytes are zero, UTF-8 if nearly all of the file is valid as
that, and last a legacy code page, which is guessed with a warning.
"""

import codecs
import re
import stat
from pathlib import Path

from studies.common.errors import warn
from tuner import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The code pages among which to guess for a file that is neither Unicode nor Western (cp1252).
CODE_PAGES = [
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
    "cp850",
    "mac_roman",
]

# How much of a file the guesses look at. More would be surer, but slower.
UTF16_SAMPLE_BYTES = 4000
CODE_PAGE_SAMPLE_BYTES = 200_000
CODE_PAGE_SAMPLE_LINES = 200


def read_bytes(path: Path, most: int) -> bytes:
    """Return the content of a file or a pipe.

    Args:
        path: What to read.
        most: The limit on its size, in bytes.

    Raises:
        InputError: If it is missing, a folder, unreadable or too large. The message leaves it to
            the caller to name the file.
    """
    try:
        content = _content_up_to(path, most)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot read it: {reason}") from None
    if content is None or len(content) > most:
        raise InputError(f"the file is larger than the limit of {most // 2**20} MB")
    return content


def _content_up_to(path: Path, limit: int) -> bytes | None:
    """Read at most one byte more than the limit. Return None if the file is known to be larger."""
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError("this is a folder, not a file")
    if status.st_size > limit:
        return None
    with path.open("rb") as file:
        if path.is_file():
            return file.read(status.st_size)
        return file.read(limit + 1)  # a pipe does not know its size


def decode(content: bytes, encoding: str | None = None) -> str:
    """Return the text of a file, without a byte-order mark and with plain line ends.

    Args:
        content: The bytes of the file.
        encoding: The encoding that the user named, or None to find it out.

    Raises:
        InputError: If the encoding is unknown or does not fit, or the file is not text.
    """
    encoding = encoding or _evident_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try one like cp1252") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"it is not valid {encoding} text: {error}") from None
        text = _decode_invalid_utf8(content)
    if "\0" in text.rstrip("\0"):
        raise InputError("it is not a text file")
    # A byte-order mark can also stand in the middle, where two files were joined.
    text = text.replace("\ufeff", "")
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return text


def _evident_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte-order mark or the pattern of zero bytes shows, if any."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16 every ASCII character has a zero byte, which comes first if it is big-endian.
    sample = content[:UTF16_SAMPLE_BYTES]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) <= len(sample) / 8:
        return None
    if even_zeros > odd_zeros:
        return "utf-16-be"
    return "utf-16-le"


def _decode_invalid_utf8(content: bytes) -> str:
    """Read the content as UTF-8 with a few stray bytes, or else in a legacy code page."""
    text = content.decode(errors="replace")
    faults = text.count("\ufffd")
    non_ascii = len(text) - len(text.encode("ascii", "ignore"))
    # Other code pages hardly ever form valid UTF-8. So if three in four of the characters beyond
    # ASCII are valid, the faults are stray bytes.
    if non_ascii < 4 * faults:
        return _decode_code_page(content)
    warn(f"a file has {faults:,} stray bytes, which were read as \ufffd; check the names")
    return text


def _decode_code_page(content: bytes) -> str:
    """Read the content in the likeliest code page.

    Only names depend on the guess: digits are the same in every code page.
    """
    from charset_normalizer import from_bytes

    non_ascii_lines = re.findall(rb"(?m)^.*[\x80-\xff].*$", content[:CODE_PAGE_SAMPLE_BYTES])
    sample = b"\n".join(non_ascii_lines[:CODE_PAGE_SAMPLE_LINES])
    encoding = "cp1252"
    # Western text has lone accented letters. Other scripts have runs of high bytes, or one of the
    # five bytes that cp1252 leaves undefined.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        guess = from_bytes(sample, cp_isolation=CODE_PAGES).best()
        if guess:
            encoding = guess.encoding
    warn(f"a file is not Unicode and was read as {encoding}; if names look wrong, save it as UTF-8")
    return content.decode(encoding, errors="replace")
