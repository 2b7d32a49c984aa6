"""``oedsur verify``."""

from __future__ import annotations

import attrs

from oedsur.api.certificate import Certificate, verify
from oedsur.cli.flags import single
from oedsur.cli.run import FIELDS, Run, as_command
from oedsur.support.errors import InputError
from oedsur.survey.files.record import or_null


@attrs.define
class _Verify(Run):
    proof: str | None = single("FILE", "The certificate.", spellings=["PROOF"])


@as_command("verify", _Verify, FIELDS.json, FIELDS.threads)
def command(run: _Verify) -> None:
    """Check a certificate, and say what it proves.

    PROOF is the .npz file that `oedsur choose --certificate` wrote. The exit status is 0 if the
    proof holds, and 2 if it proves nothing. Example:

    \b
    oedsur verify proof.npz
    """
    if run.proof is None:
        raise InputError("Name the certificate, as in: oedsur verify proof.npz")
    found = verify(run.proof)
    run.finish({}, str(found).splitlines(), figures(found) | {"statement": str(found)})


def figures(certificate: Certificate) -> dict[str, object]:
    """What a certificate proves, as strict JSON."""
    names = ("value", "bound", "gap", "baseline")
    numbers = {name: or_null(getattr(certificate, name)) for name in names}
    return {**numbers, "method": certificate.method, "is_weaker": certificate.is_weaker}
