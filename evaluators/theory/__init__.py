"""What is known of a line before it is searched: bounds, starts, capacities and run lengths."""
