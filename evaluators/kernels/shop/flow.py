"""A part's way along its route. This is where the features meet.

A visit to a station has four stages, and a feature acts at one or more of them:

enter       the part joins the queue
start       it takes a machine, and its finish is put on the agenda
finish      its work ends, and it goes to its next station, to the stock or to scrap
leave       it frees its machine: at once, or when the next station has room

An event first changes the queues. `settle` then moves all that can move at that instant.
"""

from evaluators.kernels.events import hours
from evaluators.kernels.events.state import unsigned
from evaluators.kernels.shop import agenda, blocking, board, changeovers, lists, stock
from evaluators.kernels.shop.state import NONE, Board, Job, Machine, Shop, StationState, Step
from evaluators.simulation.caching import inlined, subroutine
from evaluators.simulation.streams import GOOD


@inlined
def order(shop: Shop, customer: int, now: int) -> int:
    """Post a card for each item that a customer has bought, and release a lot if one is due.

    Return the station that got the lot, or `NONE`.
    """
    customers = shop.scenario.customers
    product = customers.product[unsigned(customer)]
    own: Board = shop.plant.boards[unsigned(product)]
    board.count_cards(own, product, shop.scenario.window, shop.tally, now)
    part = customers.first_part[unsigned(customer)]
    for _ in range(customers.size[unsigned(customer)]):
        board.post(shop, own, part)
        while shop.scenario.fates[unsigned(part)] != GOOD:  # the item's replacements come next
            part += 1
        part += 1
    if own.cards < own.threshold:
        return NONE
    _release(shop, own, product, now)
    first_station: int = shop.plant.steps[unsigned(own.first_step)].station
    return first_station


@subroutine
def _release(shop: Shop, own: Board, product: int, now: int) -> None:
    """Send all the cards of a board to the first station of their route, as one lot."""
    lot = board.form_lot(shop, own, product, now)
    changeovers.announce(shop, own, lot)
    station = shop.plant.stations[unsigned(shop.plant.steps[unsigned(own.first_step)].station)]
    while own.head != NONE:
        number = lists.pop(own, shop.work.jobs)
        job: Job = shop.work.jobs[unsigned(number)]
        job.lot = lot
        job.step = own.first_step
        job.arrived = now
        job.blocks = NONE
        job.buffered = False
        _enter(shop, station, number)


@inlined
def _enter(shop: Shop, station: StationState, job: int) -> None:
    """Put a job in a station's queue."""
    if station.matrix == NONE:
        lists.append(station, shop.work.jobs, job)
    else:
        changeovers.join(shop, station, job)


@inlined
def finish(shop: Shop, number: int, now: int) -> int:
    """End the work on a machine. Return how many stations this put on the stack to be settled."""
    machine: Machine = shop.plant.machines[unsigned(number)]
    job_number = machine.job
    job: Job = shop.work.jobs[unsigned(job_number)]
    step: Step = shop.plant.steps[unsigned(job.step)]
    unsettled = shop.work.unsettled
    if shop.scenario.fates[unsigned(job.part)] == step.position:
        return _scrap(shop, machine, now)
    unsettled[0] = machine.station
    if step.position + 1 == shop.plant.boards[unsigned(step.product)].steps:
        _leave(shop, machine, now)
        board.leave_lot(shop, job_number)
        stock.deliver(shop, step.product, now)
        return 1
    job.step += 1
    destination = shop.plant.steps[unsigned(job.step)].station
    ahead: StationState = shop.plant.stations[unsigned(destination)]
    _enter(shop, ahead, job_number)
    if ahead.buffer == NONE:
        _leave(shop, machine, now)
    else:
        blocking.block(shop, ahead, job, number)
    unsettled[1] = destination
    return 2


