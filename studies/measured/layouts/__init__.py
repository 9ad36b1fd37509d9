"""What a table records, with a reader for each way of laying it out.

`by_columns` reads a column for each station, `by_rows` a row for each operation, lot, stop or
event, and `orders` an order history. The options choose the reader: `recognition` may refuse a
table that looks like another layout, but never picks one.
"""
