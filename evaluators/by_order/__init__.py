"""Lines with orders of several items, which take too long to simulate item by item.

simulator    `ByOrder`, which plays each order of a coarse line as a whole
stages       reduces a real line to the few single machines that behave most like it
fitting      `coarse_line`, which adds the latency that those leave out
rough        `RoughlyByOrder`, which does without the simulations that fitting takes
corrected    `Corrected`, an estimator for the real line, with the coarse one as its control variate

A search runs on the coarse line. Its answer is then measured on the real one, by `Corrected` if the
orders are large, which also shows how far the coarse line is off.
"""

from evaluators.by_order.corrected import Corrected
from evaluators.by_order.fitting import coarse_line, resembles, suits
from evaluators.by_order.rough import RoughlyByOrder
from evaluators.by_order.simulator import ByOrder

__all__ = ["ByOrder", "Corrected", "RoughlyByOrder", "coarse_line", "resembles", "suits"]
