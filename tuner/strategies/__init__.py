"""The built-in search strategies, and `resolve`, which finds any strategy from what a user gave.

A strategy is a generator function that follows `tuner.protocol`. The built-in strategy NAME is the
function NAME in the module or package of that name, which is imported only when it is used.
docs/compare.md lists their methods and guarantees.
"""

import inspect
import re
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tuner.errors import InputError, unknown_name_message
from tuner.protocol import Problem, Strategy
from tuner.usercode import plugins

# The strategies added since release 1.0. An installed plugin that has such a name keeps it.
ADDED = ("surrogate", "rspline", "decomposition")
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
ENTRY_POINT_GROUP = "line_tuner.strategies"

INTEGER_PATTERN = r"[+-]?[0-9]{1,30}"
REAL_PATTERN = r"[+-]?[0-9]*\.?[0-9]+([eE][+-]?[0-9]+)?"


class ChosenStrategy(NamedTuple):
    """A strategy that is ready to run, with what identifies it.

    Attributes:
        label: Its name in reports.
        strategy: The generator function, to be called with a problem and a random generator.
        digest: A hash of a plugin's code, or empty if there is none.
        given: How the command line would name it, with its options.
    """

    label: str
    strategy: Strategy
    digest: str = ""
    given: str = ""


@dataclass(frozen=True)
class NamedStrategy:
    """A strategy that is held by its name, so that any process can load it for itself.

    Attributes:
        plugin: Where its code is found.
        options: The keyword arguments that it is called with.
    """

    plugin: plugins.Plugin
    options: dict[str, object]

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Any:
        """Load the strategy, and return its generator for this problem."""
        strategy = _from_code(self.plugin.load()).strategy
        return strategy(problem, rng, **self.options)


def resolve(given: Any, digest: bool = False) -> ChosenStrategy:
    """Find the strategy that a user asked for.

    Args:
        given: A text `name,option=value,...`, a generator function, or a class or function that
            makes an Optuna sampler. The option `label` sets the name in reports.
        digest: Whether code that is given directly gets a digest too. That is done only on request,
            since it means reading all that the code uses.

    Raises:
        InputError: If there is no such strategy, or an option is unknown or badly written.
    """
    if isinstance(given, str):
        return _from_text(given)
    chosen = _from_code(given)
    if digest:
        chosen = chosen._replace(digest=plugins.from_code(given).digest)
    return chosen._replace(given=chosen.label)


def _from_text(text: str) -> ChosenStrategy:
    """Return the strategy that `name,option=value,...` names."""
    name, *settings = (part.strip() for part in text.split(","))
    plugin = _find_plugin(name)
    code = _from_code(plugin.load()).strategy

    label = text
    option_settings = []
    for setting in settings:
        key, _, value = setting.partition("=")
        is_label = key.strip() == "label"
        if is_label:
            label = value.strip()
            if not label:
                raise InputError(f"a label is written as in {name},label=mine")
        # A strategy that has its own parameter `label` is given it as well.
        if not is_label or "label" in inspect.signature(code).parameters:
            option_settings.append(setting)
    options = _parse_options(name, code, option_settings)
    return ChosenStrategy(label, NamedStrategy(plugin, options), plugin.digest, text)


def _find_plugin(name: str) -> plugins.Plugin:
    """Return where the code of a built-in, an installed or a user's own strategy is."""
    is_overridden = name in ADDED and name in plugins.installed(ENTRY_POINT_GROUP)
    if name in BUILT_IN and not is_overridden:
        return plugins.Plugin("", f"{__name__}.{name}", name)
    return plugins.find(name, "strategy", ENTRY_POINT_GROUP, BUILT_IN)


def _from_code(code: Any) -> ChosenStrategy:
    """Return a generator function as a strategy, or wrap what makes an Optuna sampler in one."""
    if not callable(code):
        raise InputError(
            "a strategy is a name, a generator function, or the class of an Optuna sampler "
            f"(not an instance, since each run seeds its own); got {type(code).__name__}"
        )
    unwrapped = getattr(code, "func", code)  # what a `partial` wraps
    label = getattr(unwrapped, "__name__", type(code).__name__)
    if isinstance(code, partial):
        for name, value in code.keywords.items():
            label += f",{name}={value}"
    if isinstance(unwrapped, type) or _is_sampler_factory(code):
        from tuner.strategies.optuna import optuna

        return ChosenStrategy(label, partial(optuna, sampler=code))
    return ChosenStrategy(label, code)


def _is_sampler_factory(code: Any) -> bool:
    """Return whether it is a plain function that can be called with nothing but a seed."""
    signature = inspect.signature(code)
    try:
        signature.bind(seed=0)
    except TypeError:
        return False
    return not inspect.isgeneratorfunction(code)


def _parse_options(name: str, code: Any, settings: list[str]) -> dict[str, object]:
    """Turn texts `key=value` into keyword arguments, checked against the strategy's signature."""
    parameters = list(inspect.signature(code).parameters.values())
    defaults = {}
    takes_any_keyword = False
    for parameter in parameters[2:]:  # those after the problem and the random generator
        if parameter.kind == parameter.VAR_KEYWORD:
            takes_any_keyword = True
        else:
            defaults[parameter.name] = parameter.default

    options: dict[str, object] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"an option of {name} is written key=value, not {setting!r}")
        if key not in defaults and not takes_any_keyword:
            raise InputError(unknown_name_message(f"option of {name}", key, defaults))
        value = _parse_value(text)
        default = defaults.get(key)
        if isinstance(default, int | float) and isinstance(value, str):
            raise InputError(f"the option {key} of {name} is like {default!r}, not {text!r}")
        options[key] = value
    return options


def _parse_value(text: str) -> bool | int | float | str:
    """Return an option's text as a boolean or a number if it reads as one, or else as it is."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(INTEGER_PATTERN, text):
        return int(text)
    if re.fullmatch(REAL_PATTERN, text):
        return float(text)
    return text
