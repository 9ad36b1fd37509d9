"""Each kind of finished run of a study, as a table, a report and an Optuna study.

The modules that draw are imported only when asked for, since they need pandas and Matplotlib.
"""

from typing import TYPE_CHECKING

from studies.definition.study import load_for
from studies.records import Sweep, Tuning
from tuner.views.finished import Finished, Parameter, Trials

if TYPE_CHECKING:
    from pandas import DataFrame

    from tuner.views.drawing import Section


class FinishedTuning(Finished[Tuning]):
    def table(self) -> "DataFrame":
        from studies.views import frames

        return frames.of_tuning(self.record, self.tried)

    def sections(self) -> "list[Section]":
        from studies.survey.survey import survey
        from studies.views.pages import tuned

        written = self.inputs["study"]
        study = load_for(written, {}, for_plugin=True)
        return tuned.sections(self.record, written, survey(study, self.record, self.tried))

    def trials(self, table: "DataFrame") -> Trials:
        """A real variable that was fixed, as the quote often is, is left to the attributes."""
        parameters = {}
        for name, value in self.record.policy.dump().items():
            span = self.record.span(name)
            kind = type(value)
            if kind is int or span.low < span.high:
                ends = {"low": kind(span.low), "high": kind(span.high)}
                parameters[name] = Parameter(name, ends, table[name].tolist())
        return Trials("profit", "maximize", self.record.customers is None, parameters)


class FinishedSweep(Finished[Sweep]):
    def table(self) -> "DataFrame":
        from studies.views import frames

        return frames.of_sweep(self.record)

    def sections(self) -> "list[Section]":
        from studies.views.pages import swept

        return swept.sections(self.record, self.inputs["study"])
