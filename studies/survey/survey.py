"""Gathers what the page of a tuning run shows beyond its record.

That is the profit near the answer, how each station spends its time, and the parts of the profit of
the answer and of each baseline. The views compute nothing, so it is all worked out here.
"""

import numpy as np

from evaluators import Line
from evaluators.model.metrics import terms
from evaluators.theory import bounds
from studies.definition.study import Study
from studies.records import Curve, Measured, Span, Survey, SurveyedStation, Tuning
from studies.survey.landscape import landscape
from studies.survey.nearby import Neighbourhood
from tuner.space import Columns


def survey(study: Study, tuning: Tuning, tried: Columns) -> Survey:
    """Work out the figures for the page of a tuning run. This may simulate for a few seconds.

    Args:
        study: The study that was tuned.
        tuning: The record of the run.
        tried: The table of the policies that its search tried, which may be empty.
    """
    line = study.line
    return Survey(
        landscape(study, tuning, tried),
        _profiles_of_extra_variables(study, tuning, tried),
        [_station(line, tuning, index) for index in range(len(line.stations))],
        _terms_by_policy(line, tuning),
        unit_value=study.file.economics.unit_value,
        has_hours=bool(line.week or study.file.hours),
        measured=bool(study.measured_inputs),
    )


def _profiles_of_extra_variables(study: Study, tuning: Tuning, tried: Columns) -> dict[str, Curve]:
    """Return the best profit at each value of each plugin's variable that was tuned."""
    if not tried:
        return {}
    neighbourhood = Neighbourhood(study, tuning, tried)
    tuned = [name for name in tuning.policy.extra if isinstance(tuning.space.get(name), Span)]
    return {name: neighbourhood.profile(name) for name in tuned}


def _station(line: Line, tuning: Tuning, index: int) -> SurveyedStation:
    station = line.stations[index]
    return SurveyedStation(
        name=station.name,
        machines=station.machines,
        buffer=station.buffer,
        scrap=station.scrap,
        rework=station.rework,
        time=_shares_of_time(line, tuning, index),
    )


def _shares_of_time(line: Line, tuning: Tuning, index: int) -> dict[str, float] | None:
    """Split a station's hours into working, down, blocked and starved, if that is known."""
    record = tuning.stations[index]
    busy = record.utilization  # working or under repair
    # Where the model cannot tell the capacity, a plugin's station may do more than work.
    if busy is None or tuning.bottleneck.source != "line":
        return None
    station = line.stations[index]
    working = busy * station.work / station.occupancy
    blocked = record.blocked or 0.0
    return {
        "working": working,
        "down": busy - working,
        "blocked": blocked,
        "starved": max(0.0, 1 - busy - blocked),
    }


def _terms_by_policy(line: Line, tuning: Tuning) -> dict[str, dict[str, float]]:
    """Return the parts of the profit of the answer ("best") and of each baseline, if known."""
    if not tuning.terms:
        return {}
    policies = {"best": tuning, **tuning.baselines}
    return {name: _profit_terms(line, policy) for name, policy in policies.items() if policy}


def _profit_terms(line: Line, policy: Measured) -> dict[str, float]:
    """Return the signed parts of a policy's profit, and one more figure that is no part of it.

    That figure, "forgone", is the margin that the lost customers would have brought.
    """
    means = {name: np.array(interval.mean) for name, interval in policy.metrics.items()}
    # Adding 0.0 turns -0.0 into 0.0.
    amounts = {name: float(value) + 0.0 for name, value in terms(line, means).items()}
    if any(station.holding_cost is not None for station in line.stations):
        # No metric says at which station the parts are, so their cost is what is left unexplained.
        amounts["holding"] += policy.profit.mean - sum(amounts.values())
    lost_items = max(0.0, line.item_rate - policy.metrics["throughput"].mean)
    amounts["forgone"] = -bounds.margin(line) * lost_items
    return amounts
