"""The blocks of a document, how numbers are written in them, and how they are rendered.

A view describes a result as a list of blocks: paragraphs, which are plain strings, and the types
defined here. `as_text` renders such a list for a terminal, and `as_html` for a page. Blocks may
hold a user's text, so both renderers escape all of it.
"""

import math
import re
import shutil
import textwrap
import unicodedata
from collections.abc import Sequence
from html import escape
from typing import NamedTuple, TypeAlias

from tuner.records import Interval

# Blocks


class Table(NamedTuple):
    """A table whose cells are already written as text.

    Attributes:
        title: Its caption, which may be empty.
        header: The heading of each column.
        rows: The cells, by row and then by column.
        text_columns: How many of the first columns hold words, and so are aligned to the left. The
            others hold numbers, and are aligned to the right.
        strong: The cells that a page shows in bold, as pairs of a row's index and a column's.
        fitted: Whether it is made to fit the width, for rows that are named by a user in the first
            column. A long name is then wrapped, and a terminal shows the columns that do not fit in
            a further table below.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    strong: frozenset[tuple[int, int]] = frozenset()
    fitted: bool = False


class Code(NamedTuple):
    """Preformatted text, such as a command, which keeps its own line breaks."""

    text: str


class Fact(NamedTuple):
    """One key figure, as a card with a label above its value and perhaps a note below."""

    label: str
    value: str
    note: str = ""


class Facts(NamedTuple):
    """A row of key figures to take in at a glance. Only a page shows it."""

    facts: list[Fact]


class Stage(NamedTuple):
    """One stage of a flow diagram.

    Attributes:
        name: Its heading.
        notes: The lines below the heading.
        is_buffer: Whether things wait there, as in a buffer, rather than being worked on.
        marked: Whether it is highlighted, as a bottleneck is.
    """

    name: str
    notes: list[str]
    is_buffer: bool = False
    marked: bool = False


class Flow(NamedTuple):
    """A diagram of stages that are joined by arrows. Only a page shows it."""

    stages: list[Stage]


Block: TypeAlias = str | Table | Code | Facts | Flow

MAX_WARNINGS = 50  # that are shown; a sweep can have some for each of its rows
VERDICTS = {"met": "met", "missed": "missed", "too_close": "too close to tell"}  # on a target

# Paragraphs are wrapped to the terminal's width, kept within these numbers of characters.
MIN_TEXT_WIDTH = 40
MAX_TEXT_WIDTH = 100
MAX_NARROW_COLUMNS = 4  # on a phone, a table with more columns becomes a card for each row
HEADER_ROW = -1  # the index by which `Table.strong` can name the header
COLUMN_GAP = "  "  # before each column in a terminal
NAME_SHARE = 1 / 3  # of a terminal's width; a longer name in a fitted table gets its own line

# Unicode's categories of control characters, surrogates, and line and paragraph separators.
_CONTROL_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
# The characters that reorder bidirectional text: its embeddings and overrides, and its isolates.
_BIDI_CONTROLS = {chr(code) for code in (*range(0x202A, 0x202F), *range(0x2066, 0x206A))}

# What a page must not break across lines. The whole is one group, so that `split` keeps it.
_NUMBER = r"\d[\d,.]{0,24}(?:e[+-]?\d+)?"
_POINT = rf"\({_NUMBER}(?:, {_NUMBER}){{1,2}}\)"  # (11, 3)
_BRACKETED = r"\[[^\[\]]{1,30}\]"  # [search]
_DATE = r"\d{4}-\d\d-\d\d"
_QUANTITY = (
    rf"(?:± )?[-+−]?[€$£¥]?{_NUMBER}"  # a number, with any sign and currency
    rf"(?:[:–-]{_NUMBER}){{0,3}}"  # the rest of a range or of a time of day
    rf"(?: ± [€$£¥]?{_NUMBER})?"  # a half-width
    r"(?: ?%| (?:[A-Z]{3}|min|[shd])\b)?"  # a percent sign, a currency's code or a unit of time
)
_UNBREAKABLE = re.compile(f"({_POINT}|{_BRACKETED}|{_DATE}|{_QUANTITY})")


# Words and numbers


def escape_controls(text: str, keep: str = "") -> str:
    """Replace each character that could steer a terminal, or reorder text, by its escape sequence.

    Args:
        text: Any text, such as a name that a user gave.
        keep: Characters to leave as they are, such as a line break.
    """
    if text.isascii() and text.isprintable():
        return text
    pieces = []
    for character in text:
        category = unicodedata.category(character)
        is_control = category in _CONTROL_CATEGORIES or character in _BIDI_CONTROLS
        if is_control and character not in keep:
            pieces.append(ascii(character)[1:-1])  # without the quotes
        else:
            pieces.append(character)
    return "".join(pieces)


def format_number(value: float | None, digits: int = 4) -> str:
    """Write a number with at least `digits` significant digits, or a dash for None.

    With four digits or more it also has at least two decimals, as a sum of money should. A very
    large or very small number is written with an exponent and one digit fewer.
    """
    if value is None:
        return "-"
    if value == 0 or not 1e-5 <= abs(value) < 1e12:
        return f"{value + 0.0:.{digits - 1}g}"  # adding 0.0 turns -0.0 into 0.0
    min_decimals = 2 if digits > 3 else 0
    decimals = max(min_decimals, digits - 1 - _exponent(abs(value)))
    return f"{value:,.{decimals}f}"


def format_estimate(estimate: Interval, scale: float = 1.0) -> str:
    """Write an estimate, times `scale`, as `mean ± half-width`.

    Both get the decimals that give the half-width two significant digits. A half-width that is
    unknown, or is no more than rounding error, is left out.
    """
    mean, half_width = _scaled(estimate, scale)
    if half_width < 1e-9 * abs(mean) or half_width < 1e-12:
        return format_number(mean)
    decimals = max(0, 1 - _exponent(half_width))
    return f"{mean:,.{decimals}f} ± {half_width:,.{decimals}f}"


def round_estimate(estimate: Interval, scale: float = 1.0) -> tuple[str, str]:
    """Round an estimate, times `scale`, to three significant digits or to as few as are known.

    Returns:
        The mean and the half-width as text. The half-width is empty if it rounds to 0.
    """
    mean, half_width = _scaled(estimate, scale)
    if not (mean or half_width):
        return "0", ""
    one_percent = abs(mean) / 100
    last_digit = _exponent(max(one_percent, half_width))  # the power of ten to round to
    if one_percent < half_width < 2 * 10.0**last_digit:
        last_digit -= 1  # a half-width that starts with a 1 needs a second digit
    decimals = max(0, -last_digit)
    rounded_mean = round(mean, -last_digit) + 0.0  # adding 0.0 turns -0.0 into 0.0
    rounded_half_width = round(half_width, -last_digit)
    mean_text = f"{rounded_mean:,.{decimals}f}"
    if not rounded_half_width:
        return mean_text, ""
    return mean_text, f"{rounded_half_width:,.{decimals}f}"


def format_upper_bound(value: float) -> str:
    """Write an upper bound with two significant digits, rounded up so that it stays true."""
    if value <= 0:
        return "0"
    unit = 10.0 ** (_exponent(value) - 1)
    units = math.ceil(value / unit - 1e-9)  # an error of rounding must not add a whole unit
    return format_number(units * unit, digits=2)


def format_count(number: int, noun: str, plural: str = "") -> str:
    """Write a count with its noun, like `1 point` or `1,200 points`. `plural` may be irregular."""
    if number != 1:
        noun = plural or f"{noun}s"
    return f"{number:,} {noun}"


def warning_sentences(messages: Sequence[str]) -> list[str]:
    """Write a run's warnings as paragraphs. Those past `MAX_WARNINGS` are only counted."""
    sentences = [f"Warning: {_as_sentence(message)}" for message in messages[:MAX_WARNINGS]]
    unshown = len(messages) - MAX_WARNINGS
    if unshown > 0:
        sentences.append(f"The JSON has {format_count(unshown, 'more warning')}.")
    return sentences


