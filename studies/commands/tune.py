"""Tuning one study."""

from typing import Any

from studies.commands.finished import FinishedTuning
from studies.commands.results import Tuned
from studies.definition.options import GROUPS
from studies.definition.request import Request
from studies.definition.study import Source
from studies.problem import findings
from studies.problem.setup import Setup
from studies.problem.tuning import TunableLine
from studies.records import Unfinished
from tuner import session, warning_log
from tuner.options import keywords
from tuner.run.clock import Clock
from tuner.run.driver import Run


@keywords(*GROUPS)
@warning_log.collected()
def tune(study: Source, **options: Any) -> Tuned:
    """The most profitable policy, beside the best lost-sales and make-to-order ones."""
    request = Request.of(options)
    loaded = request.study(study)
    chosen = request.options(loaded)
    clock = Clock(chosen.timeout)
    line = TunableLine(Setup(loaded, chosen), counts_data_error=True)
    line.check()
    command = request.command("tune", loaded, [loaded.origin.given])
    inputs = {"command": command, "study": loaded.portable}
    head = session.head("tune", loaded.name, line.identity())
    run = Run(line, head, clock)

    def so_far() -> Unfinished:
        best, spent = run.so_far()
        policy = findings.policy(line.setup.model, best) if best else None
        return Unfinished(**head.given, status="interrupted", policy=policy, spent=spent)

    tuning, tried = session.recorded(
        head, inputs, request.machinery, lambda at: at.run(run.job(at)), so_far
    )
    return Tuned.of(FinishedTuning(tuning, inputs, tried))
