"""The patch bound on a lattice with stations, by FFT. docs/method.md derives it."""

from oedsur.strategies.bounds.lattice.bound import LatticePatches

__all__ = ["LatticePatches"]
