"""The default strategy, which picks or combines the others to suit the problem.

A *modelled* problem, such as a production line, has ranges that theory chose. It gets `bounded` if
it is exact, `race` if its simulation is fast, and otherwise `local`. One whose
variables fall into blocks, such as a line with several products, gets `decomposition`. One that
comes with `moves` gets the search of `directional`, and one with `designs` that of the package of
that name. Those two have no name of their own.

A black box gets a search of its own (black_box.py).
"""

import numpy as np

from tuner.protocol import Problem, Recommendation, Steps
from tuner.strategies.black_box import search_black_box
from tuner.strategies.bounded import bounded
from tuner.strategies.decomposition import decomposition
from tuner.strategies.designs import search_designs
from tuner.strategies.directional import DirectionalSearch
from tuner.strategies.local import local
from tuner.strategies.race import race


def chosen_strategy_name(problem: Problem) -> str:
    """Return the name of the strategy that `auto` runs, or "auto" if no one name fits."""
    if problem.moves or problem.designs or not problem.modelled:
        return "auto"
    if problem.exact:
        return "bounded"
    if problem.blocks:
        return "decomposition"
    if problem.fast:
        return "race"
    return "local"


def auto(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Search with whatever suits the problem, as the module's docstring describes."""
    if problem.designs:
        return (yield from search_designs(problem, rng, tune=auto))
    if problem.moves:
        return (yield from DirectionalSearch(problem, problem.moves).run())
    if problem.modelled:
        strategies = {
            "bounded": bounded,
            "race": race,
            "local": local,
            "decomposition": decomposition,
        }
        return (yield from strategies[chosen_strategy_name(problem)](problem, rng))
    return (yield from search_black_box(problem, rng))
