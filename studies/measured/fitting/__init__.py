"""From times that were read to the distributions of a study.

`candidates` fits the families and chooses one, and `tables` writes a study file's tables. Nothing
here knows of files or their layouts.
"""
