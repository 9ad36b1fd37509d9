"""The event loop. Its two kinds of event are a machine's finish and a customer's arrival."""

from evaluators.kernels.events.state import unsigned
from evaluators.kernels.shop import agenda, board, flow, stock
from evaluators.kernels.shop.state import NONE, Shop
from evaluators.simulation.caching import kernel
from evaluators.simulation.timetable import FOR_EVER


@kernel
def play(shop: Shop) -> None:
    """Play all the customers of a scenario, and go on until the last part is done."""
    arrivals = shop.scenario.customers.arrival
    customer = 0
    while True:
        arrival = arrivals[unsigned(customer)] if customer < len(arrivals) else FOR_EVER
        now = min(agenda.next_time(shop.work.agenda), arrival)
        if now == FOR_EVER:
            break
        unsettled = 0
        if agenda.next_time(shop.work.agenda) == now:
            unsettled = flow.finish(shop, agenda.pop(shop.work.agenda), now)
        else:
            if stock.sell(shop, customer, now):
                shop.work.unsettled[0] = flow.order(shop, customer, now)
                unsettled = int(shop.work.unsettled[0] != NONE)
            customer += 1
        flow.settle(shop, unsettled, now)
    window = shop.scenario.window
    for product in range(len(shop.plant.boards)):
        board.count_cards(shop.plant.boards[product], product, window, shop.tally, window.stop)
