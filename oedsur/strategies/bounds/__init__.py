"""Bounds: numbers that the value of no feasible design lies below.

To add one, subclass `Bound` and write ``prove(task)``. Pass it to `design` in ``bounds=``, and test
it with `oedsur.testing.check_bound`.

A built-in bound is a `base.ConvexBound`, which also gives weights to round. Each file begins with
its formula. Those for stored models only search for a witness, and `oedsur.proofs` turns that into
the bound. A, D, E and G are the criteria that they serve.

    plain            any   the relaxation, the tangent at a design, and a bound with no weights
    diagonal_shift   all   signal that no two readings share counts as noise
    rank_aware       A, D  n readings see at most n directions
    with_target      A     the rank-aware bound for any target
    patches          A     a real sensor cannot average away a field's fine variation; uses
                           `patch_split` and `patch_shapes`
    torus            A     the patch bound on a lattice, in closed form
    lattice          A     the patch bound on a lattice with stations, by FFT; uses `lattice_target`
    fischer          D     for sites of several readings
    linx             D     where many of the candidates are chosen
    mean_variance    G     the largest variance is at least the mean

`composite` carries them over to bundles and scenarios. Several share the `ascent` on the weights,
the choice of n `directions`, and the `sketch` of a model.
"""

from oedsur.strategies.bounds.base import Bound

__all__ = ["Bound"]
