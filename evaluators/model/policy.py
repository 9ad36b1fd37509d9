"""The three variables of a base-stock, base-backlog policy.

Each sale or order releases a part into the line, as under CONWIP. With no backlog, the parts in the
line and the finished items add up to the base stock (Economopoulos and Kouikoglou, 2010).
"""

from typing import Generic, NamedTuple, TypeVar

from evaluators.common import Array

T = TypeVar("T")


class Policy(NamedTuple, Generic[T]):
    """One value for each of the base stock, the base backlog and the quoted lead time.

    A row of policies begins with these three, in this order. A plugin's extra variables follow.

    Attributes:
        s: The base stock, which is the most finished items that can be in stock.
        c: The base backlog, which is the most that may be on order. Further customers are refused.
        qlt: The lead time that is quoted to a customer who finds no stock.
    """

    s: T
    c: T
    qlt: T


VARIABLES = Policy._fields


def policy_columns(policies: Array) -> Policy[Array]:
    """Return the columns s, c and qlt of rows of policies, as views."""
    columns = policies.T[: len(VARIABLES)]
    return Policy(*columns)
