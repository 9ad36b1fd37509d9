"""Comparing strategies at an equal budget, on common starts and common random numbers."""
