"""Shows a study's inputs as tables for its report, in the units that its author used.

The study comes as the plain dict of its TOML file, so a value may be a number in the study's unit,
a text with its own unit such as "90 s" or "5%", or a table. Texts are shown as they were written.
Each helper returns "" for an input that the study leaves out, and such rows and columns are hidden.
"""

from typing import Any

import numpy as np

from evaluators.model.metrics import SHARES
from evaluators.model.policy import VARIABLES
from evaluators.model.products import PRODUCT_VARIABLES
from studies.common import toml_values
from studies.common.units import SECONDS_IN_STUDY_UNIT, UNIT_NOUNS, unit_named
from studies.views import wording
from tuner.records import Json
from tuner.views.layout import Block, Table, format_count

MOST_SIZES_LISTED = 8  # with more order sizes, only their range and mean are shown
LONGEST_TEXT = 200  # characters of a value that is shown as it was written

# The keys of [economics], each with its label and the template for a plain number.
COSTS = {
    "unit_profit": ("Profit on an item sold", "{money}"),
    "unit_value": ("Value of an item", "{money}"),
    "holding_cost": ("Cost of holding an item", "{money} per {unit}"),
    "backlog_cost": ("Cost of an item owed", "{money} per {unit}"),
    "late_penalty": ("Penalty for a late order", "{money}"),
    "lost_sale_cost": ("Further cost of a lost sale", "{money}"),
}
# The keys of a station's costs, each with its template.
STATION_COSTS = {
    "holding_cost": "{money} per {unit} for a part held",
    "scrap_cost": "{money} for a part scrapped",
    "changeover_cost": "{money} for a changeover",
    "machine_cost": "{money} per {unit} for a machine",
    "buffer_cost": "{money} per {unit} for a place",
}


def tables(study: Json) -> list[Block]:
    """Return a table of the study's general inputs, and one with a row for each station."""
    describer = _Describer(study)
    general_rows = [[label, text] for label, text in describer.general().items() if text]

    stations = []
    for number, station in enumerate(study["stations"], 1):
        stations.append(describer.station(number, station))
    used_columns = []
    for column in stations[0]:
        if any(cells[column] for cells in stations):
            used_columns.append(column)
    station_rows = []
    for cells in stations:
        station_rows.append([cells[column] for column in used_columns])

    station_table = Table("", used_columns, station_rows, text_columns=len(used_columns))
    if not general_rows:  # since the products give them all
        return [station_table]
    title = "For all products, unless one has its own" if "products" in study else ""
    return [Table(title, ["input", "value"], general_rows, text_columns=2), station_table]


