"""Convert a problem in the user's units to a whitened model, with unit prior and unit noise.

- `field`: a random field that is read at points.
- `linear`: readings that are linear in some `unknowns`. If those are many, `composing` chooses how
  to avoid forming large products, and `span` reduces them to the subspace that is measured.
- `samples`: realisations of the readings, whose sample covariance `ensembles` regularises.
"""
