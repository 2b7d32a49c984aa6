"""The stages of a solve, one a file. `planning/solve.py` lists them."""
