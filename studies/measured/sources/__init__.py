"""Where the cells come from: delimited text, workbooks and pandas tables.

Each source gives cells as the text that a person would type, so that nothing downstream needs to
know the file's format.
"""
