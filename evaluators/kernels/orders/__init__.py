"""A serial line that is played order by order, with the items of an order as a fluid.

Each station is one machine, and has no limit on its queue. An order is described by its *head* and
its *tail*, which are the times at which its first and its last item leave a station. With W for the
order's work there, R for the repairs that hold it up, and n for its items:

    begin = max(its head at the station before, the tail of the order ahead at this one) + R
    head  = begin + W/n
    tail  = max(begin + W, its tail at the station before + W/n)

Between the two, its items finish at even intervals. For orders of one item this is Lindley's
recursion, and for one station with a fixed time it is exact for any order.

Heads and tails are in the open time of their station, in whole ticks, so that no result depends on
when its batch began. The line's *latency* is added after the last station.

    runs      one replication of some policies; start here
    serving   one customer under one policy
    nominal   the sample path that policies share while none runs out
    luck      a control variate for an overloaded line
    state     the records that all of those use
"""

from evaluators.kernels.orders.runs import is_loaded, ring_length, simulate
from evaluators.kernels.orders.state import NO_WALK, Walk

__all__ = ["NO_WALK", "Walk", "is_loaded", "ring_length", "simulate"]
