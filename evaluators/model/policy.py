"""The three variables of a base-stock, base-backlog policy."""

from typing import Generic, NamedTuple, TypeVar

from evaluators.common import Array

T = TypeVar("T")


class Policy(NamedTuple, Generic[T]):
    """One value for each of the base stock, the base backlog and the quoted lead time.

    A row of policies begins with these three, in this order. A plugin's extra variables follow.
    """

    s: T
    c: T
    qlt: T


VARIABLES = Policy._fields


def policy_columns(policies: Array) -> Policy[Array]:
    """Return the columns s, c and qlt of rows of policies, as views."""
    return Policy(*policies.T[: len(VARIABLES)])
