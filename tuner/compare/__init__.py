"""Comparing strategies at an equal budget, on common starts and common random numbers.

The design is that of SimOpt. Each strategy is run several times on each problem, and each run is a
*macroreplication*, which options and reports call a repeat. Every point that a run recommended on
its way is then measured again on common *post-replications*. Its *regret* is how far it falls short
of the best point known, the *reference*.

- experiment.py and macroreplication.py run and score the strategies on one problem.
- records.py holds what was found, and summary.py and curves.py compute its statistics.
- wording.py, tables.py and page.py show it, and finished.py offers those views to a caller.
"""
