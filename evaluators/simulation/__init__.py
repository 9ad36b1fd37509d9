"""What every simulator shares: its customers, its clock and its tally.

streams     draws the customers of a replication, as common random numbers
tables      draws times quickly, by inverse-transform sampling from tables
clock       chooses the tick, the whole unit in which simulated time is counted
timetable   converts between clock time and working time
tally       what a simulator is given for each policy, and the totals that it gives back
caching     the decorators that compile a kernel with Numba, and keep it on disk
"""
