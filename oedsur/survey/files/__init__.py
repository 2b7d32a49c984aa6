"""Readers and writers of tables, maps, matrices and records."""
