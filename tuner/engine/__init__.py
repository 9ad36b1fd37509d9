"""Driving strategies, and computing what they ask for once, on any number of workers.

A request for evaluations passes down these modules:

- `search` drives one strategy and checks the batches that it yields.
- `ledger` charges each batch to the search's budget.
- `runner` looks results up in the `cache`, and splits what is missing into `tasks`.
- `workers` runs the tasks in this process, on threads, on `processes` or on a `cluster`.

Beside them, `audit` checks a user's code before and after a search, `history` tabulates the points
that were tried, and `relay` gives a search an ask-and-tell interface.
"""
