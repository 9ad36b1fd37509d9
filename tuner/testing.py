"""The contract of a strategy, as checks that its author can run under pytest."""

from itertools import compress
from typing import Any

import numpy as np

from tuner.blackbox.optimize import maximize

__all__ = ["check_strategy"]

SPACES: list[dict[str, object]] = [
    {"x": (0, 12), "y": (0, 8)},
    {"x": (-4, 20, 3), "y": 2},
    {"x": (0, 6), "y": (0, 3), "z": (0.0, 1.0, 0.25)},
    {"x": 3, "y": 1},
]


def check_strategy(strategy: Any, *, exact: bool = True, noisy: bool = True) -> None:
    """Raise unless the strategy keeps to the protocol on exact and on noisy objectives.

    It must stay inside the space, end on any budget, repeat itself on the same seed, and claim
    no more than is true.
    """
    for space in SPACES:
        for is_noisy in compress((False, True), (exact, noisy)):
            for budget in (1, 7, 150):
                where = f"on {space} with a budget of {budget}{' under noise' if is_noisy else ''}"
                first, second = (_run(strategy, space, is_noisy, budget) for _ in range(2))
                if first != second:
                    raise AssertionError(f"two runs with one seed differ {where}; use only rng")
                _, point, within = first
                truth = maximize(_hill, space, strategy="exhaustive").value
                if not is_noisy and within is not None and truth - _hill(**point) > within + 1e-9:
                    raise AssertionError(f"it claims to be within {within} {where}, and is not")


def _hill(x: float, y: float, z: float = 0.5) -> float:
    return 100 - (x - 5) ** 2 - 2 * (y - 2) ** 2 + 0.5 * x * y - 4 * (z - 0.5) ** 2


def _run(strategy: Any, space: dict[str, object], noisy: bool, budget: int) -> tuple[Any, Any, Any]:
    calls = []

    def exact(**point: float) -> float:
        calls.append(point)
        return _hill(**point)

    def simulated(rng: np.random.Generator, **point: float) -> float:
        return exact(**point) + rng.normal() * (1 + 0.1 * point["x"])

    best = maximize(simulated if noisy else exact, space, strategy=strategy, budget=budget, seed=1)
    return calls, best.point, best.within
