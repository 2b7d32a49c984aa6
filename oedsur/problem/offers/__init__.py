"""What solvers choose among: the candidates themselves, or one kind of offer a file."""

from oedsur.problem.offers.base import Offers, Picks

__all__ = ["Offers", "Picks"]
