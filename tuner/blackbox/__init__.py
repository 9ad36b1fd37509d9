"""Tuning any function."""

from tuner.blackbox.best import Best as Best  # where pickles of release 1.0 look for it
