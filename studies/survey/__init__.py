"""What the report of a tuning run shows beyond its record: the policies near the answer."""
