"""The keywords of a call, and the command that would ask for the same."""

import shlex
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import Any

from evaluators.model.policy import VARIABLES
from studies.common import toml_values
from studies.common.errors import about
from studies.definition import overrides
from studies.definition.options import GROUPS, Options
from studies.definition.study import Source, Study, load_for
from tuner import InputError
from tuner.errors import unknown
from tuner.records import Json
from tuner.settings import ExecutionOptions, Settings


@dataclass(frozen=True)
class Request:
    """The keywords of one call, sorted by what they do."""

    settings: Json
    given: Mapping[str, Any]
    machinery: ExecutionOptions

    @classmethod
    def of(cls, keywords: Mapping[str, Any], without: tuple[str, ...] = ()) -> "Request":
        """None means the default."""
        allowed = [x.name for group in GROUPS for x in group.declared() if x.name not in without]
        for name in keywords:
            if name not in allowed:
                raise InputError(unknown("option", name, allowed))
        given = {name: value for name, value in keywords.items() if value is not None}
        settings = overrides.parse(given.pop("set", ()))
        for name in VARIABLES:
            if name in given:
                settings[f"policy.{name}"] = overrides.span(name, given.pop(name))
        machinery = {x.name: given.pop(x.name, x.default) for x in ExecutionOptions.declared()}
        for name in given.keys() - {"evaluator", "strategy"}:
            given[name] = toml_values.plain(given[name])
        return cls(settings, given, ExecutionOptions(**machinery))

    @property
    def for_lines_alone(self) -> list[str]:
        shared = {one.name for one in Settings.declared()}
        return [*self.settings, *(name for name in self.given if name not in shared)]

    def study(self, source: Source, more: Json | None = None) -> Study:
        settings = overrides.parse(self.settings | (more or {}))
        return load_for(source, settings, for_plugin="evaluator" in self.given)

    def options(self, study: Study) -> Options:
        with about(f"{study.label}: search"):
            defaults = Options(
                **toml_values.plain({k: x for k, x in study.file.search if x is not None})
            )
        given = dict(self.given)
        if isinstance(tolerance := given.get("tolerance"), str):
            with about("tolerance"):
                given["tolerance"] = study.read(tolerance, "rate")
        return replace(defaults, **given)

    def command(
        self,
        verb: str,
        study: Study | None,
        sources: list[str],
        *more: str,
        without: Container[str] = (),
    ) -> str:
        """A shell command that asks for the same again."""
        words = ["tuner", verb, *(source or "STUDY.toml" for source in sources), *more]
        for key, value in study.origin.settings.items() if study else ():
            if key not in without:
                words += ["--set", f"{key}={toml_values.toml(value)}"]
        for name, value in self.given.items():
            if isinstance(value, dict):
                value = ",".join(f"{variable}={x}" for variable, x in value.items())
            elif isinstance(value, list):
                names = (*VARIABLES, *getattr(self.given.get("evaluator"), "extra_variables", ()))
                value = ",".join(map("{}={}".format, names, value))
            flag = f"--{'no-' * (value is False)}{name.replace('_', '-')}"
            words += [flag] if isinstance(value, bool) else [flag, label(value)]
        return shlex.join(words)


def label(value: Any) -> str:
    return getattr(value, "__name__", type(value).__name__) if callable(value) else str(value)
