"""One file for each command. They join the problem, the store and the views."""
