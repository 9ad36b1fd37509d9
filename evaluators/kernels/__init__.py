"""The simulation of a line in machine code, by Numba. `Compiled` chooses among these kernels.

events          discrete-event simulation of one product without the floor, one policy at a time
nominal_path    many policies on `events`, which share one nominal sample path
in_order        a recursion for single machines with no order sizes or hours, eight policies at once
regeneration    skips the regenerative cycles of such a line in which no policy runs out of stock
lanes           the SIMD vectors that `in_order` computes with
orders          a line of single machines, order by order, with the items of each as a fluid
tandem          a recursion for single machines with any buffers, order sizes or working hours
serial          the capacity of a plain serial line, by the recursion for blocking
shop            a line with several products or the floor's features, one policy at a time

Importing any of them imports Numba, so it is done where they are used.
"""
