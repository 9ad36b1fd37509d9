"""From a time as a study file writes it to a distribution in the study's unit."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from evaluators.common import Array
from evaluators.model import distributions as kinds
from evaluators.model.hours import Hours, open_share
from studies.common.errors import about
from studies.common.units import ALL_SECONDS, DAY, SECONDS, WORDS, needs_unit
from studies.definition import schema
from studies.definition.quantities import Quantity
from tuner import InputError
from tuner.errors import unknown
from tuner.records import Json

# Each distribution's class and its arguments. `rate` may stand for `mean`, and `sd` for `cv`.
DISTRIBUTIONS: dict[str, tuple[Callable[..., kinds.Distribution], tuple[str, ...]]] = {
    "exponential": (kinds.Exponential, ("mean",)),
    "deterministic": (kinds.Deterministic, ("mean",)),
    "erlang": (kinds.Erlang, ("mean", "stages")),
    "gamma": (kinds.Gamma, ("mean", "cv")),
    "lognormal": (kinds.Lognormal, ("mean", "cv")),
    "weibull": (kinds.Weibull, ("mean", "cv")),
    "normal": (kinds.Normal, ("mean", "cv")),
    "uniform": (kinds.Uniform, ("low", "high")),
    "triangular": (kinds.Triangular, ("low", "mode", "high")),
    "empirical": (kinds.Empirical, ("samples",)),
}
STANDS_FOR = {"rate": "mean", "sd": "cv"}
VALUES = [key for key in schema.Time.model_fields if key not in ("distribution", "unit", "n")]
IN_UNITS = ("mean", "low", "mode", "high")


def build(
    time: schema.Time, study_unit: str | None, folder: Path, hours: Hours | None, flow: bool
) -> kinds.Distribution:
    """With `hours` the time counts only those. A `flow` is of customers or parts."""
    name = (time.distribution or ("empirical" if time.samples else "exponential")).strip().lower()
    if name not in DISTRIBUTIONS:
        raise InputError(unknown("distribution", time.distribution, DISTRIBUTIONS))
    make, arguments = DISTRIBUTIONS[name]
    values, scale = _values(time, name, arguments), _scale(time.unit, study_unit)
    if hours:
        _refuse_days(time, study_unit, flow)
    if time.samples:
        with about("samples"):
            return make(_samples(time.samples, time.unit, study_unit, folder))
    # Plain numbers are in the table's unit, so text is brought to that first.
    values = {
        key: (x * scale if key == "rate" else x / scale if key != "cv" else float(x))
        if isinstance(x, Quantity)
        else x
        for key, x in values.items()
    }
    if time.rate:
        values["mean"] = _open_part(_unit_of(time.rate, time.unit), hours) / values.pop("rate")
    if "sd" in values:
        values["cv"] = values.pop("sd") / (values["mean"] or 1)
    values = {key: value * scale if key in IN_UNITS else value for key, value in values.items()}
    if values.get("cv") == 0 or ("low" in values and len(set(values.values())) == 1):
        return kinds.Deterministic(values["mean" if "mean" in values else "low"])
    if values.get("stages") == 1:
        return kinds.Exponential(values["mean"])
    return make(**values)


def units_of(time: schema.Time, study_unit: str | None) -> dict[str, str | None]:
    """The unit in which each of its values was written."""
    plain = (time.samples and time.samples.unit) or time.unit or study_unit
    given = {key: getattr(time, key) for key in ("rate", "sd", *IN_UNITS)}
    given |= {
        f"samples.{k}": x
        for k, x in enumerate(time.samples.values or [1] if time.samples else (), 1)
    }
    return {key: _unit_of(value, plain) for key, value in given.items() if value}


def _unit_of(value: float, plain: str | None) -> str | None:
    return value.unit if isinstance(value, Quantity) else plain


def _refuse_days(time: schema.Time, study_unit: str | None, flow: bool) -> None:
    for key, unit in units_of(time, study_unit).items():
        counted = key == "rate" and flow and (isinstance(time.rate, Quantity) or time.unit)
        if unit and ALL_SECONDS[unit] >= DAY and not counted:
            forms = '"4/h" for an open hour, "60/d" for a working day, or "300/week"'
            form = (
                forms if key == "rate" and flow else 'working time in hours or minutes, like "16 h"'
            )
            raise InputError(
                f"{key}: with working hours, a {WORDS[unit]} could mean the clock's or only its "
                f"open part; write {form}"
            )


def _open_part(unit: str | None, hours: Hours | None) -> float:
    """Of the time that a rate is per: all of an hour, but only part of a working day or a week."""
    if not hours or not unit or ALL_SECONDS[unit] < DAY:
        return 1.0
    return open_share(hours) * (7 / len(hours.days) if unit == "d" else 1)


def _values(time: schema.Time, name: str, arguments: tuple[str, ...]) -> Json:
    given = {key: getattr(time, key) for key in VALUES if getattr(time, key) is not None}
    spelt = {
        argument: " or ".join([*(k for k, v in STANDS_FOR.items() if v == argument), argument])
        for argument in arguments
    }
    takes = f"the distribution {name} takes {', and '.join(spelt.values())}"
    for key in given:
        if STANDS_FOR.get(key, key) not in arguments:
            raise InputError(f"{key} is not allowed here: {takes}")
        if STANDS_FOR.get(key) in given:
            raise InputError(f"give {key} or {STANDS_FOR[key]}, not both")
    for argument in arguments:
        if argument not in [STANDS_FOR.get(key, key) for key in given]:
            raise InputError(f"{spelt[argument]} is missing: {takes}")
    return given


def _scale(unit: str | None, study_unit: str | None) -> float:
    if unit is None:
        return 1.0
    if study_unit is None:
        raise InputError(needs_unit(f'unit = "{unit}"'))
    return ALL_SECONDS[unit] / ALL_SECONDS[study_unit]


def _samples(
    samples: schema.Samples, unit: str | None, study_unit: str | None, folder: Path
) -> Array:
    if samples.unit and unit and samples.unit != unit:
        raise InputError(f"unit is given twice, as {unit} and as {samples.unit}")
    unit = samples.unit or unit
    scale = _scale(unit, study_unit)
    if samples.values is not None:
        return np.array(
            [x if isinstance(x, Quantity) else x * scale for x in samples.values], float
        )
    if samples.file is None:
        raise InputError('give a list of times, or a table like { file = "times.csv" }')
    from studies.measured.files import read_samples

    options = samples.model_dump(exclude_none=True, exclude={"file", "unit"})
    if (unit or study_unit or "s") not in SECONDS:
        raise InputError("give the file's unit, which is s, min, h or d")
    path = folder / Path(samples.file.replace("\\", "/")).expanduser()
    return read_samples(path, unit or study_unit, assumed=unit is None, **options) * scale
