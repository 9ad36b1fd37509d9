"""The help that follows an error, when the options do not say how a table is laid out.

It lists what each column seems to hold, and then the options that select each layout:

    Its columns were understood as:
      Placed   dates: '2026-03-02', '2026-03-03'
      Qty      numbers: '4', '12'
    Say what it holds, with a column's name for each capital word:
      ...

It does not guess which column goes with an option. Of two columns of dates, say, only the user
knows which is the date on which an order was placed.
"""

from studies.measured.grids.region import Region
from studies.measured.layouts import columns
from studies.measured.layouts.columns import Column

# These keep the message to about one screen.
MAX_COLUMNS_SHOWN = 20
MAX_EXAMPLES = 3  # cells of each column
MAX_NAME_LENGTH = 40  # characters
MAX_EXAMPLE_LENGTH = 25  # characters

# Each entry is a layout that the table may have, and the options that select it. The user replaces
# a word in capitals by a column's name. docs/logs.md explains them all. The less obvious ones are:
# - A running watch: a column for each station, of cumulative stopwatch readings.
# - Lots: either layout of operations, where a row is a batch of several parts.
# - Stops: these need a start, and one of an end and a length.
# - Changes of state: a row lasts until its station's next. --where names the state whose durations
#   are wanted, such as State=Working for processing times, or State=Down with --stops.
# - A date in three columns: an option takes all three names, as in --stamp-column Year,Month,Day.
LAYOUTS = """\
Say what it holds, with a column's name for each capital word:
  a column of times for each station   --column NAME, once for each
  a row of times for each station      --stations-in rows
  readings of a running watch          --running
  operations, each with its length     --station-column STATION --time-column LENGTH
  operations with a start and an end   --station-column STATION --start-column START
                                       --end-column END
  lots                                 either of those two, and --quantity-column PARTS
  entries and exits                    --station-column STATION --stamp-column WHEN
                                       --event-column EVENT --events in,out [--job-column JOB]
  orders, or sales by the day          --orders --stamp-column WHEN [--quantity-column ITEMS]
                                       [--order-column ORDER]
  stops                                --stops [--station-column STATION] --start-column START,
                                       and --end-column END or --time-column LENGTH
  changes of state                     --stamp-column WHEN --where STATE=value [--stops]
  parts made and parts good            --quantity-column MADE --good-column GOOD
--where COLUMN=value keeps some rows. A date in three columns is named as YEAR,MONTH,DAY."""


def describe(table: Region | None) -> str:
    """Describe a table's columns, and list the options of every layout.

    Args:
        table: The table that was refused, or None if no table was found in the file.

    Returns:
        The lines to put under the error message. With no table, they give only the layouts.
    """
    if table is None:
        return LAYOUTS
    # All rows are offered, whatever --where selects. A column with no header is still shown if it
    # has cells, under a name such as "Column C".
    all_columns: list[Column] = columns.describe(table, rows=table.rows)
    filled = [column for column in all_columns if column.header or column.texts]
    shown = filled[:MAX_COLUMNS_SHOWN]
    name_lengths = [len(column.name[:MAX_NAME_LENGTH]) for column in shown]
    name_width = max(name_lengths, default=0)

    lines = ["Its columns were understood as:"]
    for column in shown:
        lines.append(_describe_column(column, name_width))
    hidden_count = len(filled) - len(shown)
    if hidden_count:
        lines.append(f"  and {hidden_count:,} more")
    lines.append(LAYOUTS)
    return "\n".join(lines)


def _describe_column(column: Column, name_width: int) -> str:
    """Write one line with a column's name, what it holds, and its first distinct cells."""
    name = column.name[:MAX_NAME_LENGTH].ljust(name_width)
    line = f"  {name}   {column.understood_as}"
    distinct = list(dict.fromkeys(column.texts))
    if not distinct:
        return line
    examples = [repr(text[:MAX_EXAMPLE_LENGTH]) for text in distinct[:MAX_EXAMPLES]]
    return f"{line}: {', '.join(examples)}"
