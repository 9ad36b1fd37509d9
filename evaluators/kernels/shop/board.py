"""A product's board: a card for each item that was sold, ordered or scrapped, until its release."""

from evaluators.kernels.events.state import unsigned
from evaluators.kernels.shop import lists
from evaluators.kernels.shop.state import JOBS, LOTS, Board, Lot, Shop
from evaluators.simulation import scenario
from evaluators.simulation.caching import inlined
from evaluators.simulation.scenario import Tally, Window


@inlined
def is_measured(window: Window, time: int) -> bool:
    """Say whether a customer who comes at this time counts, or a lot that is released then."""
    return window.start <= time < window.stop


@inlined
def count_cards(board: Board, product: int, window: Window, tally: Tally, now: int) -> None:
    """Add the time since the cards last changed to the tally. Call it before each change."""
    since = max(board.changed, window.start)
    until = min(now, window.stop)
    if until > since:
        tally.by_product[scenario.CARDS, unsigned(product)] += board.cards * float(until - since)
    board.changed = now


@inlined
def post(shop: Shop, board: Board, part: int) -> None:
    """Put a card for this part on the board."""
    job = lists.allocate(shop.work.pools[JOBS], shop.work.jobs)
    shop.work.jobs[unsigned(job)].part = part
    lists.append(board, shop.work.jobs, job)
    board.cards += 1


@inlined
def clear(board: Board, product: int, measured: bool, tally: Tally) -> None:
    """Count the release of all the cards as a lot, and begin to collect the next."""
    board.cards = 0
    board.threshold = board.lot
    if measured:
        tally.by_product[scenario.LOTS, unsigned(product)] += 1


@inlined
def form_lot(shop: Shop, board: Board, product: int, now: int) -> int:
    """Make a lot of all the cards, and return its index. Its jobs are still in the board's list."""
    number = lists.allocate(shop.work.pools[LOTS], shop.work.lots)
    measured = is_measured(shop.scenario.window, now)
    lot: Lot = shop.work.lots[unsigned(number)]
    lot.parts = board.cards
    lot.measured = measured
    clear(board, product, measured, shop.tally)
    return number


@inlined
def leave_lot(shop: Shop, job: int) -> None:
    """Free the record of a job that is finished or scrapped, and that of its lot after the last."""
    number = shop.work.jobs[unsigned(job)].lot
    lists.free(shop.work.pools[JOBS], shop.work.jobs, job)
    lot: Lot = shop.work.lots[unsigned(number)]
    lot.parts -= 1
    if lot.parts == 0:
        lists.free(shop.work.pools[LOTS], shop.work.lots, number)
