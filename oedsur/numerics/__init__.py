"""Linear algebra, tall matrices, passes over jobs, and the caps on work."""
