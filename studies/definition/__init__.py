"""Turns a study file and the options of a call into a `Study`.

`study.load` is the way in. It reads the TOML, applies the `overrides`, fills in the tables that
name `logs`, checks the result against the `schema`, and builds the `line`. `request` sorts the
keywords of a call, which `options` declares.
"""
