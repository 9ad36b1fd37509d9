"""What a table records, with a reader for each way of laying it out.

    by_columns    a column of times for each station; `sideways` transposes a row for each
    by_rows       a log, with a row for each operation, lot, stop or event
    orders        an order history; `product_rows` reads it by product, and `product_columns`
                  reads totals with a column for each product
    counts        the numbers of parts made, good and scrapped

The other modules are steps of these four. The options choose the reader: `recognition` may refuse
a table that looks like another layout, but never picks one. Only among the layouts of orders does
the table itself decide, where the options leave that open.
"""
