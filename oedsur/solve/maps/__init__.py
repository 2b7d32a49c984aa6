"""Designs on maps, in time that grows with the area: a lattice, windows, and moving."""
