"""Options that are declared once, as the fields of a dataclass.

Keywords, flags and the keys of a study file are all made from that declaration.
"""

import inspect
from collections.abc import Callable, Container
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, NamedTuple, TypeVar, get_args

from tuner.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])


class Option(NamedTuple):
    """In a field's `Annotated`. A field without one is for Python alone."""

    metavar: str
    help: str
    check: Callable[[str, Any], object] | None = None  # of a name and a value; gives the value
    repeats: bool = False  # whether the flag may be given several times


class Declared(NamedTuple):
    name: str
    default: object
    kind: type  # bool, int, float or str: how a flag or a file gives it
    option: Option | None


@dataclass(frozen=True, kw_only=True)
class Declarations:
    def __post_init__(self) -> None:
        for name, default, _, option in self.declared():
            value = getattr(self, name)
            if option and option.check and not (value is None and default is None):
                object.__setattr__(self, name, option.check(name, value))

    @classmethod
    def declared(cls) -> list[Declared]:
        declared = []
        for field in fields(cls):
            hint, *notes = get_args(field.type) or [field.type]
            kind = (get_args(hint) or [hint])[0]
            option = next((note for note in notes if isinstance(note, Option)), None)
            kind = kind if kind in (bool, int, float) else str
            declared.append(Declared(field.name, field.default, kind, option))
        return declared


def whole(least: int, most: int) -> Callable[[str, Any], int]:
    def check(name: str, value: Any) -> int:
        value = value.item() if getattr(value, "shape", None) == () else value
        if (
            isinstance(value, bool)
            or not isinstance(value, Integral)
            or not least <= int(value) <= most
        ):
            raise InputError(
                f"{name} must be a whole number from {least} to {most:,}, not {value!r}"
            )
        return int(value)

    return check


def switch(name: str, value: Any) -> bool:
    if isinstance(value, str) or value not in (True, False):
        raise InputError(f"{name} is true or false, not {value!r}")
    return bool(value)


def keywords(
    *groups: type[Declarations],
    without: Container[str] = (),
    describe: Callable[[Declared], tuple[Any, Any] | None] = lambda one: (one.default, Any),
) -> Callable[[F], F]:
    """Spell out a function's `**options` in its signature, with each one's default and type."""

    def spell_out(function: F) -> F:
        signature = inspect.signature(function)
        own = [x for x in signature.parameters.values() if x.kind != x.VAR_KEYWORD]
        for one in (one for group in groups for one in group.declared()):
            wanted = one.name not in signature.parameters and one.name not in without
            if wanted and (described := describe(one)):
                (default, hint), kind = described, inspect.Parameter.KEYWORD_ONLY
                own.append(inspect.Parameter(one.name, kind, default=default, annotation=hint))
        # The function's own keywords, such as where to store, come last.
        own.sort(key=lambda x: (x.kind, x.name in signature.parameters))
        vars(function)["__signature__"] = signature.replace(parameters=own)
        return function

    return spell_out
