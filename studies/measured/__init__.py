"""Reading measured times from the files that people have."""
