"""A run's page and plots. What they need beyond its record is worked out here."""

import os
from datetime import date

from matplotlib.figure import Figure

from studies.definition.study import load_for
from studies.records import Finished, Sweep, Tuning
from studies.survey.survey import survey
from studies.views.pages import compared, swept, tuned
from tuner.contest.curves import curves
from tuner.records import Searched
from tuner.views import page, searched_page
from tuner.views.drawing import Section, pictures, styled


def figures(run: Finished) -> dict[str, Figure]:
    return pictures(_sections(run))


def write(run: Finished, path: str | os.PathLike[str]) -> None:
    day = run.date or date.today().isoformat()
    page.write(run.result, run.inputs.command, day, _sections(run), path)


def _sections(run: Finished) -> list[Section]:
    result, study = run.result, run.inputs.study
    with styled():
        if isinstance(result, Tuning):
            loaded = load_for(study, {}, for_plugin=True)
            return tuned.sections(result, study, survey(loaded, result, run.tried))
        if isinstance(result, Sweep):
            return swept.sections(result, study)
        if isinstance(result, Searched):
            return searched_page.sections(result, run.tried)
        return compared.sections(result, curves(result))