@subroutine
def _scrap(shop: Shop, machine: Machine, now: int) -> int:
    """Throw away the part on a machine, and post a card for the part that replaces it.

    That can release a lot, and free machines that were kept for the old one. So the whole route
    is put on the stack to be settled, and the result is its length.
    """
    job_number = machine.job
    job: Job = shop.work.jobs[unsigned(job_number)]
    step: Step = shop.plant.steps[unsigned(job.step)]
    own: Board = shop.plant.boards[unsigned(step.product)]
    replacement = job.part + 1
    _leave(shop, machine, now)
    changeovers.cancel(shop, own, job.lot, step.position)
    board.leave_lot(shop, job_number)
    board.count_cards(own, step.product, shop.scenario.window, shop.tally, now)
    board.post(shop, own, replacement)
    if own.cards >= own.threshold:
        _release(shop, own, step.product, now)
    for position in range(own.steps):
        shop.work.unsettled[position] = shop.plant.steps[
            unsigned(own.first_step + position)
        ].station
    return own.steps


@inlined
def settle(shop: Shop, depth: int, now: int) -> None:
    """Start and admit all that can be, at the stations on the stack, from its top.

    A move that frees a machine upstream puts that station on top, so blocking unwinds depth first.
    """
    unsettled = shop.work.unsettled
    while depth > 0:
        station: StationState = shop.plant.stations[unsigned(unsettled[unsigned(depth - 1)])]
        ready = _ready_machine(shop, station)
        if ready != NONE:
            freed = _start(shop, station, ready, now)
        else:
            freed = blocking.admit(shop, station)
        if freed != NONE:
            upstream: Machine = shop.plant.machines[unsigned(freed)]
            _leave(shop, upstream, now)
            unsettled[unsigned(depth)] = upstream.station
            depth += 1
        elif ready == NONE:
            depth -= 1


@inlined
def _ready_machine(shop: Shop, station: StationState) -> int:
    """An idle machine that has a job to begin, or `NONE`."""
    if station.matrix != NONE:
        return changeovers.ready_machine(shop, station)
    if station.head == NONE:
        return NONE
    for number in range(station.first_machine, station.first_machine + station.machines):
        if shop.plant.machines[unsigned(number)].job == NONE:
            return number
    return NONE


@inlined
def _start(shop: Shop, station: StationState, number: int, now: int) -> int:
    """Begin a machine's next job. Return the machine upstream that the job frees, or `NONE`."""
    machine: Machine = shop.plant.machines[unsigned(number)]
    if station.matrix == NONE:
        machine.job = lists.pop(station, shop.work.jobs)
    else:
        machine.job = changeovers.take_job(shop, machine)
    job: Job = shop.work.jobs[unsigned(machine.job)]
    machine.step = job.step
    product = shop.plant.steps[unsigned(job.step)].product
    work = shop.scenario.work[unsigned(shop.scenario.work_offsets[unsigned(job.step)] + job.part)]
    if machine.product != product:
        measured = shop.work.lots[unsigned(job.lot)].measured != 0
        work += changeovers.set_up(
            shop.plant, shop.scenario, shop.tally, machine, product, measured
        )
    machine.finish = hours.finish_time(shop.plant.calendar, station, machine.station, now, work)
    agenda.push(shop.work.agenda, machine.finish, number)
    return blocking.begin(shop, station, job)


@inlined
def _leave(shop: Shop, machine: Machine, now: int) -> None:
    """Take a finished job off its machine, and add its stay to the tally."""
    job: Job = shop.work.jobs[unsigned(machine.job)]
    k = machine.station
    if shop.work.lots[unsigned(job.lot)].measured:
        product = shop.plant.steps[unsigned(machine.step)].product
        shop.tally.stayed[unsigned(product), unsigned(k)] += now - job.arrived
        if machine.finish < now:
            station = shop.plant.stations[unsigned(k)]
            blocked = hours.working_time(shop.plant.calendar, station, k, machine.finish, now)
            shop.tally.blocked[unsigned(k)] += blocked
    job.arrived = now
    machine.job = NONE
