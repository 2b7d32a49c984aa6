"""Lower bounds on the value of every feasible design.

To add one, subclass `Bound` and write ``prove(task)``. Pass it to `design` in ``bounds=``, and test
it with `oedsur.testing.check_bound`.

A built-in bound is a `base.ConvexBound`, which also gives weights to round. Each file begins with
its formula, in the symbols of docs/method.md, and docs/bounds.md has the derivations. Most of the
files only search for a *witness*: good values for the free parameters of an inequality.
`oedsur.proofs` computes the bound from the witness. The second column gives the criteria.

    plain            any         the relaxation, the tangent plane at a design, and the simple bound
    diagonal_shift   A, D, E, G  signal that no two readings share counts as noise
    rank_aware       A, D        r readings inform at most r directions of the unknowns
    with_target      A           the rank-aware bound for any target
    patches          A           a real sensor cannot average away a field's short-range variation;
                                 uses `patch_split` and `patch_shapes`
    torus            A           the patch bound on a lattice, in closed form
    lattice          A           the patch bound on a lattice with stations, by FFT; uses
                                 `lattice_target`
    fischer          D           for sites that give several readings
    linx             D           for designs that take many of the candidates
    mean_variance    G           the largest variance is at least the mean variance

`composite` extends these to scenarios and to sites that are chosen together. Three files are shared
by several bounds: `ascent` optimises the weights, `directions` handles sums of the r largest
eigenvalues, and `sketch` projects a model on its leading directions.
"""

from oedsur.strategies.bounds.base import Bound

__all__ = ["Bound"]
