"""Where the torus bound applies, and what it proves of targets with weights."""

from __future__ import annotations

import math

import attrs
import numpy as np

from oedsur.model.posteriors import FieldModel
from oedsur.model.priors.stationary import is_stationary
from oedsur.model.routes import Route
from oedsur.strategies.bounds.base import ConvexBound, Minorant
from oedsur.strategies.bounds.torus.embedding import Embedding
from oedsur.strategies.bounds.torus.gain import Spectra, discs_for, most_gain
from oedsur.strategies.bounds.torus.layout import SLACK, Layout, is_mapped, stationary_field
from oedsur.strategies.task import Task
from oedsur.support.arrays import EPS, Mask

#: The share of the noise that may go to making the embedding positive.
_DEFICIT = 0.05
#: A smaller field is left to the bounds that see its edges.
_FEWEST_CELLS = 1000


@attrs.frozen
class Torus(ConvexBound):
    """The patch bound in closed form; for A on a stationary field whose targets are cells of a
    lattice. It sees neither edges nor where the stations stand."""

    name = "torus"
    on_maps = True

    def promising(self, route: Route, sensors: int) -> bool:
        if (field := stationary_field(route)) is None:
            return False
        return is_mapped(route) or (field.n_targets >= _FEWEST_CELLS and field.stations is None)

    def cost(self, route: Route, sensors: int) -> float:
        field = stationary_field(route)
        return 0.0 if field is None else 5e4 * field.n_targets + 2e9

    def minorant(self, route: Route, sensors: int) -> Minorant | None:
        if (field := stationary_field(route)) is None or not sensors:
            return None
        layout = Layout.of(field, field.station_points)
        if layout is None or not (layout.exact or is_mapped(route)):
            return None
        assert is_stationary(field.prior)
        noise = _least_noise(field, slice(None))
        most = max(route.effort.torus_cells, 1.1 * 2 ** len(layout.cells) * math.prod(layout.cells))
        torus = Embedding.of(field.prior, layout.cells, layout.step, _DEFICIT * noise, most)
        if torus is None:
            return None
        return _Closed(self.name, field, layout, torus, estimated=not layout.exact)


def _least_noise(field: FieldModel, sites: Mask | slice) -> float:
    return float(np.min(field.station_noise_sd, initial=field.noise_sd[sites].min())) ** 2


@attrs.frozen(eq=False)
class _Closed(Minorant):
    field: FieldModel
    layout: Layout
    torus: Embedding

    def objective(self, sensors: int) -> None:
        return None

    def minimise(self, task: Task) -> None:
        """A weighted sum is a sum over the sets of targets that weigh at least so much. Each is
        bounded as if all sensors served it alone. The stations count as further sensors."""
        rules, tiers = task.constraints, self.layout.tiers()
        sensors = rules.most + len(self.field.station_points)
        noise = _least_noise(self.field, rules.allowed)
        usual = sum(count * weight for count, weight in tiers) / sum(w for _, w in tiers)
        spectra = Spectra.of(self.torus, discs_for(self.torus, sensors / usual))
        sample, bound = spectra.sampled(), 0.0
        for number, (count, weight) in enumerate(tiers):
            task.report(done=(number + 1) / (len(tiers) + 1))
            gain = most_gain(spectra, sample, sensors / count, noise)
            left = self.torus.prior.sd**2 * (1 - 1e3 * EPS) - gain
            bound += count * weight * max(left, 0.0) * (1 - SLACK)
            task.record.bound = bound
            if task.expired():
                return
