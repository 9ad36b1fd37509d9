"""Tuning any function."""
