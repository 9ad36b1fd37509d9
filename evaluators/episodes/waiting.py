"""The compiled simulator without episodes, for work that cannot pay for them."""

from evaluators import compiled


class Compiled(compiled.Compiled):
    """`evaluators.Compiled` for one product, but it waits for every failure, however rare.

    It has the same name, so that both share their stored results where their numbers are the same.
    """
