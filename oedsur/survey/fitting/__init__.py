"""The parts of `fit`: the likelihood, the variogram, and the choice of a length and a family."""
