"""Leaving out the stretches in which no policy runs out of stock, for lines without overtaking.

From one customer who finds the line empty to the next is a regenerative cycle. Every policy's
line is then empty too, since it holds some of the same parts. In a quiet cycle, which never needs
the least of their base stocks, they all do the same. So that is tallied once, and only the other
cycles, the loud ones, are played.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.simulation.caching import kernel
from evaluators.simulation.streams import Chunk
from evaluators.simulation.tally import AT_STATION, FROM_STOCK, WORKED

index = np.uint64  # unsigned, which spares Numba's test for negative ones


def eventful(
    chunks: Iterable[Chunk], s: int, bottleneck: int, quiet: list[Array]
) -> Iterator[Chunk]:
    """The chunks without their quiet cycles, whose tallies are added to `quiet`.

    As in the kernel, a station's column has the time from a part's release until it leaves there.
    """
    held: Chunk | None = None  # the start of a cycle that is quiet so far
    left = np.zeros(0)
    lag = 0.0
    loud = True  # the cycle under way, as far as is known
    for chunk in chunks:
        if held:
            chunk = _joined(held, chunk)
        if not len(left):
            left = np.zeros(len(chunk.work))
        kept = np.empty(len(chunk.gaps), np.int64)
        done = np.empty(len(chunk.gaps))
        gaps = np.empty(len(chunk.gaps))
        sums = np.zeros((2, AT_STATION + len(left) + 1))
        count, rest, lag, loud = _sift(
            chunk.gaps,
            chunk.work,
            bottleneck,
            s,
            chunk.measured,
            loud,
            lag,
            left,
            done,
            kept,
            gaps,
            sums,
        )
        quiet.append(sums[0])
        if count == len(kept) and gaps[0] == chunk.gaps[0]:
            yield chunk
        elif count:
            some = kept[:count]
            yield Chunk(
                0, True, gaps[:count], chunk.reluctance[some], chunk.work.take(some, axis=1)
            )
        held = None
        if rest < len(kept):
            held = Chunk(0, True, chunk.gaps[rest:], chunk.reluctance[rest:], chunk.work[:, rest:])
    if held:
        yield held._replace(gaps=np.append(held.gaps[0] + lag, held.gaps[1:]))


def _joined(earlier: Chunk, later: Chunk) -> Chunk:
    """The customers of two chunks as one measured chunk."""
    return Chunk(
        first=earlier.first,
        measured=True,
        gaps=np.concatenate([earlier.gaps, later.gaps]),
        reluctance=np.concatenate([earlier.reluctance, later.reluctance]),
        work=np.concatenate([earlier.work, later.work], axis=1),
    )


@kernel
def _sift(
    gaps: Array,
    work: Array,
    bottleneck: int,
    s: int,
    measured: bool,
    loud: bool,
    lag: float,
    left: Array,
    done: Array,
    kept: NDArray[np.int64],
    new_gaps: Array,
    sums: Array,
) -> tuple[int, int, float, bool]:
    """How many customers are kept, where the undecided rest begins, the time since the last one
    kept, and whether the last cycle is loud. `left` is when each station is free, from now on.
    """
    total, cycle, last = sums[0], sums[1], index(len(left) - 1)
    count, start, now, before = 0, 0, 0.0, 0.0
    for j in range(len(gaps) + 1):
        ends = j < len(gaps) and measured and left[last] <= now + gaps[index(j)]
        if ends or (j == len(gaps) and loud):
            if loud:
                for i in range(start, j):
                    kept[count], new_gaps[count], lag = i, gaps[i] + lag, 0.0
                    count += 1
            else:
                cycle[FROM_STOCK], lag = j - start, lag + now - before
            for column in range(len(cycle)):
                total[column] += 0 if loud else cycle[column]
                cycle[column] = 0
            start, before, loud = j, now, not ends
        if j == len(gaps):
            break
        now += gaps[index(j)]
        if j - s >= start and done[index(j - s)] > now:
            loud = True
        finish = now
        for k in range(len(left)):
            finish = max(finish, left[index(k)]) + work[index(k), index(j)]
            left[index(k)] = finish
            cycle[index(AT_STATION + k)] += finish - now
        done[index(j)] = finish
        cycle[WORKED] += work[index(bottleneck), index(j)]
    for k in range(len(left)):
        left[k] = left[k] - now if loud else 0  # an undecided cycle is sifted again from its start
    return count, start, lag, loud
