"""From a time as a study file writes it to a distribution in the study's unit."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from evaluators import distributions as kinds
from evaluators.common import Array
from studies.common.errors import about
from studies.common.units import SECONDS
from studies.definition import schema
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
VALUES = [key for key in schema.Time.model_fields if key not in ("distribution", "unit")]
IN_UNITS = ("mean", "low", "mode", "high")


def build(time: schema.Time, study_unit: str | None, folder: Path) -> kinds.Distribution:
    name = (time.distribution or ("empirical" if time.samples else "exponential")).strip().lower()
    if name not in DISTRIBUTIONS:
        raise InputError(unknown("distribution", time.distribution, DISTRIBUTIONS))
    make, arguments = DISTRIBUTIONS[name]
    values = _values(time, name, arguments)
    scale = _scale(time.unit, study_unit)
    if time.samples:
        with about("samples"):
            return make(_samples(time.samples, time.unit, study_unit, folder))
    values = {key: value * scale if key in IN_UNITS else value for key, value in values.items()}
    if values.get("cv") == 0 or ("low" in values and len(set(values.values())) == 1):
        return kinds.Deterministic(values["mean" if "mean" in values else "low"])
    if values.get("stages") == 1:
        return kinds.Exponential(values["mean"])
    return make(**values)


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
    if "rate" in given:
        given["mean"] = 1 / given.pop("rate")
    if "sd" in given:
        given["cv"] = given.pop("sd") / (given["mean"] or 1)
    return given


def _scale(unit: str | None, study_unit: str | None) -> float:
    if unit is None:
        return 1.0
    if study_unit is None:
        raise InputError(
            f'unit = "{unit}" needs the study\'s own unit: put time_unit = "h" (or s, min or d) '
            "at the top of the file"
        )
    return SECONDS[unit] / SECONDS[study_unit]


def _samples(
    samples: schema.Samples, unit: str | None, study_unit: str | None, folder: Path
) -> Array:
    if samples.unit and unit and samples.unit != unit:
        raise InputError(f"unit is given twice, as {unit} and as {samples.unit}")
    unit = samples.unit or unit
    scale = _scale(unit, study_unit)
    if samples.values is not None:
        return np.array(samples.values, np.float64) * scale
    if samples.file is None:
        raise InputError('give a list of times, or a table like { file = "times.csv" }')
    from studies.measured.files import read_samples

    options = samples.model_dump(exclude_none=True, exclude={"file", "unit"})
    path = folder / Path(samples.file.replace("\\", "/")).expanduser()
    return read_samples(path, unit or study_unit, assumed=unit is None, **options) * scale
