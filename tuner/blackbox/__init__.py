"""Tuning any function.

`optimize` holds the entry points. They describe the function as a `BlackBox` (`definition`), check
it (`problem`), wrap it as an objective (`calls`), and hand it to the driver of a run (`tunable`).
`optimizer` takes the same steps for a function that is called elsewhere.
"""
