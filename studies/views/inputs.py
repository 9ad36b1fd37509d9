"""A study's inputs as tables, in the units that its author used."""

from typing import Any

import numpy as np

from evaluators.model.metrics import SHARES
from evaluators.model.policy import VARIABLES
from studies.common import toml_values
from studies.common.units import ALL_SECONDS, WORDS, unit_named
from studies.views import wording
from tuner.records import Json
from tuner.views.layout import Block, Table, count

MOST_LISTED = 8
LONGEST_TEXT = 200
# Each with how a plain number reads.
COSTS = {
    "unit_profit": ("Profit on an item sold", "{money}"),
    "unit_value": ("Value of an item", "{money}"),
    "holding_cost": ("Cost of holding an item", "{money} per {unit}"),
    "backlog_cost": ("Cost of an item owed", "{money} per {unit}"),
    "late_penalty": ("Penalty for a late order", "{money}"),
    "lost_sale_cost": ("Further cost of a lost sale", "{money}"),
}
STATION_COSTS = {
    "holding_cost": "{money} per {unit} for a part held",
    "scrap_cost": "{money} for a part scrapped",
    "machine_cost": "{money} per {unit} for a machine",
    "buffer_cost": "{money} per {unit} for a place",
}


def tables(study: Json) -> list[Block]:
    writer = _Writer(study)
    stations = [writer.station(k, at) for k, at in enumerate(study["stations"], 1)]
    used = [key for key in stations[0] if any(at[key] for at in stations)]
    general = [[label, text] for label, text in writer.general().items() if text]
    return [
        Table("", ["input", "value"], general, left=2),
        Table("", used, [[at[key] for key in used] for at in stations], left=len(used)),
    ]


