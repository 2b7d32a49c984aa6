"""From a problem in the user's units to the whitened model that solvers see.

- `field`: a random field that is read at points.
- `linear`: readings that are linear in some `unknowns`. If those are many, `composing` chooses how
  to avoid multiplying everything out, and `span` replaces them by the few that the readings see.
- `samples`: realisations of the readings, whose covariance `ensembles` shrinks.
"""
