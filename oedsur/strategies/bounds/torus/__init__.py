"""The patch bound on a lattice, where it has a closed form."""

from oedsur.strategies.bounds.torus.bound import Torus

__all__ = ["Torus"]