def _as_sentence(message: str) -> str:
    """End a message with a full stop, unless it has one or is a question."""
    if message.endswith((".", "?")):
        return message
    return f"{message}."


def _exponent(value: float) -> int:
    """Return the power of ten of a positive number's first digit."""
    return math.floor(math.log10(value))


def _scaled(estimate: Interval, scale: float) -> tuple[float, float]:
    """Return the mean and the half-width, times `scale`. An unknown half-width counts as 0."""
    half_width = estimate.half_width or 0.0
    return estimate.mean * scale, half_width * scale


# Rendering for a terminal


def as_text(blocks: Sequence[Block]) -> str:
    """Render blocks for a terminal, with blank lines between them. Facts and flows are left out."""
    terminal = shutil.get_terminal_size(fallback=(MAX_TEXT_WIDTH, 24))
    width = min(MAX_TEXT_WIDTH, max(MIN_TEXT_WIDTH, terminal.columns))
    parts = []
    for block in blocks:
        if isinstance(block, Table) and block.fitted:
            parts += _fitted_table_as_text(block, width)
        elif isinstance(block, Table):
            parts.append(_table_as_text(block))
        elif isinstance(block, Code):
            parts.append(escape_controls(block.text, keep="\n"))
        elif isinstance(block, str):
            parts.append(textwrap.fill(escape_controls(block), width, break_on_hyphens=False))
    return "\n\n".join(parts)


def _table_as_text(table: Table) -> str:
    """Align a table's columns with spaces, allowing for characters that are two cells wide."""
    from rich.cells import cell_len

    rows = []
    for row in (table.header, *table.rows):
        rows.append([escape_controls(cell) for cell in row])
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = []
    if table.title:
        lines.append(escape_controls(table.title))
    for row in rows:
        line = ""
        for column, cell in enumerate(row):
            padding = " " * (widths[column] - cell_len(cell))
            if column < table.text_columns:
                line += f"{COLUMN_GAP}{cell}{padding}"
            else:
                line += f"{COLUMN_GAP}{padding}{cell}"
        lines.append(line.rstrip())
    return "\n".join(lines)


