"""A function to be tuned, with all that belongs to the problem and not to the search."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class BlackBox:
    """A problem for `studies.compare`. Most fields are the arguments of `maximize`.

    `expected` takes a point and gives the true means, and `optimum` is a point known to be best.
    """

    function: Callable[..., Any]
    space: Mapping[str, object]
    _: KW_ONLY
    direction: str = "maximize"
    targets: Mapping[str, Mapping[str, float]] | None = None
    where: Callable[..., object] | None = None
    name: str | None = None
    expected: Callable[..., Any] | None = None
    optimum: Mapping[str, Any] | None = None
