"""A grid of text, and the table in it.

`region` finds the header and the data, `rows` and `summaries` say which rows count, and `timeline`
reads columns as points in time. Nothing here knows what the table records.
"""
