"""Check a certificate: that no design which keeps the rules has a value below a bound.

This folder needs numpy and scipy alone. Copy it anywhere, and run ``python -m proofs proof.npz``.

A certificate states a model, rules and a design, and holds a witness: the free parameters of an
inequality. Each inequality holds for any witness, so the search that found one need not be trusted.
Each gives a plane, with a price for each reading: a design S gains at most
``constant + Σ_S price``.

    file          the arrays of a certificate
    model         the model, and the value of a design
    tangent       the tangent plane of a convex relaxation; under any criterion
    variance      patches, and interlacing; under A, E and G
    information   the spectral bound, Fischer's and linx; under D
    rules         whether a design is feasible, and the highest value of a plane
    verdict       puts these together
    wording       says in words what was proven

The arithmetic is in double precision. Rounding is allowed for by estimates, not by intervals.
"""