class _Describer:
    """Puts those inputs of a study into words that need its unit of time or its currency."""

    def __init__(self, study: Json) -> None:
        self._study = study
        self._unit = unit_named(str(study.get("time_unit")))

    def general(self) -> dict[str, str]:
        """Return the text of each input that belongs to no station, by its label."""
        study = self._study
        rows = {"Working hours": _hours(study.get("hours"))}
        rows |= self._demand_rows(study.get("demand", {}))
        for key, (label, template) in COSTS.items():
            rows[label] = self._cost(study.get("economics", {}).get(key), template)
        rows |= self._policy_rows(study.get("policy", {}))
        if study.get("current"):
            rows["Today's policy"] = self._current_policy(study["current"])
        scope = ", over all products" if "products" in study else ""
        for name, sides in study.get("targets", {}).items():
            rows[f"Target for {name}{scope}"] = _target(name, sides)
        for name, value in study.get("params", {}).items():
            rows[f"Parameter {name}"] = toml_values.display_text(value)[:LONGEST_TEXT]
        return rows

    def station(self, number: int, station: Json) -> dict[str, str]:
        """Return the text of each input of a station, by its column. `number` counts from 1."""
        uptime = ""
        repair = ""
        breakdowns = station.get("breakdowns")
        if breakdowns:
            uptime = self._time(breakdowns["uptime"])
            repair = self._time(breakdowns["repair"])
        costs = [self._cost(station.get(key), template) for key, template in STATION_COSTS.items()]
        params = station.get("params", {})
        param_texts = [
            f"{name} {toml_values.display_text(value)}" for name, value in params.items()
        ]
        return {
            "station": station.get("name") or f"Station {number}",
            "time for a part": self._processing_time(station),
            "changeover": self._changeover(station),
            "machines": _amount(station.get("machines", 1)),
            "buffer": _amount(station.get("buffer")),
            "scrap": _chance(station.get("scrap")),
            "rework": _chance(station.get("rework")),
            "work between stops": uptime,
            "repair": repair,
            "hours": _hours(station.get("hours")),
            "costs": "; ".join(filter(None, costs)),
            "parameters": "; ".join(param_texts)[:LONGEST_TEXT],
        }

    def _processing_time(self, station: Json) -> str:
        """Describe a station's time, of which products may give the mean or the whole."""
        has_length = any(key in station for key in ("rate", "mean", "low", "samples"))
        if "products" in self._study and not has_length:
            return f"by product; {self._time({'distribution': 'exponential', **station})}"
        return self._time(station)

    def _changeover(self, station: Json) -> str:
        """Describe a station's changeover: a fixed time, a random one, or a matrix."""
        if station.get("changeovers"):
            return "by the matrix"
        changeover = station.get("changeover")
        if isinstance(changeover, dict):
            return self._time(changeover)
        return _amount(changeover, self._unit)

    def _demand_rows(self, demand: Json) -> dict[str, str]:
        # With products these are only defaults, and each product's own customers are shown.
        customers = None if "products" in self._study else demand
        return {
            "Customers": self._time(customers, is_interarrival=True),
            "Hours in which they come": _hours(demand.get("hours")),
            "Items in an order": _order_size(demand.get("size")),
            "How long they will wait": self._time(demand.get("patience")),
            "Share that orders in a stockout": _chance(demand.get("join_probability")),
        }

    def _policy_rows(self, policy: Json) -> dict[str, str]:
        """Describe the table [policy]: the values that each variable may take."""
        lead_time = _allowed_values(policy.get("qlt"), self._unit)
        if policy.get("working_days"):
            lead_time += ", counted on working days"
        has_products = "products" in self._study
        rows = {
            "Quoted lead time": lead_time,
            "Base stocks allowed": _allowed_values(policy.get("s")),
            "Backlog limits allowed": _allowed_values(policy.get("c")),
            "Lots allowed": _allowed_values(policy.get("lot") if has_products else None),
        }
        built_in = PRODUCT_VARIABLES if has_products else VARIABLES
        for name, allowed in policy.items():
            if name not in (*built_in, "working_days"):  # a plugin's extra variable
                rows[f"Values of {name} allowed"] = _allowed_values(allowed)
        return rows

    def _current_policy(self, current: Json) -> str:
        labels = {"s": "base stock", "c": "backlog limit"}  # products may give these themselves
        phrases = [
            f"{label} {_amount(current[key])}" for key, label in labels.items() if key in current
        ]
        if "qlt" in current:
            phrases.append(f"quoting {_amount(current['qlt'], self._unit)}")
        for name, value in current.items():
            if name not in VARIABLES:
                phrases.append(f"{name} {_amount(value)}")
        return ", ".join(phrases)

    def _time(self, time: Json | None, is_interarrival: bool = False) -> str:
        """Describe a random time, given by its samples or by a distribution and its parameters."""
        if not time:
            return ""
        unit = unit_named(str(time.get("unit"))) or self._unit
        if time.get("samples"):
            return _samples(time["samples"], unit, is_interarrival)
        phrases = [*_location(time, unit, is_interarrival), *_shape(time, unit)]
        return ", ".join(phrases) + _sample_size(time)

    def _cost(self, cost: Any, template: str) -> str:
        """Describe a cost: a number, or a text with its own period such as "20%/year"."""
        if cost is None:
            return ""
        currency = self._study.get("currency")
        if not isinstance(cost, str):
            money = wording.with_currency(currency, _amount(cost))
            return template.format(money=money, unit=UNIT_NOUNS[self._unit])

        number, slash, period = cost.partition("/")
        is_plain_number = number.replace(".", "", 1).isdecimal()
        if is_plain_number:
            money = wording.with_currency(currency, _amount(float(number)))
            cost = f"{money}{slash}{period}"
        text = template.replace(" per {unit}", "").format(money=cost)
        if "%" in cost:
            text += " of its value"
        return text


