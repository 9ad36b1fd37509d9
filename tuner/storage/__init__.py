"""The SQLite store of results and runs.

`store` reads and writes them, `database` opens the file and holds its schema, and `liveness` tells
a run that is still going from one that was killed.
"""
