"""Records as text, frames, exports and pages. Views draw, and compute nothing."""