def _fitted_table_as_text(table: Table, width: int) -> list[str]:
    """Render a table in as many parts as the width calls for. Each repeats the first column."""
    from rich.cells import cell_len

    names = [escape_controls(row[0]) for row in table.rows]
    is_long = [cell_len(name) > NAME_SHARE * width for name in names]
    rows = [
        ["" if long else row[0], *row[1:]] for row, long in zip(table.rows, is_long, strict=True)
    ]
    parts = []
    for columns in _column_groups([table.header, *rows], width):
        header, *cells = ([row[column] for column in columns] for row in (table.header, *rows))
        text_columns = sum(column < table.text_columns for column in columns)
        heading, *row_lines = _table_as_text(Table("", header, cells, text_columns)).split("\n")
        lines = [heading]
        for name, long, line in zip(names, is_long, row_lines, strict=True):
            if long:
                lines += [
                    COLUMN_GAP + piece for piece in textwrap.wrap(name, width - len(COLUMN_GAP))
                ]
            lines.append(line)
        parts.append("\n".join(lines))
    if table.title:
        parts[0] = f"{textwrap.fill(escape_controls(table.title), width)}\n{parts[0]}"
    return parts


def _column_groups(rows: list[list[str]], width: int) -> list[list[int]]:
    """Split the indices of the columns into groups that fit the width. Each begins with 0."""
    from rich.cells import cell_len

    widths = [
        len(COLUMN_GAP) + max(cell_len(escape_controls(cell)) for cell in column)
        for column in zip(*rows, strict=True)
    ]
    groups = [[0]]
    for column in range(1, len(widths)):
        needed = sum(widths[index] for index in (*groups[-1], column))
        if needed > width and len(groups[-1]) > 1:
            groups.append([0])
        groups[-1].append(column)
    return groups


# Rendering for a page


def as_html(blocks: Sequence[Block]) -> str:
    """Render blocks as HTML, with the classes that the style sheet of `page.html` defines."""
    return "\n".join(_block_as_html(block) for block in blocks)


def text_as_html(text: str) -> str:
    """Escape text for HTML, and wrap each number in a span that keeps it on one line."""
    pieces = _UNBREAKABLE.split(escape_controls(text, keep="\n"))
    html = []
    for index, piece in enumerate(pieces):
        is_match = index % 2 == 1  # `split` alternates other text with the matches
        if is_match:
            html.append(f'<span class="n">{escape(piece)}</span>')
        else:
            html.append(escape(piece))
    return "".join(html)


def _block_as_html(block: Block) -> str:
    if isinstance(block, Table):
        return _table_as_html(block)
    if isinstance(block, Code):
        return f"<pre>{text_as_html(block.text)}</pre>"
    if isinstance(block, Facts):
        cards = "".join(_fact_as_html(fact) for fact in block.facts)
        return f'<dl class="facts">{cards}</dl>'
    if isinstance(block, Flow):
        stages = "".join(_stage_as_html(stage) for stage in block.stages)
        return f'<ol class="flow">{stages}</ol>'
    return f"<p>{text_as_html(block)}</p>"


def _fact_as_html(fact: Fact) -> str:
    label = text_as_html(fact.label)
    value = text_as_html(fact.value)
    note = text_as_html(fact.note)
    return f"<div><dt>{label}</dt><dd>{value}</dd><dd class='note'>{note}</dd></div>"


def _stage_as_html(stage: Stage) -> str:
    classes = "holds" if stage.is_buffer else "works"
    if stage.marked:
        classes += " marked"
    name = text_as_html(stage.name)
    notes = "<br>".join(text_as_html(note) for note in stage.notes)
    return f'<li class="{classes}"><div><b>{name}</b>{notes}</div></li>'


def _table_as_html(table: Table) -> str:
    classes = "table"
    if len(table.header) > MAX_NARROW_COLUMNS:
        classes += " wide"
    caption = ""
    if table.title:
        caption = f"<caption>{text_as_html(table.title)}</caption>"
    head = _row_as_html(table, HEADER_ROW, table.header, "th")
    body = ""
    for row_index, cells in enumerate(table.rows):
        body += _row_as_html(table, row_index, cells, "td")
    return (
        f'<div class="{classes}"><table>{caption}'
        f"<thead>{head}</thead><tbody>{body}</tbody></table></div>"
    )


def _row_as_html(table: Table, row_index: int, cells: list[str], tag: str) -> str:
    """Render one row. Each cell carries its column's heading, which a phone shows beside it."""
    html = ""
    for column, (cell, heading) in enumerate(zip(cells, table.header, strict=True)):
        side = "left" if column < table.text_columns else "right"
        content = text_as_html(cell)
        if (row_index, column) in table.strong:
            content = f"<strong>{content}</strong>"
        label = escape(escape_controls(heading))
        # The inline style is for a notebook, which does not have the page's style sheet.
        style = f"text-align:{side}"
        if table.fitted and column == 0:
            style += ";max-width:14rem;overflow-wrap:break-word"
        attributes = f'class="{side}" style="{style}" data-label="{label}"'
        html += f"<{tag} {attributes}>{content}</{tag}>"
    return f"<tr>{html}</tr>"
