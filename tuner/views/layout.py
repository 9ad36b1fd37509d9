"""Sentences and tables, and their two looks: on a terminal and in a page."""

import math
import re
import shutil
import textwrap
import unicodedata
from collections.abc import Sequence
from html import escape
from typing import NamedTuple, TypeAlias

from tuner.records import Interval


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    left: int = 1  # how many of the first columns are words; the others are numbers
    strong: frozenset[tuple[int, int]] = frozenset()  # rows and columns to stand out in a page


class Code(NamedTuple):
    text: str


class Fact(NamedTuple):
    label: str
    value: str
    note: str = ""


class Facts(NamedTuple):
    """Figures to take in at a glance. For pages only."""

    facts: list[Fact]


class Stage(NamedTuple):
    name: str
    notes: list[str]
    holds: bool = False  # whether things wait there, and are not worked on
    marked: bool = False


class Flow(NamedTuple):
    """Stages joined by arrows. For pages only."""

    stages: list[Stage]


Block: TypeAlias = str | Table | Code | Facts | Flow

MOST_WARNINGS = 50  # that are shown; a sweep can have some for each of its rows
VERDICTS = {"met": "met", "missed": "missed", "too_close": "too close to tell"}

_NUMBER = r"\d[\d,.]{0,24}(?:e[+-]?\d+)?"
_UNBROKEN = re.compile(
    rf"(\({_NUMBER}(?:, {_NUMBER}){{1,2}}\)|\[[^\[\]]{{1,30}}\]|\d{{4}}-\d\d-\d\d|"
    rf"(?:± )?[-+−]?[€$£¥]?{_NUMBER}(?:[:–-]{_NUMBER}){{0,3}}(?: ± [€$£¥]?{_NUMBER})?"
    r"(?: ?%| (?:[A-Z]{3}|min|[shd])\b)?)"
)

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


def rounded(estimate: Interval, scale: float = 1.0) -> tuple[str, str]:
    """The mean to three figures or to what is known, and its half-width if that shows at all."""
    mean, width = estimate.mean * scale, (estimate.half_width or 0.0) * scale
    if not (mean or width):
        return "0", ""
    power = math.floor(math.log10(max(abs(mean) / 100, width)))
    power -= width > abs(mean) / 100 and width < 2 * 10.0**power  # a 1 needs a second figure

    def written(value: float) -> str:
        return f"{round(value, -power) + 0.0:,.{max(0, -power)}f}"

    return written(mean), written(width) if round(width, -power) else ""


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def warning_sentences(messages: Sequence[str]) -> list[str]:
    """A run's warnings as paragraphs. Past the first few, they are only counted."""
    sentences = [f"Warning: {message.removesuffix('.')}." for message in messages[:MOST_WARNINGS]]
    if rest := messages[MOST_WARNINGS:]:
        sentences.append(f"The JSON has {count(len(rest), 'more warning')}.")
    return sentences


def at_most(value: float) -> str:
    """Two significant digits, rounded up so that a bound stays true."""
    if value <= 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return number(math.ceil(value / unit - 1e-9) * unit, 2)


def as_text(blocks: Sequence[Block]) -> str:
    width = min(100, max(40, shutil.get_terminal_size((100, 24)).columns))
    parts = []
    for block in blocks:
        if isinstance(block, Table):
            parts.append(_table_text(block))
        elif isinstance(block, Code):
            parts.append(inert(block.text, keep="\n"))
        elif isinstance(block, str):
            parts.append(textwrap.fill(inert(block), width, break_on_hyphens=False))
    return "\n\n".join(parts)


def _table_text(table: Table) -> str:
    from rich.cells import cell_len

    rows = [[inert(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = [inert(table.title)] if table.title else []
    for row in rows:
        cells = []
        for k, (cell, width) in enumerate(zip(row, widths, strict=True)):
            gap = " " * (width - cell_len(cell))
            cells.append(cell + gap if k < table.left else gap + cell)
        lines.append(("  " + "  ".join(cells)).rstrip())
    return "\n".join(lines)


def as_html(blocks: Sequence[Block]) -> str:
    return "\n".join(map(_html, blocks))


def marked_up(text: str) -> str:
    """As text whatever it holds, with no number that could break across lines."""
    parts = map(escape, _UNBROKEN.split(inert(text, keep="\n")))
    return "".join(f'<span class="n">{x}</span>' if k % 2 else x for k, x in enumerate(parts))


def _html(block: Block) -> str:
    if isinstance(block, Table):
        return _table_html(block)
    if isinstance(block, Code):
        return f"<pre>{marked_up(block.text)}</pre>"
    if isinstance(block, Facts):
        cards = (
            "<div><dt>{}</dt><dd>{}</dd><dd class='note'>{}</dd></div>".format(*map(marked_up, x))
            for x in block.facts
        )
        return f'<dl class="facts">{"".join(cards)}</dl>'
    if isinstance(block, Flow):
        stages = (
            f'<li class="{"holds" if x.holds else "works"}{" marked" * x.marked}"><div>'
            f"<b>{marked_up(x.name)}</b>{'<br>'.join(map(marked_up, x.notes))}</div></li>"
            for x in block.stages
        )
        return f'<ol class="flow">{"".join(stages)}</ol>'
    return f"<p>{marked_up(block)}</p>"


def _table_html(table: Table) -> str:
    def row(number: int, cells: list[str], tag: str) -> str:
        written = ""
        for k, (cell, label) in enumerate(zip(cells, table.header, strict=True)):
            side, text = "left" if k < table.left else "right", marked_up(cell)
            text = f"<strong>{text}</strong>" if (number, k) in table.strong else text
            look = f'class="{side}" style="text-align:{side}" data-label="{escape(inert(label))}"'
            written += f"<{tag} {look}>{text}</{tag}>"
        return f"<tr>{written}</tr>"

    caption = f"<caption>{marked_up(table.title)}</caption>" if table.title else ""
    head = row(-1, table.header, "th")
    body = "".join(row(number, cells, "td") for number, cells in enumerate(table.rows))
    return (
        f'<div class="table{" wide" * (len(table.header) > 4)}"><table>{caption}'
        f"<thead>{head}</thead><tbody>{body}</tbody></table></div>"
    )
