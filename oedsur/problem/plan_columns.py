"""The columns that a plan has beside the input's own."""

from oedsur.problem.plans import counts_in, kinds_in

__all__ = ["counts_in", "kinds_in"]
