"""A study as a problem for `tuner`, and what is found out about it."""