class _Writer:
    def __init__(self, study: Json) -> None:
        self._study, self._unit = study, unit_named(str(study.get("time_unit")))

    def general(self) -> dict[str, str]:
        study, demand = self._study, self._study["demand"]
        policy, today = study.get("policy", {}), study.get("current")
        days = ", counted on working days" if policy.get("working_days") else ""
        rows = {
            "Working hours": _hours(study.get("hours")),
            "Customers": self._time(demand, "gaps"),
            "Hours in which they come": _hours(demand.get("hours")),
            "Items in an order": _size(demand.get("size")),
            "How long they will wait": self._time(demand.get("patience")),
            "Share that orders in a stockout": _chance(demand.get("join_probability")),
            **{
                label: self._cost(study["economics"].get(key), form)
                for key, (label, form) in COSTS.items()
            },
            "Quoted lead time": self._span(policy.get("qlt"), self._unit) + days,
            "Base stocks allowed": self._span(policy.get("s"), None),
            "Backlog limits allowed": self._span(policy.get("c"), None),
        }
        for name, span in policy.items():
            if name not in (*VARIABLES, "working_days"):
                rows[f"Values of {name} allowed"] = self._span(span, None)
        if today:
            quote = f", quoting {_amount(today['qlt'], self._unit)}" if "qlt" in today else ""
            extra = "".join(f", {x} {_amount(y)}" for x, y in today.items() if x not in VARIABLES)
            rows["Today's policy"] = (
                f"base stock {today['s']:,}, backlog limit {today['c']:,}{quote}{extra}"
            )
        for name, sides in study.get("targets", {}).items():
            written = _chance if name in SHARES else _amount
            limits = (
                f"at {'least' if x == 'min' else 'most'} {written(y)}" for x, y in sides.items()
            )
            rows[f"Target for {name}"] = " and ".join(limits)
        for name, value in study.get("params", {}).items():
            rows[f"Parameter {name}"] = toml_values.shown(value)[:LONGEST_TEXT]
        return rows

    def station(self, number: int, at: Json) -> dict[str, str]:
        stops = at.get("breakdowns")
        costs = (self._cost(at.get(key), form) for key, form in STATION_COSTS.items())
        params = (f"{name} {toml_values.shown(x)}" for name, x in at.get("params", {}).items())
        return {
            "station": at.get("name") or f"Station {number}",
            "time for a part": self._time(at),
            "machines": _amount(at.get("machines", 1)),
            "buffer": _amount(at.get("buffer")),
            "scrap": _chance(at.get("scrap")),
            "rework": _chance(at.get("rework")),
            "work between stops": self._time(stops and stops["uptime"]),
            "repair": self._time(stops and stops["repair"]),
            "hours": _hours(at.get("hours")),
            "costs": "; ".join(filter(None, costs)),
            "parameters": "; ".join(params)[:LONGEST_TEXT],
        }

    def _time(self, time: Json | None, of: str = "times") -> str:
        if not time:
            return ""
        unit = unit_named(str(time.get("unit"))) or self._unit
        if samples := time.get("samples"):
            if not isinstance(samples, list) or any(isinstance(x, str) for x in samples):
                return toml_values.shown(samples)[:LONGEST_TEXT]  # all equal, so kept as written
            mean = wording.duration(float(np.mean(samples)), unit)
            return f"{len(samples):,} measured {of}, of mean {mean}"
        words = []
        if rate := time.get("rate"):
            words.append(rate if isinstance(rate, str) else f"{rate:g} per {WORDS[unit]}")
        if "mean" in time:
            words.append(f"{'one every ' * (of == 'gaps')}{self._duration(time['mean'], unit)}")
        if "low" in time:
            words.append(
                f"{self._duration(time['low'], unit)} to {self._duration(time['high'], unit)}"
            )
        words.append(str(time.get("distribution", "exponential")).replace("deterministic", "fixed"))
        words += [
            f"{key} {self._duration(time[key], unit)}" for key in ("mode", "sd") if key in time
        ]
        words += [f"{key} {_amount(time[key])}" for key in ("cv", "stages") if key in time]
        return ", ".join(words) + _observed(time)

    def _duration(self, value: Any, unit: str | None) -> str:
        """A log's times are kept in seconds, which nobody wrote."""
        long = unit == "s" and not isinstance(value, str) and value >= ALL_SECONDS["h"]
        return f"{value / ALL_SECONDS['h']:.3g} h" if long else _amount(value, unit)

    def _span(self, span: Any, unit: str | None) -> str:
        if not isinstance(span, dict):
            return _amount(span, unit)
        low, step = _amount(span.get("low", 0), unit), _amount(span.get("step"), unit)
        text = f"{low} to {_amount(span['high'], unit)}" if "high" in span else f"{low} or more"
        return text + (step and f", in steps of {step}")

    def _cost(self, cost: Any, form: str) -> str:
        if cost is None:
            return ""
        currency = self._study.get("currency")
        if not isinstance(cost, str):
            return form.format(
                money=wording.priced(currency, _amount(cost)), unit=WORDS[self._unit]
            )
        number, slash, rest = cost.partition("/")
        if number.replace(".", "", 1).isdecimal():
            cost = f"{wording.priced(currency, _amount(float(number)))}{slash}{rest}"
        return form.replace(" per {unit}", "").format(money=cost) + " of its value" * ("%" in cost)


def _amount(value: Any, unit: str | None = None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:,.7g} {unit or ''}".strip()


def _observed(table: Json) -> str:
    return f" (from {count(int(table['n']), 'observation')})" if "n" in table else ""


def _chance(chance: Any) -> str:
    if isinstance(chance, dict):
        return _chance(chance["value"]) + _observed(chance)
    return f"{chance * 100:.6g}%" if isinstance(chance, int | float) else chance or ""


def _hours(hours: Any) -> str:
    return "; ".join(hours) if isinstance(hours, list) else hours or ""


def _size(size: Any) -> str:
    if not isinstance(size, dict):
        return _amount(size)
    values, weights = size.get("values") or size.get("samples"), size.get("weights")
    if not values:
        return f"{size.get('low', 1)} to {size.get('high')}, all alike{_observed(size)}"
    if len(values) <= MOST_LISTED and weights:
        pairs = zip(values, weights, strict=True)
        return ", ".join(f"{x} (weight {_amount(y)})" for x, y in pairs) + _observed(size)
    plain = weights if all(not isinstance(x, str) for x in weights or ()) else None
    mean = f", of mean {np.average(values, weights=plain):.3g}" if plain is weights else ""
    return f"{min(values)} to {max(values)}{mean}{_observed(size)}"
