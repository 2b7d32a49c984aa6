"""Describe a design in sentences and in an HTML report, and write it to files."""
