"""Text, plots and pages. They compute nothing."""
