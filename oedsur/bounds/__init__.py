"""Objectives that bound the best design, and their certificates."""
