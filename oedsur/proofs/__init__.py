"""Check a certificate: a proof that no design which keeps the rules has a value below a bound.

This folder needs only numpy and scipy. Copy it anywhere, and run ``python -m proofs proof.npz``.

A certificate states a model, rules and a design. It also holds a *witness*: the free parameters of
an inequality. Each inequality holds for any witness, so the search that found the witness need not
be trusted. Each gives a *plane*, which is a constant and a price for each reading, such that

    gain(S) ≤ constant + Σ_{i in S} price_i

for every design S. The gain is the value with no new reading, minus the value of S.

    file          reads the arrays of a certificate, and checks their shapes
    model         defines the model and its symbols, and computes the value of a design
    tangent       the tangent plane of the convex relaxation, for any criterion
    variance      the patch, target and interlacing bounds, for criteria A, E and G
    information   the spectral, Fischer and linx bounds, mainly for criterion D
    rules         checks that a design keeps the rules, and maximises a plane under them
    verdict       puts these together
    wording       says in words what was proven

The arithmetic is in double precision. The terms in EPS are estimates of the rounding error, and
always weaken the bound. There is no interval arithmetic. In oedsur's manual, bounds.md has fuller
derivations, and certificate-format.md specifies the file.
"""
