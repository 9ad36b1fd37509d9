"""The Python calls behind the commands, with one file for each.

Each joins a study's definition, the problem that it poses, the store and the views.
"""
