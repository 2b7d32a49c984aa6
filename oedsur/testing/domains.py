"""What a domain must keep."""

from __future__ import annotations

import numpy as np
from hypothesis import strategies as st

from oedsur.model.domains.base import Domain
from oedsur.survey.geography.points import as_sites
from oedsur.testing.check import Check, require, run_all


def _well_formed(domain: Domain) -> None:
    require(isinstance(domain, Domain), "it is not an oedsur.Domain")
    as_sites(domain)
    require(len(domain) == len(domain.points), "len() differs from the number of points")


def _steady(domain: Domain) -> None:
    points, volumes = np.array(domain.points), np.array(domain.volumes)
    same = np.array_equal(points, domain.points) and np.array_equal(volumes, domain.volumes)
    require(same, "its points or volumes change from call to call")


def _on_its_lattice(domain: Domain) -> None:
    if (lattice := domain.lattice) is not None and not lattice.warped:
        centres = lattice.centres()
        same = (
            centres.shape == domain.points.shape
            and (np.abs(centres - domain.points) <= 1e-6 * lattice.step).all()
        )
        require(same, "its points are not the lattice's centres")
        require(np.ptp(domain.volumes) == 0, "cells of a lattice differ in volume")


def domain_checks(domain: Domain) -> list[Check]:
    """The guarantees of one domain."""
    itself = st.just(domain)
    return [
        Check(
            domain,
            "shape",
            "it has finite (N, P) points and N positive volumes",
            itself,
            _well_formed,
        ),
        Check(domain, "deterministic", "it is deterministic", itself, _steady),
        Check(domain, "lattice", "a lattice describes its cells", itself, _on_its_lattice),
    ]


def check_domain(domain: Domain) -> None:
    """Check a domain's points, volumes and lattice."""
    run_all(domain_checks(domain))
