"""The SQLite store of results and runs."""
