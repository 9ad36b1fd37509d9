"""Laying out a line and a policy as the records that the kernels take, and running a kernel."""

import numpy as np

from evaluators.common import LineError
from evaluators.kernels.events import hours
from evaluators.kernels.events.state import Record, Records
from evaluators.kernels.shop import state
from evaluators.kernels.shop.state import NONE, Plant
from evaluators.model.products import ProductLine
from evaluators.simulation.scenario import Rules, Scenario, Tally, changeover_ticks
from evaluators.simulation.timetable import Timetables


def empty_plant(line: ProductLine, timetables: Timetables, ticks: float) -> Plant:
    """Lay out an idle line with no policy."""
    products = len(line.products)
    matrices = changeover_ticks(line, ticks)
    stations = _stations(line, list(matrices))
    machines = _without_links(state.Machine, int(stations["machines"].sum()))
    machines["station"] = np.repeat(np.arange(len(stations)), stations["machines"])[::-1]
    machines["finish"] = 0
    lengths = np.array([len(route) for route in line.routes])
    boards = state.Board.zeros(products)
    boards["head"] = NONE
    boards["steps"] = lengths
    boards["first_step"] = np.cumsum(lengths) - lengths
    steps = state.Step.zeros(int(lengths.sum()))
    steps["station"] = np.concatenate(line.routes)
    steps["product"] = np.repeat(np.arange(products), lengths)
    steps["position"] = np.arange(len(steps)) - np.repeat(boards["first_step"], lengths)
    return Plant(
        steps=steps,
        stations=stations,
        machines=machines,
        boards=boards,
        stocks=_without_links(state.Stock, products),
        changeover_ticks=np.array(list(matrices.values()), float).reshape(-1, products, products),
        calendar=hours.calendar_of(timetables),
    )


def _stations(line: ProductLine, with_changeover: list[int]) -> Records:
    stations = state.StationState.zeros(len(line.stations))
    for link in ("buffer", "matrix", "head", "first_blocked"):
        stations[link] = NONE
    stations["machines"] = [station.machines for station in line.stations]
    stations["first_machine"] = stations["machines"].sum() - np.cumsum(stations["machines"])
    stations["matrix"][with_changeover] = np.arange(len(with_changeover))
    for index, station in enumerate(line.stations):
        if station.buffer is not None:
            stations["buffer"][index] = station.buffer
    return stations


def _without_links(kind: type[Record], count: int) -> Records:
    """Records in which every field is `NONE`."""
    records = kind.zeros(count)
    records["words"] = NONE
    return records


def _under(empty: Plant, rules: Rules) -> Plant:
    """A copy of an idle line, with a policy and full stocks."""
    boards = _copy(empty.boards)
    boards["lot"] = rules.lot
    boards["threshold"] = rules.first_lot
    stocks = _copy(empty.stocks)
    stocks["net"] = rules.s
    stocks["c"] = rules.c
    stocks["willing"] = rules.willing
    stocks["qlt"] = rules.qlt
    stations = _copy(empty.stations)
    return empty._replace(
        stations=stations, machines=_copy(empty.machines), boards=boards, stocks=stocks
    )


def _copy(records: Records) -> Records:
    """NumPy copies records field by field, which is far slower than copying their bytes."""
    return records.view(np.int64).copy().view(records.dtype)


def by_recursion(
    line: ProductLine, empty: Plant, policies: list[Rules], scenario: Scenario
) -> list[Tally]:
    """Play a scenario under each policy, on a line that keeps its parts in order."""
    from evaluators.kernels.shop import recursion

    # The recursion looks back over s + c items, or over s and an order of at most s + c.
    reach = np.max([2 * rules.s + rules.c for rules in policies], axis=0)
    needed = np.minimum(reach, np.diff(scenario.first_parts))
    lengths = np.array([1 << items.bit_length() for items in needed.tolist()], np.int64)
    starts = np.cumsum(lengths) - lengths
    parts, finishes = np.empty((2, lengths.sum()), np.int64)
    tallies = []
    for rules in policies:
        sales = recursion.Sales(parts, finishes, starts, lengths - 1, sold=np.zeros_like(starts))
        tallies.append(Tally.empty(line))
        recursion.play(_under(empty, rules), sales, scenario, tallies[-1])
    return tallies


def by_events(
    line: ProductLine, empty: Plant, policies: list[Rules], scenario: Scenario
) -> list[Tally]:
    """Play a scenario under each policy, on any line."""
    from evaluators.kernels.shop import loop

    most_owed = max(int((rules.s + rules.c).sum()) for rules in policies)
    workspace = _workspace(empty, scenario, jobs=min(most_owed, len(scenario.fates)) + 1)
    tallies = []
    for rules in policies:
        workspace.pools["head"] = NONE
        workspace.pools["unused"] = 0
        plant = _under(empty, rules)
        tallies.append(Tally.empty(line))
        loop.play(state.Shop(plant, workspace, scenario, tallies[-1]))
        _check_all_left(line, plant)
    return tallies


def _workspace(plant: Plant, scenario: Scenario, jobs: int) -> state.Workspace:
    """Room for so many jobs, each perhaps a lot. Memory that is never written costs nothing."""
    longest_route = int(plant.boards["steps"].max())
    return state.Workspace(
        jobs=np.empty(jobs, state.Job.dtype),
        lots=np.empty(jobs, state.Lot.dtype),
        pools=state.Pool.zeros(2),
        visits=np.empty(jobs * longest_route, state.Visit.dtype),
        longest_route=longest_route,
        orders=np.empty(len(scenario.customers.arrival), state.Order.dtype),
        agenda=state.Due.zeros(len(plant.machines) + 2),
        # Each machine can be freed once in a move, and then starts work.
        unsettled=np.zeros(longest_route + 2 * len(plant.machines) + 2, np.int64),
    )


def _check_all_left(line: ProductLine, plant: Plant) -> None:
    """A line that can deadlock is refused beforehand, so this only guards that test."""
    stuck = np.unique(plant.machines["station"][plant.machines["job"] != NONE])
    if len(stuck):
        names = ", ".join(line.stations[index].name for index in stuck)
        raise LineError(f"the line deadlocked at {names}")
