"""What solvers choose among: the candidates themselves, or one kind of offer a file."""

from oedsur.model.offers.base import Offers, Picks

__all__ = ["Offers", "Picks"]
