"""Tuning one study."""

from typing import Any

from studies.commands.results import Tuned
from studies.definition.options import GROUPS
from studies.definition.request import Request
from studies.definition.study import Source
from studies.problem.setup import Setup
from studies.problem.tuning import TuningJob
from studies.records import Finished, Inputs
from tuner import session
from tuner.options import keywords


@keywords(*GROUPS)
def tune(study: Source, **options: Any) -> Tuned:
    """The most profitable policy, beside the best lost-sales and make-to-order ones."""
    request = Request.of(options)
    loaded = request.study(study)
    job = TuningJob(Setup(loaded, request.options(loaded)), doubts=True)
    job.check()
    command = request.command("tune", loaded, [loaded.origin.given])
    inputs = Inputs(study=loaded.portable, command=command)
    head = session.head("tune", loaded.name, job.identity())
    tuning, tried = session.recorded(
        head,
        inputs,
        request.machinery,
        lambda at: at.run(job.run(at, head)),
        lambda: job.so_far(head),
    )
    return Tuned(Finished(tuning, inputs, tried))
