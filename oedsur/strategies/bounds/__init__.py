"""Bounds on the best design, one a file. docs/method.md derives them."""

from oedsur.strategies.bounds.base import Bound

__all__ = ["Bound"]
