"""The variables of a policy, by name."""

from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")


class Policy(NamedTuple, Generic[T]):
    """Anything that there is one of for each variable. Rows of policies are in this order."""

    s: T
    c: T
    qlt: T


VARIABLES = Policy._fields
