"""What a design loses where one sensor fails."""

from __future__ import annotations

import numpy as np

from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.maps.losses import losses_on_map
from oedsur.numerics.bundles import Bundles
from oedsur.solve.assessment import Assessment
from oedsur.support.arrays import Array


def losses(design: Assessment) -> Array:
    """For each site, how far the value rises without all its readings."""
    route, chosen = design.route, design.chosen
    if not len(chosen):
        return np.zeros(0)
    with np.errstate(all="ignore"):
        if isinstance(getattr(route.exact, "model", None), MapModel) and design.is_trace:
            model = design.problem.formulation.mapped()
            assert model is not None
            read = model.read(design.sites, design.precisions)
            found = losses_on_map(read, route.effort)[: len(design.sites)]
        else:
            objective = route.exact if route.judges_exactly(len(chosen)) else route.working
            sites = np.searchsorted(design.sites, design.offers.sites_of(chosen))
            found = objective.subset(chosen).losses(Bundles(sites))
    return np.asarray(found.clip(0))
