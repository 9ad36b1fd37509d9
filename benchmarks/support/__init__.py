"""What the benchmarks share: timing, and the exact and plain models that they compare with."""
