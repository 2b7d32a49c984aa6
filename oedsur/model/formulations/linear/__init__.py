"""Readings that are linear in some unknowns, from a kernel or a matrix."""
