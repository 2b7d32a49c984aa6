"""Rank-one updates that score every single addition and swap of a design."""
