"""Routes: the cheapest form of a model that still gives a true value and a valid bound."""

from oedsur.routes.choose import choose_route
from oedsur.routes.route import BoundKind, Route

__all__ = ["BoundKind", "Route", "choose_route"]
