"""What a refusal shows where the layout is open: the columns, and the options of each layout.

It picks no column for an option. Only the user knows which of two dates is an order's.
"""

from studies.measured.grids.region import Region
from studies.measured.layouts import columns

MOST_SHOWN = 20  # columns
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


def of(table: Region | None) -> str:
    """The lines that follow a refusal. With no table, they give only the layouts."""
    if table is None:
        return LAYOUTS
    filled = [one for one in columns.of(table, table.rows) if one.header or one.texts]
    shown = filled[:MOST_SHOWN]
    width = max((len(one.name[:40]) for one in shown), default=0)
    lines = ["Its columns were understood as:"]
    for one in shown:
        examples = ", ".join(repr(text[:25]) for text in list(dict.fromkeys(one.texts))[:3])
        line = f"  {one.name[:40]:<{width}}   {one.understood_as}"
        lines.append(f"{line}: {examples}" if examples else line)
    if len(filled) > len(shown):
        lines.append(f"  and {len(filled) - len(shown):,} more")
    return "\n".join([*lines, LAYOUTS])
