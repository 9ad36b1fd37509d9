"""A finished comparison, as a table, a report and a summary."""

from typing import TYPE_CHECKING

from tuner.compare.records import ComparisonRecord
from tuner.views.finished import Finished, Summary

if TYPE_CHECKING:
    from pandas import DataFrame

    from tuner.views.drawing import Section


class FinishedComparison(Finished[ComparisonRecord]):
    def table(self) -> "DataFrame":
        from tuner.compare import tables

        return tables.attempts(self.record)

    def sections(self) -> "list[Section]":
        from tuner.compare import curves, page

        return page.sections(self.record, curves.curves(self.record))

    def summary(self) -> Summary:
        from tuner.compare import tables

        return Summary(tables.frame(self.record), tables.latex(self.record))
