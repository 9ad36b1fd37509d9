"""The default for a noisy black box, and the problems that it is measured on."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import approx_fprime
from scipy.stats import binomtest

import tuner
from benchmarks.optuna_alone import excess, outputs_of
from tuner.blackbox import literature
from tuner.blackbox.literature import SUITE, independent_rng
from tuner.blackbox.problem import BlackBoxProblem
from tuner.settings import Settings
from tuner.strategies.surrogate import BayesianOptimizer
from tuner.strategies.surrogate.gaussian_process import Embedded, GaussianProcess, TrustRegion


@pytest.mark.parametrize("name", SUITE)
def test_a_problems_simulation_mean_and_optimum_agree(name):
    box = SUITE[name]
    posed, true = BlackBoxProblem(box, Settings(), False), outputs_of(box.expected(**box.optimum))
    rows = [
        outputs_of(box.function(**box.optimum, rng=np.random.default_rng(k))) for k in range(400)
    ]
    for key, mean in true.items():
        values = np.array([row[key] for row in rows])
        # A throughput is 50 over a time, so it is that time's mean which is known.
        seen = 1 / (1 / values).mean() if name == "flow-line" else values.mean()
        assert seen == approx(mean, abs=4 * values.std() / 20 + 1e-9)
    space = posed.space.fine
    own = [box.optimum[x] for x in space.names]
    near = space.at(space.index(own) + space.directions())
    assert abs(space.coordinates(np.array([own])) - 0.5).max() > 0.15
    for point in np.vstack([near[space.allows(near)], space.spread(np.random.default_rng(0), 200)]):
        other = outputs_of(box.expected(**space.named(point)))
        assert excess(box, other) > 0 or posed.sign * (true["value"] - other["value"]) >= -1e-9


def test_the_published_optima():
    assert literature.inventory_cost(20, 53) == approx(111.1265, abs=1e-4)
    assert literature.flow_line_throughput(6, 7, 7, 12) == approx(5.776, abs=1e-3)
    assert literature.flow_line_throughput(7, 7, 6, 8) == approx(5.776, abs=1e-3)


def test_the_gradient_of_the_likelihood():
    rng = np.random.default_rng(0)
    shares = np.column_stack([rng.integers(3, size=30) / 2, rng.random((30, 2))])
    shares[-3:] = shares[:3]
    frame = TrustRegion(np.zeros(3), np.ones(3), np.array([3, 0, 0]), np.array([[1, 0.3], [0, 1]]))
    first, y = np.arange(30.0) // 6, rng.normal(size=30)
    process = GaussianProcess(Embedded(frame, shares), y, abs(y), first, first + 2, None, 0)
    theta = process.theta + rng.normal(size=len(process.theta))
    numerical = approx_fprime(theta, lambda x: process._negative_log_posterior(x)[0], 1e-6)
    assert process._negative_log_posterior(theta)[1] == approx(numerical, abs=1e-4)


def regret(box, budget, seed=0, **options):
    call, rules = getattr(tuner, box.direction), {"where": box.where, "targets": box.targets}
    best = call(box.function, box.space, budget=budget, seed=seed, **rules, **options)
    values = [outputs_of(box.expected(**x))["value"] for x in (best.point, box.optimum)]
    return abs(values[0] - values[1])


def test_it_leaves_a_local_peak():
    # The four highest of the 25 peaks are within 0.17, and the one at the start is 0.59 lower.
    assert regret(SUITE["multimodal"], 300, start=(50, 50)) < 0.17


def test_a_noisy_real_is_refined_between_the_steps():
    def hill(x, rng):
        return -((x - 37.3) ** 2) + independent_rng(rng, x).normal()

    assert tuner.maximize(hill, {"x": (0.0, 1000.0)}, budget=150).point["x"] == approx(
        37.3, abs=0.5
    )


def test_it_seeks_the_best_mean_and_not_the_best_median():
    def cost(s, rng):
        return s + 100 * (independent_rng(rng, s).random() < 0.4 * (1 - s / 20) ** 2)

    # The mean is least at s = 15 and is 22.5 higher at 0, where the median is least.
    assert tuner.minimize(cost, {"s": (0.0, 20.0)}, budget=400, strategy="surrogate").point["s"] > 9


def test_ten_variables():
    box = literature.formula("", lambda x: x @ x, [(-4.0, 16.0)] * 10, [0.0] * 10, "minimize", sd=5)
    assert regret(box, 300) < 5  # the middle has 360


def test_the_bound_holds_where_a_race_is_affordable():
    def hill(x, rng):
        return -0.02 * (x - 13) ** 2 + independent_rng(rng, x).normal()

    runs = [tuner.maximize(hill, {"x": (0, 19)}, budget=280, seed=seed) for seed in range(20)]
    assert sum(0.02 * (best.point["x"] - 13) ** 2 > best.within for best in runs) <= 1
    assert max(best.spent for best in runs) <= 280
    assert tuner.maximize(hill, {"x": (0, 999)}, budget=40).within is None


def test_an_exact_valley_is_followed():
    box = SUITE["rosenbrock"]
    best, climbed = (
        tuner.minimize(box.expected, box.space, budget=600, strategy=x) for x in ("auto", "local")
    )
    assert best.value < climbed.value


def test_the_models_turn_along_a_diagonal_valley():
    def valley(x, y):
        return 1e4 * (x - y - 0.3) ** 2 + (x + y - 1.3) ** 2

    space = dict.fromkeys("xy", (-2.0, 2.0))
    runs = [
        tuner.minimize(valley, space, strategy="surrogate", budget=120, seed=seed)
        for seed in range(3)
    ]
    # Models that keep to the axes of the space stall near 1, and those that turn reach about 1e-5.
    assert np.median([best.value for best in runs]) < 0.01


def test_the_bound_covers_a_poor_point_that_the_models_prefer(monkeypatch):
    def misled(hunt, budget):
        yield from ()
        return tuner.Recommendation([1.0])

    def peak(x, rng):
        return -abs(x) + 0.02 * independent_rng(rng, x).normal()

    monkeypatch.setattr(BayesianOptimizer, "run", misled)
    runs = [tuner.maximize(peak, {"x": (0.0, 4.0)}, budget=800, seed=seed) for seed in range(12)]
    assert all(best.point == {"x": 1.0} for best in runs)
    # The loss is 1. Without the check no bound would cover it, and without its margin about half.
    assert sum(best.within < 1 for best in runs) <= 1
    assert max(best.within for best in runs) < 1.1


def test_an_event_that_was_never_seen_keeps_its_exact_interval():
    def model(x, rng):
        return {"value": -x, "late": rng.random() < 0.5 * x}

    best = tuner.maximize(model, {"x": (0, 1)}, budget=60, targets={"late": {"max": 0.001}})
    result = best.to_dict()
    highest = binomtest(0, result["replications"]).proportion_ci(0.95, "exact").high
    assert result["outputs"]["late"] == {"mean": 0, "half_width": approx(highest)}
    assert best.targets == {"late": "too_close"}


def test_rspline_finds_the_lattice_optimum_of_a_convex_function():
    def bowl(x, y, z, rng):
        return (x - 70) ** 2 + 2 * (y - 11) ** 2 + (z - 40) ** 2 + 0.5 * x * rng.normal() / 70

    best = tuner.minimize(bowl, dict.fromkeys("xyz", (0, 999)), strategy="rspline", budget=1500)
    assert best.point == {"x": 70, "y": 11, "z": 40}
