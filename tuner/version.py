"""The version of line-tuner, which is recorded with every run."""

__version__ = "1.2.0"
