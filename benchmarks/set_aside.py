"""Problems that were not looked at while `auto` was developed."""

import math

import numpy as np
from numpy.random import Generator

from tuner.blackbox.definition import BlackBox
from tuner.blackbox.literature import formula, independent_rng
from tuner.space import Array


def branin(x: Array) -> float:
    """Return the Branin function of two variables, whose three global minima are about 0.398."""
    valley = x[1] - 5.1 / (4 * math.pi**2) * x[0] ** 2 + 5 / math.pi * x[0] - 6
    return float(valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x[0]) + 10)


def levy(x: Array) -> float:
    """Return the Levy function, which has many local minima and is 0 where every x is 1."""
    w = 1 + (x - 1) / 4
    middle = ((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)).sum()
    last = (w[-1] - 1) ** 2 * (1 + math.sin(2 * math.pi * w[-1]) ** 2)
    return float(math.sin(math.pi * w[0]) ** 2 + middle + last)


def rastrigin(x: Array) -> float:
    """Return the Rastrigin function, which has a lattice of local minima and is 0 at 0."""
    return float((x**2 + 10 * (1 - np.cos(2 * np.pi * x))).sum())


def zakharov(x: Array) -> float:
    """Return the Zakharov function, a convex valley that is 0 at 0."""
    weighted = np.arange(1, len(x) + 1) @ x / 2
    return float(x @ x + weighted**2 + weighted**4)


# For each kind: its least loss, and the rate and the size that give it.
KINDS = {"a": (0.3, 3e-2, 16), "b": (0.1, 2e-4, 128), "c": (0.5, 1e-3, 8), "d": (0.2, 5e-3, 40)}


def training_loss(kind: str, rate: float, size: int) -> float:
    """Return the mean loss of an invented model, by its kind, learning rate and size."""
    least, best_rate, best_size = KINDS[kind]
    return least + 0.3 * math.log10(rate / best_rate) ** 2 + 0.1 * math.log(size / best_size) ** 2


def training(kind: str, rate: float, size: int, rng: Generator) -> float:
    """Return `training_loss` plus normal noise that is independent between points."""
    return (
        training_loss(kind, rate, size) + 0.1 * independent_rng(rng, ord(kind), rate, size).normal()
    )


def gramacy_means(x: float, y: float) -> dict[str, float]:
    """Return the objective of Gramacy's test problem, and its two constraints.

    A point is feasible where `wave` and `disc` are both at most 0.
    """
    wave = 1.5 - x - 2 * y - 0.5 * math.sin(2 * math.pi * (x**2 - 2 * y))
    return {"value": x + y, "wave": wave, "disc": x**2 + y**2 - 1.5}


def gramacy(x: float, y: float, rng: Generator) -> dict[str, float]:
    """Return each of `gramacy_means` plus normal noise that is independent between points."""
    own = independent_rng(rng, x, y)
    return {name: mean + 0.1 * own.normal() for name, mean in gramacy_means(x, y).items()}


_BOXES = (
    formula("branin", branin, [(-5.0, 10.0), (0.0, 15.0)], [math.pi, 2.275], "minimize", sd=2),
    formula("levy", levy, [(-10, 5)] * 10, [1] * 10, "minimize", sd=2),
    formula("rastrigin", rastrigin, [(-3.3, 5.1)] * 3, [0.0] * 3, "minimize", sd=1),
    formula("zakharov", zakharov, [(-5.0, 10.0)] * 5, [0.0] * 5, "minimize", sd=0.5, cv=0.1),
    BlackBox(
        training,
        {
            "kind": {"choices": list(KINDS)},
            "rate": {"low": 1e-5, "high": 0.1, "log": True},
            "size": {"low": 4, "high": 256, "log": True},
        },
        direction="minimize",
        name="training",
        expected=training_loss,
        optimum={"kind": "b", "rate": 2e-4, "size": 128},
    ),
    BlackBox(
        gramacy,
        {"x": (0.0, 1.0), "y": (0.0, 1.0)},
        direction="minimize",
        targets={"wave": {"max": 0}, "disc": {"max": 0}},
        name="gramacy",
        expected=gramacy_means,
        optimum={"x": 0.19512, "y": 0.40467},
    ),
)
SET_ASIDE = {str(box.name): box for box in _BOXES}
