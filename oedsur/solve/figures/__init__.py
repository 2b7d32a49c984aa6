"""What follows from a design on demand: its sds, ranking, losses and plain rivals."""
