"""A box's corners bound every point in it, as exact lines show."""

from itertools import product

import numpy as np
import pytest

from evaluators import METRICS
from evaluators.model.metrics import FLOW_METRICS, derive
from evaluators.theory.choice import model_of
from studies.problem.objective import search_bounds, with_bounds
from tests import exact_lines, lines
from tuner import Problem, Results, Space, targets
from tuner.protocol import Bounds
from tuner.strategies.race import race
from tuner.strategies.shared.boxes import Boxes

CLASSES = ["two", "breakdowns", "parallel", "hours days", "lots", "sizes", "sizes parallel"]
MOST = 6  # of s and of c


def random_boxes(rng, count):
    top = [MOST + 1, MOST + 1, exact_lines.QUOTES]
    low, high = np.sort(rng.integers(0, top, (2, count, 3)), axis=0)
    high = np.where(rng.random((count, 3)) < 0.3, low, high)
    is_open = rng.random(count) < 0.4
    high[is_open, 1] = low[is_open, 1]
    return np.column_stack([low, high, is_open]).astype(float)


@pytest.mark.parametrize(("by_station", "signs"), [(False, (1, -1)), (True, (1, -1)), (False, ())])
@pytest.mark.parametrize("features", CLASSES)
def test_no_policy_in_a_box_beats_its_bounds(features, by_station, signs):
    rng = np.random.default_rng([by_station, *features.encode()])
    unpriced = exact_lines.solved(features, 0, 2 * MOST)
    line, policies, metrics = exact_lines.priced(*unpriced, rng, by_station)
    model = model_of(line)
    # The metrics of the flow have no trend, and the chain does not give them.
    names = [name for name in METRICS[1:] if name not in FLOW_METRICS]
    limits = tuple(targets.Limit(name, sign, 1) for name in names for sign in signs)
    slack = targets.slack(limits, [metrics[limit.metric] for limit in limits], metrics["profit"])
    scored = Results(metrics["profit"], slack)
    results = with_bounds(model.bounds, limits, policies, scored, metrics, for_boxes=True)

    shape = (2 * MOST + 1, 2 * MOST + 1, exact_lines.QUOTES)
    space = Space.of({name: (0, count - 1) for name, count in zip(model.names, shape, strict=True)})
    geometry = Boxes(Problem(space, (0, 0, 0), False, abs, bounds=search_bounds(model, limits)))
    boxes = random_boxes(rng, 150)
    corners = geometry.corners(boxes).astype(int)
    best, _ = geometry.upper_bounds(boxes, results, np.ravel_multi_index(corners.T, shape).T)

    true = np.column_stack([scored.values, slack[:, 0]]).reshape(*shape, -1)
    bounds = np.column_stack([best.values, best.slack[:, 0]])
    # Where nothing is known of a target, a box gets a slack of 1, which no race rules out.
    bounds[:, 1:][bounds[:, 1:] == 1] = np.inf
    for box, bound in zip(boxes.astype(int), bounds, strict=True):
        ends = box[3:6] + 1 + [0, MOST * box[6], 0]
        inside = true[tuple(map(slice, box[:3], ends))]
        assert (np.nanmax(inside, axis=(0, 1, 2)) <= bound + 1e-6).all(), box


def raced_without_noise(line, limits, space, start):
    """Race on the exact values of one station, so that only a false bound can lose the best."""
    model = model_of(line)
    known = search_bounds(model, limits)
    problem = Problem(space, start, False, lambda best: 0.2, informed=True, bounds=known)
    steps = race(problem, None)
    results = None
    while True:
        try:
            batch = steps.send(results)
        except StopIteration as end:
            return end.value
        points = np.asarray(batch.points)
        rows = np.repeat(exact_lines.one_station(line, points), len(batch.replications), axis=1)
        metrics = derive(line, points, rows)
        profit = metrics["profit"]
        slack = targets.slack(limits, [metrics[limit.metric] for limit in limits], profit)
        scored = Results(profit, slack)
        results = with_bounds(model.bounds, limits, points, scored, metrics, for_boxes=True)


def test_a_target_is_met_best_by_a_stock_too_small_for_the_large_orders():
    demand = {"rate": 4.4, "size": {"values": [1, 60], "weights": [0.991, 0.009]}}
    line = lines.line([10], demand, q=0.8, qlt=0.5, h=4, b=12, d=0)
    space = Space.of({"s": (0, 49), "c": (0, 79), "qlt": (0.5, 0.5)})
    policies = space.grid()
    true = derive(line, policies, exact_lines.one_station(line, policies))
    best = policies[np.where(true["fill_rate"] >= 0.85, true["profit"], -np.inf).argmax()]
    assert best.tolist() == [6, 54, 0.5]
    limits = (targets.Limit("fill_rate", 1, 0.85),)
    for start in ((26, 43, 0.5), (49, 60, 0.5)):
        assert raced_without_noise(line, limits, space, start).point.tolist() == best.tolist()


@pytest.mark.parametrize("seed", range(10))
def test_the_pieces_of_a_box_cover_it(seed):
    def points(boxes):
        ranges = (
            zip(x[:3], [x[3], 40 if x[6] else x[4], x[5]], strict=True) for x in boxes.astype(int)
        )
        return {point for own in ranges for point in product(*(range(a, b + 1) for a, b in own))}

    space, rng = Space.of({"s": (0, 9), "c": (0, 40), "q": (0, 4)}), np.random.default_rng(seed)
    known = Bounds("s", lambda s: -s, "c", ((1, 1, -1), (1, -1, 1)))
    geometry = Boxes(Problem(space, (0, 0, 0), False, abs, bounds=known))
    boxes = geometry.layers(0, 20, 4)
    for _ in range(40):
        assert len(points(boxes)) == space.size
        k = rng.choice(np.flatnonzero(~geometry.are_points(boxes)))
        wide = (boxes[k, 3:6] > boxes[k, :3]) | [False, boxes[k, 6] > 0, False]
        pieces = geometry.split(boxes[k], rng.random(3) * wide, 0.2, blindly=rng.random() < 0.3)
        assert not (pieces == boxes[k]).all(axis=1).any()
        boxes = np.concatenate([np.delete(boxes, k, axis=0), pieces])
