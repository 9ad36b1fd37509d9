"""The command that a refusal suggests.

`guesses` proposes options, and `commands` keeps those that do read the file. A guess is only ever
shown to the user, and never acted on.
"""
