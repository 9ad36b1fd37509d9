"""Driving strategies, and computing what they ask for once, on any number of workers."""
