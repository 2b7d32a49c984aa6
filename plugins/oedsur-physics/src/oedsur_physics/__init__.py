"""More kernels, and a family of criteria, for oedsur."""

from oedsur_physics.heat import Heat
from oedsur_physics.magnetic import Magnetic
from oedsur_physics.phi_p import PhiP

__all__ = ["Heat", "Magnetic", "PhiP"]
