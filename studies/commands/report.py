"""A run's page and plots. What they need beyond its record is worked out here."""

import os

from matplotlib.figure import Figure

from studies.definition.study import load
from studies.problem.survey import survey
from studies.records import Finished, Sweep, Tuning
from studies.views import pages
from studies.views.pages import compared, swept, tuned
from studies.views.pages.drawing import Pictures, Section, styled
from tuner.contest.curves import curves


def figures(run: Finished) -> dict[str, Figure]:
    return Pictures(
        {plot.name: plot.figure for section in _sections(run) for plot in section.plots}
    )


def write(run: Finished, path: str | os.PathLike[str]) -> None:
    pages.write(run.result, run.inputs.command, _sections(run), path)


def _sections(run: Finished) -> list[Section]:
    result, study = run.result, run.inputs.study
    with styled():
        if isinstance(result, Tuning):
            return tuned.sections(result, study, survey(load(study), result, run.tried))
        if isinstance(result, Sweep):
            return swept.sections(result, study)
        return compared.sections(result, curves(result))