def _samples(samples: Any, unit: str | None, is_interarrival: bool) -> str:
    """Describe measured times by their number and their mean."""
    if not isinstance(samples, list) or any(isinstance(sample, str) for sample in samples):
        return toml_values.display_text(samples)[:LONGEST_TEXT]  # all equal, so kept as written
    noun = "gaps" if is_interarrival else "times"
    mean = wording.duration(float(np.mean(samples)), unit)
    return f"{len(samples):,} measured {noun}, of mean {mean}"


def _location(time: Json, unit: str | None, is_interarrival: bool) -> list[str]:
    """Return phrases for whichever a distribution has of a rate, a mean and a range."""
    phrases = []
    rate = time.get("rate")
    if rate:
        phrases.append(rate if isinstance(rate, str) else f"{rate:g} per {UNIT_NOUNS[unit]}")
    if "mean" in time:
        mean = _duration(time["mean"], unit)
        phrases.append(f"one every {mean}" if is_interarrival else mean)
    if "low" in time:
        low = _duration(time["low"], unit)
        high = _duration(time["high"], unit)
        phrases.append(f"{low} to {high}")
    return phrases


def _shape(time: Json, unit: str | None) -> list[str]:
    """Return phrases for a distribution's family and its other parameters."""
    family = str(time.get("distribution", "exponential"))
    phrases = [family.replace("deterministic", "fixed")]
    for key in ("mode", "sd"):
        if key in time:
            phrases.append(f"{key} {_duration(time[key], unit)}")
    for key in ("cv", "stages"):
        if key in time:
            phrases.append(f"{key} {_amount(time[key])}")
    return phrases


def _duration(value: Any, unit: str | None) -> str:
    """Write a time. Long ones in seconds are shown in hours: they come from a log, not a person."""
    hour = SECONDS_IN_STUDY_UNIT["h"]
    if unit == "s" and not isinstance(value, str) and value >= hour:
        return f"{value / hour:.3g} h"
    return _amount(value, unit)


def _allowed_values(allowed: Any, unit: str | None = None) -> str:
    """Describe a variable's fixed value, or its table of `low`, `high` and `step`."""
    if not isinstance(allowed, dict):
        return _amount(allowed, unit)
    low = _amount(allowed.get("low", 0), unit)
    text = f"{low} or more"
    if "high" in allowed:
        text = f"{low} to {_amount(allowed['high'], unit)}"
    step = _amount(allowed.get("step"), unit)
    if step:
        text += f", in steps of {step}"
    return text


def _target(name: str, sides: Json) -> str:
    """Describe the target for a metric, given its "min", its "max" or both."""
    phrases = []
    for side, value in sides.items():
        amount = _chance(value) if name in SHARES else _amount(value)
        phrases.append(f"{wording.TARGET_SIDES[side]} {amount}")
    return " and ".join(phrases)


def _amount(value: Any, unit: str | None = None) -> str:
    """Write a number with its unit. A text has its own."""
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    return f"{value:,.7g} {unit or ''}".strip()


def _sample_size(table: Json) -> str:
    """Say, after a space, how many observations an input rests on, if its key `n` tells."""
    if "n" not in table:
        return ""
    return f" (from {format_count(int(table['n']), 'observation')})"


def _chance(chance: Any) -> str:
    """Write a probability as a percentage. It may be a table of its `value` and its `n`."""
    if isinstance(chance, dict):
        return _chance(chance["value"]) + _sample_size(chance)
    if isinstance(chance, int | float):
        return f"{chance * 100:.6g}%"
    return chance or ""


def _hours(hours: Any) -> str:
    """Write working hours, which are one text or a list of them."""
    if isinstance(hours, list):
        return "; ".join(hours)
    return hours or ""


def _order_size(size: Any) -> str:
    """Describe the items in an order: a number, a uniform range, or values with any weights."""
    if not isinstance(size, dict):
        return _amount(size)
    values = size.get("values") or size.get("samples")
    weights = size.get("weights")
    if not values:
        text = f"{size.get('low', 1)} to {size.get('high')}, all alike"
    elif weights and len(values) <= MOST_SIZES_LISTED:
        pairs = zip(values, weights, strict=True)
        text = ", ".join(f"{value} (weight {_amount(weight)})" for value, weight in pairs)
    else:
        text = f"{min(values)} to {max(values)}"
        has_text_weights = any(isinstance(weight, str) for weight in weights or ())
        if not has_text_weights:
            text += f", of mean {np.average(values, weights=weights):.3g}"
    return text + _sample_size(size)
