"""Fit a prior and the noise to the values at existing stations."""
