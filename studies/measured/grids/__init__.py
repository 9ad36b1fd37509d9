"""A grid of text, and the table in it.

`region` finds the header and the data, `rows` and `summaries` say which rows count, and `timeline`
reads columns as points in time. `vocabulary` classifies single cells. Nothing here knows what the
table records.

A row is given by its index in the grid, so messages add 1 to it. A column is given by its index
among the table's columns, which differs from that in the grid if the user gave a range.
"""
