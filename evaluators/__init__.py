"""What a policy earns on a line.

Only the names in `__all__`, and those of `evaluators.testing`, are public.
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
    # Most commands never need SimPy, so it is not imported for them.
    if name == "SimPy":
        from evaluators.simpy_model import SimPy

        return SimPy
    raise AttributeError(f"module 'evaluators' has no attribute {name!r}")
