"""The exact Markov chain of a small exponential line, as an oracle for the simulators.

It imports nothing from the project, so that it cannot share a mistake with it. States are grouped
in levels by the number n of parts in the line. Stock is then s - n, and the backlog n - s.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, gmres, matrix_power, splu
from scipy.stats import poisson

# Above this many states, iterating is quicker than factorizing.
DIRECT_LIMIT = 700


class Station(NamedTuple):
    """A station of identical exponential machines.

    `buffer` is the number of parts that can wait in front of it, or None for no limit. `scrap` and
    `rework` are probabilities. With an `uptime` of None, the machines never fail.
    """

    rate: float  # of one attempt on one machine
    machines: int = 1
    buffer: int | None = None
    scrap: float = 0
    rework: float = 0
    uptime: float | None = None  # each machine's mean time at work between failures
    repair: float = 0  # a mean


class Solution(NamedTuple):
    """The exact long-run averages of one policy.

    `metrics` holds those of the whole line by name, and each tuple has an entry for each station.
    """

    metrics: dict[str, float]
    parts: tuple[float, ...]  # a blocked part counts at the station that it blocks
    utilization: tuple[float, ...]  # the share of a machine's time at work or in repair
    blocked: tuple[float, ...]  # the share of a machine's time
    scrapped: tuple[float, ...]  # parts per unit of time
    refused: float  # customers per unit of time who would wait, but do not fit into c
    refused_items: float


class _Load(NamedTuple):
    """The parts at a station: all of them, those on a broken machine, and those that block one."""

    parts: int = 0
    down: int = 0
    blocked: int = 0


Array = NDArray[np.float64]
Matrix = sparse.csr_array
Line = tuple[Station, ...]
State = tuple[_Load, ...]
Streams = tuple[tuple[int, float], ...]  # each order size, with its rate of customers


class _Level(NamedTuple):
    number: dict[State, int]
    inside: Matrix  # rates within the level
    finish: Matrix  # rates to the level below
    release: Matrix  # where one more part takes each state of the level below


class _Space(NamedTuple):
    edges: list[int]  # where each level starts, and the last one ends
    level: NDArray[np.int64]
    loads: Array  # parts, down and blocked, by state and station
    inside: Matrix
    finish: Matrix
    release: dict[int, Matrix]  # by order size, with an empty row where the order does not fit


def solve(
    stations: Sequence[Station],
    demand: float,
    sizes: Mapping[int, float],
    q: float,
    qlt: float,
    s: int,
    c: int,
) -> Solution:
    """The long-run averages of a policy. Policies with the same s + c share most of the work."""
    line, most = tuple(stations), s + c
    _check(line, demand, sizes, q, qlt, s, c)
    total = sum(sizes.values())
    streams = tuple((k, demand * weight / total) for k, weight in sorted(sizes.items()) if weight)
    space = _space(line, tuple(k for k, _ in streams), most)
    n = space.level

    moves = space.inside + space.finish
    for k, rate in streams:
        moves += sparse.diags_array(rate * np.where(n + k <= s, 1.0, q)) @ space.release[k]
    chance = _stationary(moves)

    from_stock = throughput = refused = refused_items = 0.0
    ordering = np.zeros(len(n))  # the rate of orders that wait, by the state just after them
    for k, rate in streams:
        at_once = rate * chance[n + k <= s].sum()
        waiting = (rate * q * chance * (n + k > s)) @ space.release[k]
        no_room = rate * q * chance[n + k > most].sum()
        from_stock += at_once
        ordering += waiting
        throughput += k * (at_once + waiting.sum())
        refused += no_room
        refused_items += k * no_room

    orders, late_rate, mean_wait = ordering.sum(), 0.0, 0.0
    if orders:
        # The newest order is last in the backlog, so it waits for all of it to be made.
        late, wait = _waits(line, tuple((k, q * rate) for k, rate in streams), qlt, most)
        ahead = np.arange(len(n)), np.maximum(n - s, 0)
        late_rate = float(ordering @ late[ahead])
        mean_wait = float(ordering @ wait[ahead] / orders)

    parts, down, blocked = chance @ space.loads
    machines = np.array([at.machines for at in line])
    busy = chance @ np.minimum(space.loads[0], machines) - blocked
    scrapped = (busy - down) * [at.rate * (1 - at.rework) * at.scrap for at in line]
    sales, backlog = from_stock + orders, chance @ np.maximum(n - s, 0)
    metrics = {
        "throughput": throughput,
        "backlog": backlog,
        "inventory": s + backlog,
        "late_rate": late_rate,
        "wip": chance @ n,
        "finished_stock": chance @ np.maximum(s - n, 0),
        "fill_rate": from_stock / demand,
        "served_share": sales / demand,
        "on_time": 1 - late_rate / sales if sales else 1,
        "orders_on_time": 1 - late_rate / orders if orders else 1,
        "mean_wait": mean_wait,
        "scrap_rate": scrapped.sum(),
    }
    return Solution(
        metrics={name: float(value) for name, value in metrics.items()},
        parts=tuple(parts.tolist()),
        utilization=tuple((busy / machines).tolist()),
        blocked=tuple((blocked / machines).tolist()),
        scrapped=tuple(scrapped.tolist()),
        refused=float(refused),
        refused_items=float(refused_items),
    )


def _check(
    line: Line, demand: float, sizes: Mapping[int, float], q: float, qlt: float, s: int, c: int
) -> None:
    if not line or line[0].buffer is not None:
        raise ValueError("a line needs a first station, with no buffer")
    for at in line:
        if not (
            at.rate > 0
            and at.machines >= 1
            and (at.buffer is None or at.buffer >= 0)
            and 0 <= at.scrap < 1
            and 0 <= at.rework < 1
            and (at.uptime is None or at.uptime > 0)
            and at.repair >= 0
        ):
            raise ValueError(f"{at} has a value out of range")
    if not any(sizes.values()) or min(sizes) < 1 or min(sizes.values()) < 0:
        raise ValueError("sizes must be at least 1, with weights not negative and not all 0")
    if not (demand > 0 and 0 <= q <= 1 and min(qlt, s, c) >= 0):
        raise ValueError("demand must be positive, q from 0 to 1, and qlt, s and c not negative")


def _changed(state: State, i: int, parts: int = 0, down: int = 0, blocked: int = 0) -> State:
    old = state[i]
    new = _Load(old.parts + parts, old.down + down, old.blocked + blocked)
    return (*state[:i], new, *state[i + 1 :])


def _unblocked(line: Line, state: State) -> State:
    """Move on the finished parts that have room, from the end, as each makes room behind it."""
    for i in range(len(line) - 1, 0, -1):
        buffer = line[i].buffer
        if state[i - 1].blocked and (buffer is None or state[i].parts < line[i].machines + buffer):
            state = _changed(_changed(state, i - 1, parts=-1, blocked=-1), i, parts=1)
    return state


def _events(line: Line, state: State) -> Iterator[tuple[State, float, bool]]:
    """What the machines can do next: the new state, the rate, and whether an item is made."""
    for i, (at, load) in enumerate(zip(line, state, strict=True)):
        if load.down:
            yield _changed(state, i, down=-1), load.down / at.repair, False
        working = min(load.parts, at.machines) - load.down - load.blocked
        if not working:
            continue
        if at.uptime and at.repair:
            yield _changed(state, i, down=1), working / at.uptime, False
        # A geometric number of exponential attempts takes an exponential time.
        rate = working * at.rate * (1 - at.rework)
        gone = _changed(state, i, parts=-1)
        if at.scrap:
            yield _unblocked(line, _changed(gone, 0, parts=1)), rate * at.scrap, False
        last = i == len(line) - 1
        done = gone if last else _changed(state, i, blocked=1)
        yield _unblocked(line, done), rate * (1 - at.scrap), last


def _matrix(entries: Sequence[tuple[int, int, float]], height: int, width: int) -> Matrix:
    rows, columns, values = np.reshape(entries, (-1, 3)).T
    places = rows.astype(np.int32), columns.astype(np.int32)
    return Matrix((values.astype(float), places), shape=(height, width))


@lru_cache(maxsize=256)
def _level(line: Line, n: int) -> _Level:
    if n == 0:
        return _Level({(_Load(),) * len(line): 0}, Matrix((1, 1)), Matrix((1, 0)), Matrix((0, 1)))
    below = _level(line, n - 1).number
    released = [_changed(state, 0, parts=1) for state in below]
    events: dict[State, list[tuple[State, float, bool]]] = {}
    unseen = list(released)
    while unseen:
        if (state := unseen.pop()) not in events:
            events[state] = list(_events(line, state))
            unseen += [after for after, _, made in events[state] if not made]

    # In this order parts only move to later states, which is what makes a sweep effective.
    def progress(state: State) -> list[tuple[int, int, int]]:
        return [(-load.parts, load.blocked, load.down) for load in state]

    number = {state: k for k, state in enumerate(sorted(events, key=progress))}
    inside, finish = [], []
    for state, k in number.items():
        for after, rate, made in events[state]:
            if made:
                finish.append((k, below[after], rate))
            elif after != state:
                inside.append((k, number[after], rate))
    release = [(k, number[state], 1.0) for k, state in enumerate(released)]
    return _Level(
        number,
        _matrix(inside, len(number), len(number)),
        _matrix(finish, len(number), len(below)),
        _matrix(release, len(below), len(number)),
    )


@lru_cache(maxsize=64)
def _space(line: Line, sizes: tuple[int, ...], most: int) -> _Space:
    levels = [_level(line, n) for n in range(most + 1)]
    counts = [len(level.number) for level in levels]
    size = sum(counts)

    def joined(blocks: list[Matrix]) -> Matrix:
        # Level 0 has no level below it, and its empty blocks push the rest off the diagonal.
        matrix = sparse.block_diag(blocks, format="coo")
        return Matrix((matrix.data, (matrix.row, matrix.col)), shape=(size, size))

    one = joined([level.release for level in levels])
    loads = np.array([state for level in levels for state in level.number], dtype=float)
    return _Space(
        edges=[0, *np.cumsum(counts).tolist()],
        level=np.repeat(np.arange(most + 1), counts),
        loads=np.ascontiguousarray(loads.transpose(2, 0, 1)),
        inside=joined([level.inside for level in levels]),
        finish=joined([level.finish for level in levels]),
        release={k: Matrix(matrix_power(one, k)) for k in sizes},
    )


def _factorized(matrix: Matrix) -> SuperLU[np.float64]:
    # The diagonals dominate, so pivoting would only add fill and lose the small chances.
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)


def _stationary(moves: Matrix) -> Array:
    """The chance of each state. Small ones keep their digits, for the waits of rare orders."""
    leaving = moves.sum(axis=1)
    chance = np.zeros(len(leaving))
    chance[0] = 1
    if not leaving[0]:  # nobody ever buys
        return chance
    if len(leaving) > DIRECT_LIMIT and (found := _iterated(moves, leaving, chance)) is not None:
        return found
    # Inverse iteration, since fixing one state's chance fails when that state is very rare.
    factors = _factorized(Matrix(sparse.diags_array(leaving * (1 + 1e-13)) - moves.T))
    for _ in range(4):
        chance = factors.solve(leaving * chance)
        chance /= chance.sum()
    return chance


def _iterated(moves: Matrix, leaving: Array, empty: Array) -> Array | None:
    """Gauss-Seidel sweeps sped up by GMRES, or None if they do not balance every state."""
    forward = sparse.diags_array(leaving) - sparse.triu(moves).T
    factors = splu(forward.tocsc(), "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    backward = sparse.tril(moves).T.tocsr()

    def sweep(chance: Array) -> Array:
        return factors.solve(backward @ chance)

    def refined(guess: Array) -> Array:
        # The unknowns are ratios to the guess, so that rare states count as much as common ones.
        scale = np.where(guess > 0, guess, 1)
        ones = guess / scale

        def error(ratio: Array) -> Array:
            return ratio - sweep(ratio * guess) / scale + ones * (guess @ ratio)

        system = LinearOperator(moves.shape, matvec=error, dtype=np.float64)
        ratio, _ = gmres(system, ones, ones, rtol=1e-13, restart=80, maxiter=1)
        return np.abs(ratio * guess)

    chance = factors.solve(empty)
    for _ in range(8):
        for _ in range(20):
            chance = sweep(chance)
        chance = refined(chance / chance.sum())
        if np.allclose(chance @ moves, chance * leaving, rtol=1e-10, atol=0):
            return chance / float(chance.sum())
    return None


@lru_cache(maxsize=32)
def _waits(line: Line, streams: Streams, qlt: float, most: int) -> tuple[Array, Array]:
    """By state and r, the chance that r more items take longer than qlt, and their mean time.

    Later orders keep coming, since their parts can overtake. While an order waits there is no
    stock, so they come at the rates of the patient customers, whatever s is.
    """
    space = _space(line, tuple(k for k, _ in streams), most)
    others = space.inside
    for k, rate in streams:
        others = others + rate * space.release[k]
    leaving = others.sum(axis=1) + space.finish.sum(axis=1)
    remaining = Matrix(sparse.diags_array(leaving) - others)

    # Uniformization: a mixture of chances, in which nothing cancels.
    pace = leaving.max()
    stay, made = Matrix(sparse.diags_array(pace - leaving) + others) / pace, space.finish / pace
    waiting = np.ones((len(leaving), most + 1))
    waiting[:, 0] = 0
    late = np.zeros_like(waiting)
    steps = np.arange(int(pace * qlt + 8 * np.sqrt(pace * qlt)) + 12)
    for weight in poisson.pmf(steps, pace * qlt):
        late += weight * waiting
        fewer, waiting = made @ waiting, stay @ waiting
        waiting[:, 1:] += fewer[:, :-1]

    # Until an item is made the level cannot fall, so each level needs only those above it.
    spans = [slice(*ends) for ends in pairwise(space.edges)][1:]
    blocks = [(span, remaining[span], _factorized(remaining[span, span])) for span in spans]
    wait = np.zeros((most + 1, len(leaving)))
    for r in range(1, most + 1):
        known = 1 + space.finish @ wait[r - 1]
        for span, rows, factors in reversed(blocks[r - 1 :]):
            wait[r, span] = factors.solve(known[span] - rows @ wait[r])
    return late, wait.T
