"""The built-in strategies, a file or a package each, and the way from a name to any strategy."""

import inspect
import re
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tuner.errors import InputError, unknown
from tuner.protocol import Problem, Strategy
from tuner.usercode import plugins

ADDED = ("surrogate", "rspline")  # since release 1.0, so an installed plugin keeps such a name
BUILT_IN = [
    "auto",
    "exhaustive",
    "pruned",
    "bounded",
    "local",
    "race",
    "random",
    "optuna",
    "kn",
    "ocba",
    *ADDED,
]
GROUP = "line_tuner.strategies"


class ChosenStrategy(NamedTuple):
    label: str
    strategy: Strategy
    digest: str = ""  # of a plugin's code
    given: str = ""  # as the command line would name it


@dataclass(frozen=True)
class NamedStrategy:
    """A strategy that any process can load for itself."""

    plugin: plugins.Plugin
    options: dict[str, object]

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Any:
        return _from_code(self.plugin.load()).strategy(problem, rng, **self.options)


def resolve(given: Any, digest: bool = False) -> ChosenStrategy:
    """From `name,option=value,...`, a generator function, or what makes an Optuna sampler.

    Code given directly gets a `digest` only on request, since that means reading all that it uses.
    """
    if not isinstance(given, str):
        chosen = _from_code(given)
        return chosen._replace(
            digest=plugins.of(given).digest if digest else "", given=chosen.label
        )
    name, *settings = (part.strip() for part in given.split(","))
    if name in BUILT_IN and not (name in ADDED and name in plugins.installed(GROUP)):
        plugin = plugins.Plugin("", f"{__name__}.{name}", name)
    else:
        plugin = plugins.find(name, "strategy", GROUP, BUILT_IN)
    code, label = _from_code(plugin.load()).strategy, given
    for setting in [x for x in settings if x.partition("=")[0].strip() == "label"]:
        label = setting.partition("=")[2].strip()
        if not label:
            raise InputError(f"a label is written as in {name},label=mine")
        if "label" not in inspect.signature(code).parameters:
            settings.remove(setting)
    options = _options(name, code, settings)
    return ChosenStrategy(label, NamedStrategy(plugin, options), plugin.digest, given)


def _from_code(code: Any) -> ChosenStrategy:
    if not callable(code):
        raise InputError(
            "a strategy is a name, a generator function, or the class of an Optuna sampler "
            f"(not an instance, since each run seeds its own); got {type(code).__name__}"
        )
    label = getattr(getattr(code, "func", code), "__name__", type(code).__name__)
    if isinstance(code, partial):
        label += "".join(f",{name}={value}" for name, value in code.keywords.items())
    if isinstance(getattr(code, "func", code), type) or _wants_only_a_seed(code):
        from tuner.strategies.optuna import optuna

        return ChosenStrategy(label, partial(optuna, sampler=code))
    return ChosenStrategy(label, code)


def _wants_only_a_seed(code: Any) -> bool:
    signature = inspect.signature(code)
    try:
        signature.bind(seed=0)
    except TypeError:
        return False
    return not inspect.isgeneratorfunction(code)


def _options(name: str, code: Any, settings: list[str]) -> dict[str, object]:
    parameters = list(inspect.signature(code).parameters.values())[2:]
    defaults = {p.name: p.default for p in parameters if p.kind != p.VAR_KEYWORD}
    options: dict[str, object] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"an option of {name} is written key=value, not {setting!r}")
        if key not in defaults and len(defaults) == len(parameters):
            raise InputError(unknown(f"option of {name}", key, defaults))
        options[key] = value = _value(text)
        default = defaults.get(key)
        if isinstance(default, int | float) and isinstance(value, str):
            raise InputError(f"the option {key} of {name} is like {default!r}, not {text!r}")
    return options


def _value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"[+-]?[0-9]{1,30}", text):
        return int(text)
    return float(text) if re.fullmatch(r"[+-]?[0-9]*\.?[0-9]+([eE][+-]?[0-9]+)?", text) else text
