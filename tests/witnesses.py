"""The certificate of each bound that a solve has proven, and what the checker makes of arrays."""

import attrs
import drawn

from oedsur.proofs.file import File, RefusalError
from oedsur.proofs.verdict import verdict_on
from oedsur.solve.certificates import best_certificate


def solved(job):
    """With every bound that is valid for it, and no enumeration."""
    options = {"relaxer": "interior-point", "bounds": drawn.BOUNDS}
    return job.design(exact=False, search=None, effort="quick", **options)


def certificates(design):
    """For each bound that has a check: its `Proof`, its certificate's arrays, and their verdict."""
    for proof in design._evidence.proofs:
        if proof.witness or (proof.name == "simple" and proof.value > -float("inf")):
            # With a witness among them, the tangent at the design does not stand in.
            unused = attrs.evolve(proof, value=-float("inf"), witness={"witness_linx_logs": []})
            alone = attrs.evolve(design._evidence, proofs=[proof, unused])
            yield proof, *best_certificate(alone, design.assessment, proof.value, proof.name)


def bound_of(arrays):
    """Minus infinity if they are refused."""
    try:
        return verdict_on(File(arrays)).bound
    except RefusalError:
        return -float("inf")
