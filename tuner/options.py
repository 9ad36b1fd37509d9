"""Options that are declared once, as the fields of a dataclass.

Keywords, flags and the keys of a study file are all made from that declaration.
"""

import inspect
from collections.abc import Callable, Container
from dataclasses import Field, dataclass, fields
from numbers import Integral
from typing import Any, NamedTuple, TypeVar, get_args

from tuner.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])


class Option(NamedTuple):
    """How an option is shown and checked. It is written in the `Annotated` type of a field.

    A field that has none can be given only from Python.

    Attributes:
        metavar: The placeholder for the value in the command's help, such as "N".
        help: The text of that help.
        check: A function of the option's name and value, which returns the value to keep or raises
            `InputError`.
        repeats: Whether the flag may be given several times.
    """

    metavar: str
    help: str
    check: Callable[[str, Any], object] | None = None
    repeats: bool = False


class DeclaredOption(NamedTuple):
    """One option, as it is read from its field.

    Attributes:
        name: The name of the field, which is also the keyword.
        default: The value that applies if the option is not given.
        kind: The type in which a flag or a file gives it: bool, int, float or str.
        option: Its help and its check, or None if it can be given only from Python.
    """

    name: str
    default: object
    kind: type
    option: Option | None


@dataclass(frozen=True, kw_only=True)
class OptionGroup:
    """The base of a group of options. Each field of a subclass declares one."""

    def __post_init__(self) -> None:
        """Check each value, and keep what its check returns."""
        for name, default, _, option in self.declared():
            value = getattr(self, name)
            left_out = value is None and default is None
            if option and option.check and not left_out:
                object.__setattr__(self, name, option.check(name, value))

    @classmethod
    def declared(cls) -> list[DeclaredOption]:
        """List the group's options in the order of its fields."""
        return [_read_declaration(field) for field in fields(cls)]


def _read_declaration(field: Field[Any]) -> DeclaredOption:
    """Read a field whose type is like `Annotated[int | None, Option(...)]`, or is a plain one."""
    hint, *annotations = get_args(field.type) or [field.type]
    alternatives = get_args(hint) or [hint]
    kind = alternatives[0]
    if kind not in (bool, int, float):
        kind = str
    options = (annotation for annotation in annotations if isinstance(annotation, Option))
    return DeclaredOption(field.name, field.default, kind, next(options, None))


def whole_number_check(least: int, most: int) -> Callable[[str, Any], int]:
    """Make the check of an option that is a whole number from `least` to `most`."""

    def check(name: str, value: Any) -> int:
        if getattr(value, "shape", None) == ():  # a NumPy scalar, or an array of no dimensions
            value = value.item()
        is_integer = isinstance(value, Integral) and not isinstance(value, bool)
        if not (is_integer and least <= int(value) <= most):
            raise InputError(
                f"{name} must be a whole number from {least} to {most:,}, not {value!r}"
            )
        return int(value)

    return check


def checked_boolean(name: str, value: Any) -> bool:
    """Return the value of an option that is true or false, and refuse any other value."""
    if isinstance(value, str) or value not in (True, False):
        raise InputError(f"{name} is true or false, not {value!r}")
    return bool(value)


def keywords(
    *groups: type[OptionGroup],
    without: Container[str] = (),
    describe: Callable[[DeclaredOption], tuple[Any, Any] | None] = lambda option: (
        option.default,
        Any,
    ),
) -> Callable[[F], F]:
    """Make a decorator that spells out a function's `**options` in its `__signature__`.

    `help` and Typer read that signature. An editor, which reads only the source, does not.

    Args:
        *groups: The groups of options that the function takes.
        without: The names of options to leave out.
        describe: Gives the default and the annotation of an option, or None to leave it out.
    """

    def spell_out(function: F) -> F:
        signature = inspect.signature(function)
        written = signature.parameters
        parameters = [
            parameter for parameter in written.values() if parameter.kind != parameter.VAR_KEYWORD
        ]
        for group in groups:
            for option in group.declared():
                if option.name in written or option.name in without:
                    continue
                description = describe(option)
                if description:
                    parameters.append(_keyword_parameter(option.name, *description))
        # The function's own keywords, such as where to store, come last.
        parameters.sort(key=lambda parameter: (parameter.kind, parameter.name in written))
        vars(function)["__signature__"] = signature.replace(parameters=parameters)
        return function

    return spell_out


def _keyword_parameter(name: str, default: Any, annotation: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)
