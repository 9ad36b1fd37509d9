"""What a line has beyond the model of release 1.0, so that nothing new can be ignored in silence.

Every later field of a line or of its parts is a feature, named after the field, unless it is
declared with `metadata=NO_FEATURE`. One that is at its default does not count.
"""

from collections.abc import Collection, Iterator
from dataclasses import MISSING, Field, fields
from typing import Any, ClassVar, NamedTuple

from evaluators import compat

NO_FEATURE = {"feature": False}  # for costs and labels, which no simulation depends on


class Feature(NamedTuple):
    place: str  # like "stations.2."
    name: str
    value: object


class Part:
    """A frozen dataclass that describes a line or a part of one."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def __repr__(self) -> str:
        """A plugin's stored results hang on this, so a later field shows only when it is set."""
        basic = compat.fields_of_1_0(type(self))
        shown = [f.name for f in fields(self) if f.name in basic or self._is_set(f)]
        return f"{type(self).__name__}({', '.join(f'{x}={getattr(self, x)!r}' for x in shown)})"

    def _features(self, place: str = "") -> Iterator[Feature]:
        basic = compat.fields_of_1_0(type(self))
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name not in basic and field.metadata != NO_FEATURE and self._is_set(field):
                yield Feature(place, name, value)
            if isinstance(value, Part):
                yield from value._features(f"{place}{name}.")
            for number, item in enumerate(value if isinstance(value, tuple | list) else (), 1):
                if isinstance(item, Part):
                    yield from item._features(f"{place}{name}.{number}.")

    def _is_set(self, field: Field[Any]) -> bool:
        default = field.default if field.default_factory is MISSING else field.default_factory()
        return bool(getattr(self, field.name) != default)


def declared_by(evaluator: type[Any], name: str) -> Any:
    """A class that brings its own model cannot inherit its parent's word for what is in it."""
    for kind in evaluator.__mro__:
        if vars(kind).keys() & {name, "simulate", "measure"}:
            return vars(kind).get(name)
    return None


def named_by(evaluator: type[Any]) -> Collection[str]:
    names = declared_by(evaluator, "features") or ()
    return (names,) if isinstance(names, str) else tuple(names)
