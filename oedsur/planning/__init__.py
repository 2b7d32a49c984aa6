"""design(), score(), curve() and estimate(): what to run when, and what comes back."""

from oedsur.planning.curve import Curve, curve
from oedsur.planning.design import design
from oedsur.planning.estimate import Estimate, estimate
from oedsur.planning.figures.ranking import Ranking
from oedsur.planning.figures.tour import Tour
from oedsur.planning.fit import Fit, fit
from oedsur.planning.result import Design
from oedsur.planning.score import Score, score

__all__ = [
    "Curve",
    "Design",
    "Estimate",
    "Fit",
    "Ranking",
    "Score",
    "Tour",
    "curve",
    "design",
    "estimate",
    "fit",
    "score",
]
