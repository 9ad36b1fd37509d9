"""A run from its start to its result, for a line and a black box alike."""
