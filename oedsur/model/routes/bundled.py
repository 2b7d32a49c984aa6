"""The route of bundles, which is that of their members."""

from __future__ import annotations

from collections.abc import Callable

import attrs

from oedsur.model.criteria import Objective
from oedsur.model.criteria.bundled import Bundled
from oedsur.model.routes.route import Route
from oedsur.numerics.bundles import Bundles
from oedsur.support.arrays import Array


@attrs.frozen(eq=False, kw_only=True)
class BundledRoute(Route):
    """Its objectives are those of `inner`, bundled. Its `tail` and `directions` are by member."""

    inner: Route
    bundles: Bundles

    @classmethod
    def of(cls, inner: Route, bundles: Bundles) -> BundledRoute:
        fields = attrs.asdict(inner, recurse=False)
        own = {key: x for key, x in fields.items() if isinstance(x, Objective)}
        # Stages ask whether two of them are the same one.
        bundled = {id(objective): Bundled.of(objective, bundles) for objective in own.values()}
        fields |= {key: bundled[id(objective)] for key, objective in own.items()}
        return cls(**fields, inner=inner, bundles=bundles)

    def for_one_design(self, original: Objective, sensors: int) -> Route:
        assert isinstance(original, Bundled)
        inner = attrs.evolve(self.inner, estimated=self.estimated)
        return self.of(
            inner.for_one_design(original.inner, self.bundles.most(sensors)), self.bundles
        )

    def value_of_weights(self, weights: Array, *, quickly: bool = False) -> float:
        return self.inner.value_of_weights(weights[self.bundles.owner], quickly=quickly)


def through_bundles(route: Callable[[Objective], Route], objective: Objective) -> Route:
    """The route that a function gives for an objective, or for the members of its bundles."""
    if isinstance(objective, Bundled):
        return BundledRoute.of(route(objective.inner), objective.bundles)
    return route(objective)
