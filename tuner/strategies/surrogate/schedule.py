"""The phases of a Bayesian optimisation, which are the same whatever its budget.

A budget only decides where the list is cut off. So a run that is stopped early is about as good as
one that was planned so short, and a run with a larger budget repeats the calls of a smaller one.

The phases come in *stages*. The first alternates between the whole space and the best peak, so
that there is a refined answer soon. Each later stage is twice as long as the one before, and holds
a *fresh* global phase, which ignores all that was found so that it can find another peak.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple


class Phase(NamedTuple):
    """A part of the search with one kind of model.

    Attributes:
        kind: Whether it models the whole space, from all observations or from `fresh` ones alone,
            or a trust region.
        evaluations: Its length, for one replication of each point.
        rounds: About how often it refits. More use each result sooner, but cost more fits and leave
            the workers smaller batches.
        most_points: The points that it may add. Further evaluations buy replications instead, which
            keeps the models cheap.
    """

    kind: Literal["global", "fresh", "local"]
    evaluations: int
    rounds: int
    most_points: int = 200


FIRST_STAGE = (
    Phase("global", 25, rounds=4),
    Phase("local", 29, rounds=6),
    Phase("global", 30, rounds=2),
    Phase("local", 36, rounds=4),
    Phase("global", 45, rounds=3),
    Phase("local", 105, rounds=9),
)
FIRST_STAGE_EVALUATIONS = sum(phase.evaluations for phase in FIRST_STAGE)


def stages() -> Iterator[tuple[Phase, ...]]:
    """Yield the phases of each stage, without end."""
    yield FIRST_STAGE
    length = FIRST_STAGE_EVALUATIONS
    while True:
        length *= 2
        yield (
            Phase("local", int(0.25 * length), rounds=6, most_points=60),
            Phase("fresh", int(0.35 * length), rounds=8),
            Phase("local", int(0.4 * length), rounds=9, most_points=90),
        )
