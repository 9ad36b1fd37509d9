"""The simulators of a line with several products.

`Compiled(line)` and `SimPy(line)` give these in their own place when the line has products.
"""
