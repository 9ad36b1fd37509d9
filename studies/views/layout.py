"""Sentences and tables, and their two looks: on a terminal and in a page."""

import math
import shutil
import textwrap
import unicodedata
from html import escape
from typing import NamedTuple, TypeAlias

from tuner.records import Interval


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    left: int = 1  # how many of the first columns are words; the others are numbers


class Code(NamedTuple):
    text: str


Block: TypeAlias = str | Table | Code

_REORDERING = {*map(chr, range(0x202A, 0x202F)), *map(chr, range(0x2066, 0x206A))}


def inert(text: str, keep: str = "") -> str:
    """With every character that could steer a terminal spelt out."""
    if text.isascii() and text.isprintable():
        return text
    return "".join(
        ascii(x)[1:-1]
        if x not in keep
        and (unicodedata.category(x) in ("Cc", "Cs", "Zl", "Zp") or x in _REORDERING)
        else x
        for x in text
    )


def number(value: float | None, digits: int = 4) -> str:
    """At least this many significant digits, and two decimals for sums of money."""
    if value is None:
        return "-"
    if value == 0 or not 1e-5 <= abs(value) < 1e12:
        return f"{value + 0.0:.{digits - 1}g}"
    decimals = max(2 if digits > 3 else 0, digits - 1 - math.floor(math.log10(abs(value))))
    return f"{value:,.{decimals}f}"


def measure(estimate: Interval, scale: float = 1.0) -> str:
    """A mean, with its half-width if it is an estimate."""
    mean, width = estimate.mean * scale, (estimate.half_width or 0.0) * scale
    if width < 1e-9 * abs(mean) or width < 1e-12:
        return number(mean)
    decimals = max(0, 1 - math.floor(math.log10(width)))
    return f"{mean:,.{decimals}f} ± {width:,.{decimals}f}"


def at_most(value: float) -> str:
    """Two significant digits, rounded up so that a bound stays true."""
    if value <= 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return number(math.ceil(value / unit - 1e-9) * unit, 2)


def as_text(blocks: list[Block]) -> str:
    width = min(100, max(40, shutil.get_terminal_size((100, 24)).columns))
    parts = []
    for block in blocks:
        if isinstance(block, Table):
            parts.append(_table_text(block))
        elif isinstance(block, Code):
            parts.append(inert(block.text, keep="\n"))
        else:
            parts.append(textwrap.fill(inert(block), width, break_on_hyphens=False))
    return "\n\n".join(parts)


def _table_text(table: Table) -> str:
    rows = [[inert(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = [inert(table.title)] if table.title else []
    for row in rows:
        cells = []
        for k, (cell, width) in enumerate(zip(row, widths, strict=True)):
            gap = " " * (width - _width(cell))
            cells.append(cell + gap if k < table.left else gap + cell)
        lines.append(("  " + "  ".join(cells)).rstrip())
    return "\n".join(lines)


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(x) in "WF" for x in text)
    return len(text) + wide - sum(unicodedata.combining(x) > 0 for x in text)


def as_html(blocks: list[Block]) -> str:
    def safe(text: str) -> str:
        return escape(inert(text, keep="\n"))

    def row(cells: list[str], tag: str, table: Table) -> str:
        sides = ["left" if k < table.left else "right" for k in range(len(cells))]
        inner = (
            f'<{tag} class="{side}" style="text-align:{side}" data-label="{safe(label)}">'
            f"{safe(cell)}</{tag}>"
            for cell, side, label in zip(cells, sides, table.header, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    parts = []
    for block in blocks:
        if isinstance(block, Table):
            caption = f"<caption>{safe(block.title)}</caption>" if block.title else ""
            body = "".join(row(cells, "td", block) for cells in block.rows)
            head = row(block.header, "th", block)
            table = f"<table>{caption}<thead>{head}</thead><tbody>{body}</tbody></table>"
            classes = "table wide" if len(block.header) > 4 else "table"
            parts.append(f'<div class="{classes}">{table}</div>')
        else:
            parts.append(
                f"<pre>{safe(block.text)}</pre>"
                if isinstance(block, Code)
                else f"<p>{safe(block)}</p>"
            )
    return "\n".join(parts)
