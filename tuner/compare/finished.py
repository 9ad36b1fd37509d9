"""A finished comparison, as a table, a report and a summary.

Each view is imported only when it is asked for, since pandas and Matplotlib are slow to load.
"""

from typing import TYPE_CHECKING

from tuner.compare.records import ComparisonRecord
from tuner.views.finished import Finished, Summary

if TYPE_CHECKING:
    from pandas import DataFrame

    from tuner.views.drawing import Section


class FinishedComparison(Finished[ComparisonRecord]):
    """The views of a comparison's record, from which its exports and its report are made."""

    def table(self) -> "DataFrame":
        """Return a frame with a row for each study, strategy and repeat."""
        from tuner.compare import tables

        return tables.runs_frame(self.record)

    def sections(self) -> "list[Section]":
        """Return the sections of the report, with their text, tables and plots."""
        from tuner.compare import curves, page

        progress = curves.progress_curves(self.record)
        return page.sections(self.record, progress)

    def summary(self) -> Summary:
        """Return the statistics of each strategy on each study, as a frame and as LaTeX."""
        from tuner.compare import tables

        return Summary(tables.summary_frame(self.record), tables.latex(self.record))
