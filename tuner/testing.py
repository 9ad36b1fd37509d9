"""The contract of a strategy, as checks that its author can run under pytest."""

from typing import Any, NamedTuple

import numpy as np

from tuner.blackbox.optimize import maximize

__all__ = ["check_strategy"]

SPACES: list[dict[str, object]] = [
    {"x": (0, 12), "y": (0, 8)},  # two integers
    {"x": (-4, 20, 3), "y": 2},  # a step, and a fixed variable
    {"x": (0, 6), "y": (0, 3), "z": (0.0, 1.0, 0.25)},  # a real variable
    {"x": 3, "y": 1},  # a single point
]
BUDGETS = (1, 7, 150)  # the least, one that stops a strategy midway, and one that may let it end
ROUNDING = 1e-9  # by which the true optimality gap may exceed a claimed bound


class _Trace(NamedTuple):
    """What one run did: the points that it evaluated in order, its answer, and its claim."""

    calls: list[dict[str, float]]
    point: Any
    within: float | None


def check_strategy(strategy: Any, *, exact: bool = True, noisy: bool = True) -> None:
    """Check that a strategy keeps to the protocol, on small spaces and several budgets.

    It must stay inside the space, end on any budget, repeat itself on the same seed, and claim no
    smaller optimality gap on an exact objective than is true.

    Args:
        strategy: The strategy itself, or its name as `maximize` takes it.
        exact: Whether to try it on exact objectives.
        noisy: Whether to try it on noisy objectives.

    Raises:
        AssertionError: If two runs with one seed differ, or if a claimed bound is false.
        StrategyError: If the strategy raises, or breaks the protocol.
        InputError: If the strategy cannot be found, or refuses one of the problems.

    Example:
        >>> import tuner
        >>> from tuner.testing import check_strategy
        >>> def stay(problem, rng):
        ...     yield tuner.Batch([problem.start])
        ...     return problem.start
        >>> check_strategy(stay, noisy=False)
    """
    noise_cases = []
    if exact:
        noise_cases.append(False)
    if noisy:
        noise_cases.append(True)
    for space in SPACES:
        for has_noise in noise_cases:
            for budget in BUDGETS:
                _check_case(strategy, space, has_noise, budget)


def _check_case(strategy: Any, space: dict[str, object], noisy: bool, budget: int) -> None:
    """Run the strategy twice on one problem, and check that it repeats itself and is truthful."""
    case = f"on {space} with a budget of {budget}"
    if noisy:
        case += " under noise"
    first = _traced_run(strategy, space, noisy, budget)
    second = _traced_run(strategy, space, noisy, budget)
    if first != second:
        raise AssertionError(f"two runs with one seed differ {case}; use only rng")
    optimum = maximize(_hill, space, strategy="exhaustive").value
    if noisy or first.within is None:
        return
    optimality_gap = optimum - _hill(**first.point)
    if optimality_gap > first.within + ROUNDING:
        raise AssertionError(f"it claims to be within {first.within} {case}, and is not")


def _hill(x: float, y: float, z: float = 0.5) -> float:
    """Evaluate the test objective, which is a concave quadratic."""
    x_loss = (x - 5) ** 2
    y_loss = 2 * (y - 2) ** 2
    z_loss = 4 * (z - 0.5) ** 2
    interaction = 0.5 * x * y
    return 100 - x_loss - y_loss + interaction - z_loss


def _traced_run(strategy: Any, space: dict[str, object], noisy: bool, budget: int) -> _Trace:
    """Maximise the test objective, with or without noise, and note each call."""
    calls = []

    def exact(**point: float) -> float:
        calls.append(point)
        return _hill(**point)

    def simulated(rng: np.random.Generator, **point: float) -> float:
        standard_deviation = 1 + 0.1 * point["x"]
        return exact(**point) + rng.normal() * standard_deviation

    function = simulated if noisy else exact
    best = maximize(function, space, strategy=strategy, budget=budget, seed=1)
    return _Trace(calls, best.point, best.within)
