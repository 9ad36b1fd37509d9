"""A study as its file and the options define it."""
