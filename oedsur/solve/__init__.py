"""A solve: from a problem in arrays to a design and a bound.

`solution`, `curve` and `relaxation` are the ways in. Each makes a `Setup` from the problem and the
`Settings`, and runs the `stages` that `recipes` lists on a `SolveState`. An `Assessment` gives the
further figures of any design, and `ranking` and `references` build on that.
"""
