"""Bayesian optimisation with Gaussian processes, for a black box of which nothing is known.

Start with search.py, which spends the budget. It draws on:

- schedule.py, for the phases in which it does so;
- observations.py, for what has been simulated;
- models.py, which fits Gaussian processes to that and predicts at promising candidates;
- gaussian_process.py and embedding.py, for the model of one output and its inputs;
- chance.py, for the model of a constraint on an output of 0 or 1;
- scales.py, for the scale on which each variable is searched;
- transforms.py, for how outputs and axes are reshaped before a fit;
- proposals.py, which generates the candidates;
- posterior.py, for the acquisition rules that choose among them;
- selection.py, for the final ranking and selection.
"""

from tuner.strategies.surrogate.search import (
    BayesianOptimizer,
    one_new_evaluation,
    planned_evaluations,
    surrogate,
)

__all__ = ["BayesianOptimizer", "one_new_evaluation", "planned_evaluations", "surrogate"]
