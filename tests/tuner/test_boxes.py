"""A box's corners bound every point in it, as exact lines show."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

import studies
from benchmarks.guarantee import random_study
from evaluators import METRICS, Analytic
from evaluators.model.metrics import DEFINED
from evaluators.theory import bounds
from tuner import Problem, Space
from tuner.protocol import Bounds
from tuner.strategies.shared.boxes import Boxes

SHAPE = (30, 14, 5)


@pytest.mark.parametrize("seed", range(25))
def test_each_metric_and_term_moves_as_the_boxes_assume(seed):
    source = random_study(seed)
    if seed % 2:
        source["stations"][0]["holding_cost"] = source["economics"]["holding_cost"] * (seed % 4) / 2
    line = studies.load(source).line
    policies, exact = np.indices(SHAPE).reshape(3, -1).T * [1, 1, 0.5], Analytic(line)
    metrics = exact.metrics(policies, exact.measure(policies, 0)[:, None])
    terms = bounds.terms(line, metrics)
    ceilings = np.array([bounds.ceiling(line, s) for s in policies[:, 0]])
    assert sum(terms.values())[:, 0] + ceilings == approx(metrics["profit"][:, 0])
    every = [(name, DEFINED[name].trend, metrics[name]) for name in METRICS]
    (_, sales), (trend, waiting), *others = terms.items()
    every += [("term", *pair) for pair in others]
    every += [("waiting", trend._replace(s=0), waiting), ("both", (1, 0, 0), sales + waiting)]
    for (name, trend, values), axis in product(every, range(3)):
        assert (trend[axis] * np.diff(values.reshape(SHAPE), axis=axis)).min() > -1e-7, (name, axis)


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
