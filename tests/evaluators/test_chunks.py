"""A chunk is what plugins are given, so all that a named tuple allows must keep working."""

import pickle

import pytest
from lines import line

from evaluators import Chunk
from evaluators.simulation.streams import Streams

FIVE = ("first", "measured", "gaps", "reluctance", "work")


def drawn(**demand):
    own = line([{"rate": 9, "scrap": demand.pop("scrap", 0)}, 9], {"rate": 1, **demand})
    return next(Streams(own, 1e6, 0, 0).chunks(0, 50))


@pytest.mark.parametrize(
    ("features", "names"), [({}, FIVE), ({"size": 3, "scrap": 0.3}, (*FIVE, "sizes", "fates"))]
)
def test_a_chunk_is_a_named_tuple(features, names):
    chunk = drawn(**features)
    assert type(chunk) is Chunk
    assert chunk._fields == tuple(chunk._asdict()) == names
    assert all(value is getattr(chunk, name) for name, value in zip(names, chunk, strict=True))
    assert chunk[4] is chunk.work
    for copy in (Chunk(*chunk), chunk._make(chunk), pickle.loads(pickle.dumps(chunk))):
        assert repr(copy) == repr(chunk)
    slower = chunk._replace(work=2 * chunk.work)
    assert slower.work.sum() == 2 * chunk.work.sum()
    assert slower.sizes.tolist() == chunk.sizes.tolist()
    assert slower.fates.tolist() == chunk.fates.tolist()


def test_sizes_and_fates_account_for_every_part():
    plain = drawn()
    assert plain.sizes.tolist() == [1] * 50
    assert plain.fates.tolist() == [-1] * 50
    assert plain.item_count == 50
    plant = drawn(size=3, scrap=0.3)
    assert plant.item_count == (plant.fates == -1).sum() == 150
    assert len(plant.fates) == plant.work.shape[1] > 150
    assert plant._replace(sizes=plant.sizes - 1).item_count == 100


def test_sizes_without_fates_are_refused():
    chunk = drawn()
    with pytest.raises(TypeError, match="both"):
        chunk._replace(sizes=chunk.sizes)
