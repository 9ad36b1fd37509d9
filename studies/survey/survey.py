"""What the page of a tuning run shows beyond its record."""

import numpy as np

from evaluators import Line
from evaluators.model.metrics import terms
from evaluators.theory import bounds
from studies.definition.study import Study
from studies.records import Measured, Span, Survey, SurveyedStation, Tuning
from studies.survey.landscape import landscape
from studies.survey.nearby import Nearby
from tuner.space import Columns


def survey(study: Study, tuning: Tuning, tried: Columns) -> Survey:
    line, policies = study.line, {"best": tuning, **tuning.baselines}
    nearby = Nearby(study, tuning, tried)
    tuned = [name for name in tuning.policy.extra if isinstance(tuning.space.get(name), Span)]
    return Survey(
        landscape(study, tuning, tried),
        {name: nearby.profile(name) for name in tuned if tried},
        [_workplace(line, tuning, k) for k in range(len(line.stations))],
        {name: _terms(line, one) for name, one in policies.items() if one and tuning.terms},
        study.file.economics.unit_value,
        bool(line.week or study.file.hours),
        bool(study.measured),
    )


def _workplace(line: Line, tuning: Tuning, k: int) -> SurveyedStation:
    at, busy, time = line.stations[k], tuning.stations[k].utilization, None
    if busy is not None and tuning.bottleneck.source == "line":  # or else it may do more than work
        working, blocked = busy * at.work / at.occupancy, tuning.stations[k].blocked or 0.0
        starved = max(0.0, 1 - busy - blocked)
        time = {"working": working, "down": busy - working, "blocked": blocked, "starved": starved}
    return SurveyedStation(at.name, at.machines, at.buffer, at.scrap, at.rework, time)


def _terms(line: Line, policy: Measured) -> dict[str, float]:
    """With the margin that lost customers would have brought, which is no term of the profit."""
    means = {name: np.array(x.mean) for name, x in policy.metrics.items()}
    own = {name: float(value) + 0.0 for name, value in terms(line, means).items()}
    if any(at.holding_cost is not None for at in line.stations):  # no metric says where parts are
        own["holding"] += policy.profit.mean - sum(own.values())
    lost = max(0.0, line.item_rate - policy.metrics["throughput"].mean)
    return own | {"forgone": -bounds.margin(line) * lost}
