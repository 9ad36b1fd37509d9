"""Turns a study file and the options of a call into a `Study`.

`study.load` is the way in. It reads the TOML, applies the `overrides`, fills in the tables that
name `logs` or an `item_sheet`, checks the result against the `schema`, and builds the `line`, or
that of several `products`. `request` sorts the keywords of a call, which `options` declares.
"""
