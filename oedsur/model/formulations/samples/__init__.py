"""A prior that is learnt from samples: snapshots of a field, or an ensemble."""
