"""Bayesian optimisation with Gaussian processes, for a black box of which nothing is known."""

from tuner.strategies.surrogate.search import FAR, BayesianOptimizer, allowance, surrogate

__all__ = ["FAR", "BayesianOptimizer", "allowance", "surrogate"]
