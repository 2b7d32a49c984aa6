"""The stages of a solve, grouped by what they do. `solve.recipes` puts them in order."""
