"""Checking a study file against its schema, with messages for the keys that are wrong."""

import re
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import ValidationError

from evaluators import METRICS
from studies.common.units import unit_named
from studies.definition.schema import FORMAT, PluginStudyFile, Samples, Section, StudyFile
from tuner import InputError
from tuner.errors import unknown
from tuner.records import Json

S = TypeVar("S", bound=Section)

MOST_ERRORS = 5
NOT_MODELLED = {r"set_?up|changeover": "setups", r"(lot|batch)_?(size|quantit)|^batch": "batches"}
SIZES = (
    "under [demand], write size = 3, size = { low = 1, high = 10 }, "
    "size = { values = [1, 2, 6], weights = [5, 3, 2] } or size = { samples = [1, 1, 4] }"
)
# For a key that is unknown, misplaced or has a bad value: the right form, by what it looks like.
FORMS = {
    r"^(mt[bt][fr]|uptime|downtime|repair|availability)$": "a station's failures are written like "
    "breakdowns = { uptime = { mean = 40 }, repair = { mean = 2 } }",
    r"(buffer|queue|kanban)(?!_cost)|blocking": "give a station its waiting places like buffer = 5",
    r"(scrap|yield|defect|reject)(?!_cost)": 'give a station its share like scrap = 0.03 or "3%"',
    r"rework": 'give a station its share like rework = 0.05 or "5%"',
    r"shift|calendar|hours|^breaks?$": "at the top of the file, under [demand] or at a station, "
    'write hours = "Mon-Fri 06:00-22:00"',
    r"^(order_?)?(sizes?|quantity)$": SIZES,
    r"^working_days$": "write working_days = true under [policy]",
    r"^(scrap|machine|buffer)_cost$": "this cost belongs to a station",
    r"^currency$": 'write currency = "€" at the top of the file, before any [table]',
}


def validate(data: Json, for_plugin: bool) -> StudyFile:
    """Check a study. A plugin's variables and targets are checked once that plugin is known."""
    version = data.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"format: this study has format {version}, and this version of line-tuner reads "
            f"format {FORMAT}; upgrade line-tuner"
        )
    if for_plugin:
        return checked(PluginStudyFile, data)
    study = checked(StudyFile, data)
    for metric in study.targets:
        if metric not in METRICS:
            raise InputError(f"targets.{metric}: {unknown('metric', metric, METRICS)}")
    return study


def checked(section: type[S], data: Json) -> S:
    try:
        context = unit_named(str(data.get("time_unit"))), str(data.get("currency", ""))
        return section.model_validate(data, context=context)
    except ValidationError as error:
        # A misspelt key also leaves one missing; the misspelling is the cause, so it comes first.
        faults = sorted(error.errors()[:100], key=lambda fault: _rank(fault))
        messages = dict.fromkeys(_message(fault, data, section) for fault in faults)
        raise InputError("\n  ".join(list(messages)[:MOST_ERRORS])) from None


def _rank(fault: Any) -> int:
    return 0 if fault["type"] == "extra_forbidden" or fault["loc"] == ("time_unit",) else 1


def _form(*keys: Any) -> str:
    forms = (form for x, form in FORMS.items() for key in keys if re.search(x, str(key).lower()))
    return next(forms, "")


def _message(fault: Any, data: Any, section: type[Section]) -> str:
    place, kind = fault["loc"], fault["type"]
    key = _key(place, data, absent=kind == "missing")
    if kind == "extra_forbidden":
        for pattern, feature in NOT_MODELLED.items():
            if re.search(pattern, str(place[-1]).lower()):
                return f"{key}: {feature} are not modelled, so this key would be ignored; remove it"
        if form := _form(place[-1]):
            return f"{key}: unknown key here; {form}"
        return f"{key}: {unknown('key', place[-1], _allowed(section, place[:-1]))}"
    if kind == "value_error":
        return f"{key}: {fault['ctx']['error']}"
    if kind == "missing":
        return f"{key}: this key is required"
    if kind in ("too_long", "too_short"):
        return (
            f"{key}: {fault['msg'].replace('List should', 'must').replace(' after validation', '')}"
        )
    wanted = fault["msg"].replace("Input should", "must").replace("a valid ", "a ")
    if kind in ("model_type", "dict_type"):
        inside = _allowed(section, place)
        wanted = (
            f"must be a table with keys among {', '.join(inside)}" if inside else "must be a table"
        )
    wanted = wanted.replace("a integer", "a whole number").replace("1000000000000000", "1e15")
    wanted = wanted.replace("a list", "text") if "hours" in place else wanted
    form = _form(*({"size", "scrap", "rework", "buffer", "hours"} & {*place}))
    return f"{key}: {wanted}, not {fault['input']!r:.60}" + (f"; {form}" if form else "")


def _key(place: tuple[Any, ...], data: Any, absent: bool) -> str:
    """The key as the user wrote it, counting from 1, without the levels that validation added."""
    parts = []
    for part in place:
        if isinstance(data, list) and isinstance(part, int):
            parts.append(str(part + 1))
        elif isinstance(data, dict) and (part in data or absent):
            parts.append(str(part))
        else:
            continue
        data = data[part] if isinstance(data, list) else data.get(part)
    return ".".join(parts)


def _allowed(kind: Any, place: tuple[Any, ...]) -> list[str]:
    for part in place:
        fields = getattr(kind, "model_fields", None)
        if fields is not None and part not in fields:
            return []
        kind = get_args(kind)[-1] if fields is None else fields[part].annotation
        while get_origin(kind) in (Annotated, Union, UnionType):
            kind = get_args(kind)[0]
    return [
        name for name in getattr(kind, "model_fields", ()) if (kind, name) != (Samples, "values")
    ]
