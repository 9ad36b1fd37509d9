"""What every simulator shares: its customers, its clock and its tally."""
