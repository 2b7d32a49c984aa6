"""From a field, a linear map or samples to the whitened model that solvers see."""
