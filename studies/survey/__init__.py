"""What the report of a tuning run shows beyond its record: the policies near the answer.

`survey` gathers all of it. `nearby` estimates the profit on grids of policies, and `landscape`
turns those estimates into the report's map and curves.
"""
