"""Evaluators, which say what a policy earns on a production line, and know nothing of searching.

A policy is (s, c, qlt): a base stock, a base backlog and a quoted lead time.

    Analytic    exact, for Poisson demand and single exponential machines
    Compiled    a fast simulation of any line
    SimPy       the same simulation in SimPy, which is the one to read and to extend
    Evaluator   the base class of them all; `Simulator` is that of the two simulations

Only the names in `__all__`, those of `evaluators.testing` and the classes of
`evaluators.simpy_model` are public.
"""

from typing import TYPE_CHECKING, Any

from evaluators.analytic import Analytic
from evaluators.base import Evaluator
from evaluators.common import LineError
from evaluators.compiled import Compiled
from evaluators.model.line import Line
from evaluators.model.metrics import METRICS
from evaluators.simulation.streams import Chunk
from evaluators.simulation.tally import Plan
from evaluators.simulator import Simulator

if TYPE_CHECKING:
    from evaluators.simpy_model import SimPy

__all__ = [
    "METRICS",
    "Analytic",
    "Chunk",
    "Compiled",
    "Evaluator",
    "Line",
    "LineError",
    "Plan",
    "SimPy",
    "Simulator",
]


def __getattr__(name: str) -> Any:
    """Import `SimPy` when it is first asked for, since most commands never need it."""
    if name == "SimPy":
        from evaluators.simpy_model import SimPy

        return SimPy
    raise AttributeError(f"module 'evaluators' has no attribute {name!r}")
