"""Finite buffers, with blocking after service.

A finished part joins the next station's queue at once, but keeps its machine until it gets a
waiting place there or begins work. Waiting places go to blocked parts in the order in which they
finished. Raw material takes no place.
"""

from evaluators.kernels.events.state import unsigned
from evaluators.kernels.shop.state import NONE, Job, Shop, StationState
from evaluators.simulation.caching import inlined


@inlined
def block(shop: Shop, station: StationState, job: Job, machine: int) -> None:
    """Keep a finished job on its machine, behind any others that wait for room at this station."""
    machines = shop.plant.machines
    job.blocks = machine
    machines[unsigned(machine)].next_blocked = NONE
    if station.first_blocked == NONE:
        station.first_blocked = machine
        return
    last = station.first_blocked
    while machines[unsigned(last)].next_blocked != NONE:
        last = machines[unsigned(last)].next_blocked
    machines[unsigned(last)].next_blocked = machine


@inlined
def admit(shop: Shop, station: StationState) -> int:
    """Give a free slot to the first blocked job. Return the machine that it frees, or `NONE`."""
    if station.first_blocked == NONE or station.buffered >= station.buffer:
        return NONE
    job: Job = shop.work.jobs[unsigned(shop.plant.machines[unsigned(station.first_blocked)].job)]
    job.buffered = True
    station.buffered += 1
    return _unblock(shop, station, job)


@inlined
def begin(shop: Shop, station: StationState, job: Job) -> int:
    """Take a job that begins work from where it waited. Return the machine it frees, or `NONE`."""
    if job.buffered:
        job.buffered = False
        station.buffered -= 1
    if job.blocks == NONE:
        return NONE
    return _unblock(shop, station, job)


@inlined
def _unblock(shop: Shop, station: StationState, job: Job) -> int:
    """Take a job's machine out of the station's list of blocked machines, and return it."""
    machines = shop.plant.machines
    machine = job.blocks
    job.blocks = NONE
    following = machines[unsigned(machine)].next_blocked
    if station.first_blocked == machine:
        station.first_blocked = following
        return machine
    before = station.first_blocked
    while machines[unsigned(before)].next_blocked != machine:
        before = machines[unsigned(before)].next_blocked
    machines[unsigned(before)].next_blocked = following
    return machine
