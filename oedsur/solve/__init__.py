"""A solve: its settings, its stages in order, and its solution."""
