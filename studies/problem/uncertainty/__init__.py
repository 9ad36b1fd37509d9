"""Input uncertainty: how an answer fares on the lines that its measured inputs allow."""
