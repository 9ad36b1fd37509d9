"""Simulation of a line with several products, in compiled code.

Time is in whole ticks, and all random numbers are drawn beforehand (`simulation.scenario`).

`recursion` plays a line on which no part can overtake another, by Lindley's recursion. Any other
line is played by next-event time advance, which takes about ten times as long:

state         every record and array, with its shape
layout        turns a line and a policy into those records
loop          finds the next event and plays it
agenda        the machines at work, by the time at which they finish
flow          a part's way along its route, where the features meet
lists         the queues, which are linked lists
board         a product's cards, and the lots that they make
stock         a product's finished stock and waiting orders
changeovers   machines that take a whole lot, and the time that they need between products
blocking      finite buffers, with blocking after service

Of events at the same tick, the finish at the station that is listed last goes first, and a
customer last. All that follows from an event happens before the next.
"""
