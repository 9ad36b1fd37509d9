import numpy as np
import pytest
from lines import fixed, line, study
from pytest import approx

import studies
from tuner import InputError

TIMES = [
    ({"rate": 0.5}, 2, 2),
    ({"distribution": "deterministic", "mean": 2}, 2, 0),
    ({"distribution": "erlang", "rate": 0.5, "stages": 4}, 2, 1),
    ({"distribution": "erlang", "mean": 2, "stages": 100}, 2, 0.2),
    ({"distribution": "gamma", "mean": 2, "cv": 1.5}, 2, 3),
    ({"distribution": "lognormal", "rate": 0.5, "sd": 1.2}, 2, 1.2),
    ({"distribution": "weibull", "mean": 2, "cv": 0.3}, 2, 0.6),
    ({"distribution": "normal", "mean": 2, "sd": 0.4}, 2, 0.4),
    ({"distribution": "uniform", "low": 1, "high": 4}, 2.5, 3 / 12**0.5),
    ({"distribution": "triangular", "low": 0, "mode": 3, "high": 3}, 2, 0.5**0.5),
    ({"samples": [0, 1, 1, 6]}, 2, 5.5**0.5),
    ({"distribution": "gamma", "mean": 120, "sd": 60, "unit": "min"}, 2, 1),
    ({"distribution": "uniform", "low": 0, "high": 0.25, "unit": "d"}, 3, 3**0.5),
    ({"samples": [3600, 10800], "unit": "s"}, 2, 1),
]


@pytest.mark.parametrize(("time", "mean", "sd"), TIMES)
def test_draws_have_the_mean_the_spread_and_the_tail_asked_for(time, mean, sd):
    built = line([time], time_unit="h").stations[0].time
    draws = built.draw(np.random.default_rng(0), 1_000_000)
    assert (built.mean, built.mean * built.cv) == approx((mean, sd), rel=1e-4)
    assert draws.min() >= 0
    assert draws.mean() == approx(mean, abs=4.5 * sd / 1000 + 1e-12)
    assert draws.std() == approx(sd, rel=0.01)
    for quote in (0, 1, 2, 3.5):
        assert built.at_least(quote) == approx((draws >= quote).mean(), abs=0.0025)


def test_a_patience_equal_to_the_quote_is_enough():
    quotes = np.array([0.29, 0.3, 0.31])
    own = line(q=fixed(18, unit="min"), time_unit="h")
    assert own.willing(quotes).tolist() == [1, 1, 0]
    assert line(q={"samples": [0.1, 0.3, 0.3, 1]}).willing(quotes).tolist() == [0.75, 0.75, 0.25]


def test_a_normal_that_is_often_negative_is_refused():
    with pytest.raises(InputError, match=r"stations\.1.*1%"):
        studies.load(study([{"distribution": "normal", "mean": 1, "cv": 0.6}]))
