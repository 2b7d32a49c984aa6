"""The base class of decompositions."""

from __future__ import annotations

from abc import ABC, abstractmethod

from oedsur.model.domains.base import Domain
from oedsur.strategies.decompositions.partition import Partition
from oedsur.support.errors import InputError, StrategyError
from oedsur.support.options import option


class Decomposition(ABC):
    """A way to order a domain's cells and group them into subdomains (the paper's Definition 1).

    One that cannot serve some domain raises `oedsur.InputError` for it.
    """

    @abstractmethod
    def partition(self, domain: Domain) -> Partition:
        """The order and the subdomains for this domain."""


def checked_partition(decomposition: Decomposition, domain: Domain | None) -> Partition:
    """The decomposition's partition. If that breaks Definition 1, an error names the class."""
    name = type(decomposition).__name__
    if domain is None:
        raise InputError(
            f"The decomposition {name} needs the candidates' coordinates. Give "
            f"{option('sensors', ...)}, or name no decomposition, to round in row order."
        )
    partition: object = decomposition.partition(domain)
    if not isinstance(partition, Partition):
        raise StrategyError(
            f"The decomposition {name} returned {type(partition).__name__}, not a Partition. Use "
            "Partition.from_order."
        )
    if fault := partition.fault(len(domain)):
        raise StrategyError(f"The decomposition {name} is at fault: {fault}.")
    return partition
