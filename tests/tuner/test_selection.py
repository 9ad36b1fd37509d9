import numpy as np
import pytest
from pytest import approx

from tuner.protocol import Results
from tuner.strategies.surrogate.observations import Observations
from tuner.strategies.surrogate.posterior import Posterior
from tuner.strategies.surrogate.selection import select


def test_a_yes_or_no_at_its_limit_has_the_variance_of_that_chance():
    rooms = np.column_stack([0.05 - np.array([0, 0, 1, 0]), [0.3, -0.1, 0.2, 0.5]])
    first = np.arange(4.0)
    evidence = Observations(first[:, None], first, first + 1, first, rooms)
    assert evidence.borderline_noise == approx([0.05 * 0.95, 0])


def test_a_few_replications_without_a_miss_do_not_overrule_the_model():
    # The model gives the better point a 20% chance of a miss and the other 1%; 5% is allowed.
    outlook = Posterior(
        points=np.array([[0.0], [1.0]]),
        mean=np.array([1.0, 0.0]),
        covariance=1e-4 * np.eye(2),
        slack=np.array([[-0.15, np.inf], [0.04, np.inf]]),
        slack_sd=np.array([[0.03, 0], [0.01, 0]]),
        noise=0.0,
        path_share=0.0,
        tried=np.ones(2, bool),
        rng=np.random.default_rng(0),
    )

    def lucky(points, count):
        yield from ()
        return Results(np.tile(1 - points, count), np.full((len(points), count, 1), 0.05))

    with pytest.raises(StopIteration) as end:
        next(select(outlook, 0, range(2), lambda: 12, lucky, np.array([0.05 * 0.95])))
    assert end.value.value[0] == [1.0]
