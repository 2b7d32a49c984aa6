"""A solve: from a problem in arrays to a design and a bound.

The entry points are in `solution` (one design), `curve` (several sizes) and `relaxation` (weights
only). Each makes a `Setup` from the problem and the `Settings`. It then runs `stages`, in the order
that `recipes` gives, and a `SolveState` keeps their results. An `Assessment` computes further
figures for any design, and `ranking` and `references` build on it.
"""
