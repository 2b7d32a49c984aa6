"""One objective from those of several scenarios."""

from oedsur.model.criteria.scenarios.combined import Combined

__all__ = ["Combined"]
