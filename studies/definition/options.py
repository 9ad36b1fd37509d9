"""The options of a run: the same words on the command line, in Python and in `[search]`."""

import os
import shlex
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypedDict

from evaluators.common import MAX_CUSTOMERS
from studies.common import toml_values
from studies.common.errors import about
from studies.definition import overrides
from studies.definition.study import Source, Study, load
from tuner import InputError
from tuner.errors import unknown
from tuner.settings import Start, check_count, check_settings


class Keywords(TypedDict, total=False):
    """What the Python calls accept. None means the default."""

    s: Any
    c: Any
    qlt: Any
    set: overrides.Settings | None
    evaluator: Any
    strategy: Any
    replications: int | None
    customers: int | None
    warmup: int | None
    budget: int | None
    tolerance: float | None
    confidence: float | None
    start: Start | None
    seed: int | None
    jobs: int | None
    scheduler: str | None
    db: str | os.PathLike[str] | None
    progress: Callable[[int, int], None] | None


@dataclass(frozen=True)
class Options:
    """What can change an answer."""

    evaluator: Any = "auto"
    strategy: Any = "auto"
    replications: int | None = None
    customers: int | None = None
    warmup: int | None = None
    budget: int | None = None
    tolerance: float | None = None
    confidence: float = 0.95
    start: Start | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_settings(self.budget, self.replications, self.tolerance, self.confidence, self.seed)
        check_count("customers", self.customers, 1, MAX_CUSTOMERS)
        check_count("warmup", self.warmup, 0, MAX_CUSTOMERS)


@dataclass(frozen=True)
class Machinery:
    """What cannot."""

    jobs: int | None = None
    scheduler: str | None = None
    db: str | os.PathLike[str] | None = None
    progress: Callable[[int, int], None] | None = None

    def __post_init__(self) -> None:
        check_count("jobs", self.jobs)


@dataclass(frozen=True)
class Request:
    """The keywords of one call, sorted by what they do."""

    settings: dict[str, Any]
    given: dict[str, Any]
    machinery: Machinery

    @classmethod
    def of(cls, keywords: Mapping[str, Any], without: tuple[str, ...] = ()) -> "Request":
        allowed = [name for name in Keywords.__annotations__ if name not in without]
        for name in keywords:
            if name not in allowed:
                raise InputError(unknown("option", name, allowed))
        given = {name: value for name, value in keywords.items() if value is not None}
        settings = overrides.parse(given.pop("set", ()))
        for name in overrides.VARIABLES:
            if name in given:
                settings[f"policy.{name}"] = overrides.span(name, given.pop(name))
        machinery = {f.name: given.pop(f.name, None) for f in fields(Machinery)}
        for name in given.keys() - {"evaluator", "strategy"}:
            given[name] = toml_values.plain(given[name])
        return cls(settings, given, Machinery(**machinery))

    def study(self, source: Source, more: Mapping[str, Any] | None = None) -> Study:
        return load(source, self.settings | dict(more or {}))

    def options(self, study: Study) -> Options:
        with about(f"{study.label}: search"):
            defaults = Options(**study.file.search.model_dump(exclude_none=True))
        return replace(defaults, **self.given)

    def command(
        self, verb: str, study: Study, sources: list[str], *more: str, without: Container[str] = ()
    ) -> str:
        """A shell command that asks for the same again."""
        words = ["tuner", verb, *(source or "STUDY.toml" for source in sources), *more]
        for key, value in study.origin.settings.items():
            if key not in without:
                words += ["--set", f"{key}={toml_values.toml(value)}"]
        for name, value in self.given.items():
            if isinstance(value, dict):
                value = ",".join(f"{variable}={x}" for variable, x in value.items())
            elif isinstance(value, list):
                value = ",".join(map("{}={}".format, overrides.VARIABLES, value))
            words += [f"--{name}", label(value)]
        return shlex.join(words)


def label(value: Any) -> str:
    return getattr(value, "__name__", type(value).__name__) if callable(value) else str(value)
