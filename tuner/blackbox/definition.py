"""A function to be tuned, with all that belongs to the problem and not to the search."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class BlackBox:
    """A function and its space, as a problem on which `studies.compare` compares strategies.

    The fields are checked when the problem is used. All after `space` are given by keyword.

    Attributes:
        function: The objective, as for `maximize`. It is noisy if it takes `rng`.
        space: The range or the choices of each variable by name, as for `maximize`.
        direction: "maximize" or "minimize".
        targets: Constraints on the means of outputs, such as {"wait": {"max": 5}}.
        where: A quick test of which points are allowed, such as `lambda s, S: s <= S`.
        name: What to call the problem. By default it is the function's name.
        expected: A function of the variables that gives the true means of what `function`
            returns. With it, recommendations are scored exactly, and not by post-replications.
        optimum: A point that is known to be best, by name. Without it, the comparison searches for
            a reference point itself.

    Example:
        >>> import tuner
        >>> box = tuner.BlackBox(
        ...     lambda x, rng: (x - 3) ** 2 + rng.normal(),
        ...     {"x": (0, 10)},
        ...     direction="minimize",
        ...     name="bowl",
        ...     expected=lambda x: (x - 3) ** 2,
        ...     optimum={"x": 3},
        ... )
        >>> box.expected(**box.optimum)
        0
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
