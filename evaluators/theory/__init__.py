"""What queueing theory says about a production line before it is searched.

- `model` is the interface through which a search sees an evaluator's variables and their theory.
- `base_stock` implements that interface for the CONWIP policy (s, c, qlt).
- `bounds` and `trends` give the upper bounds and the monotonicity that branch and bound needs.
- `capacity` gives the highest throughput of a line.
- `peaks` says how far a line falls behind in a season, a burst or a shutdown.
- `warmup` gives the length of the initial transient of a simulation.
- `rare_events` bounds the effect of events that the replications may not have drawn.
  `product_rare_events` does that for a line with products, and `burst_shocks` lists the
  bursts of demand for both.
- `rare_failures` chooses the kinds of failure that are forced, and not waited for.
"""
