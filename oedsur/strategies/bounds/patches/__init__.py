"""The patch bound, for the total variance of a field. docs/method.md derives it."""

from oedsur.strategies.bounds.patches.bound import Patches

__all__ = ["Patches"]
