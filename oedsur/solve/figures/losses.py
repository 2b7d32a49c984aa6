"""What a design loses where one sensor fails."""

from __future__ import annotations

import numpy as np

from oedsur.model.posteriors.maps import MapModel
from oedsur.model.posteriors.maps.losses import losses_on_map
from oedsur.numerics.bundles import Bundles
from oedsur.solve.figures.context import Context
from oedsur.support.arrays import Array


def losses(context: Context) -> Array:
    """For each site, how far the value rises without all its readings."""
    route, chosen = context.route, context.chosen
    if not len(chosen):
        return np.zeros(0)
    with np.errstate(all="ignore"):
        if isinstance(getattr(route.exact, "model", None), MapModel) and context.is_trace:
            model = context.problem.formulation.mapped()
            assert model is not None
            read = model.read(context.sites, context.precisions)
            found = losses_on_map(read, route.effort)[: len(context.sites)]
        else:
            objective = route.exact if route.judges_exactly(len(chosen)) else route.working
            sites = np.searchsorted(context.sites, context.offers.sites_of(chosen))
            found = objective.subset(chosen).losses(Bundles(sites))
    return np.asarray(found.clip(0))
