"""What the text of one column means: durations, timestamps, and the unit in its header.

`shapes` groups a column's cells by their form, so that each form is parsed only once. The functions
here that take a `shape` expect such a form: a cell in lower case, with each digit turned to 0.
"""
