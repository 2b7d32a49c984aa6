"""Small fields that are treated as large maps, priors for them, and the dense kriging formula."""

import attrs
import numpy as np

import oedsur as od
from oedsur.numerics.effort import NORMAL

#: Every field is a map, with exact values and only the bounds on a lattice. Its effort is just
#: short of annealing.
MAPPED = attrs.evolve(NORMAL, mapped_from=0, any_prior_mapped_from=0, stored_field=0, factor=0.9)
#: Every field is a map with small windows, from which the values come too.
WINDOWED = attrs.evolve(MAPPED, exact_value=0, window_sensors=8)


def nested(sd, length, angle=0):
    """Two structures whose anisotropies differ, and a nugget."""
    short = od.Spherical(0.5 * sd, 0.4 * np.mean(length))
    return od.Exponential(0.8 * sd, length, angle=angle) + short + 2 * od.White(0.2 * sd)


KINDS = {
    "exponential": od.Exponential,
    "matern": lambda *a, **k: od.Matern(*a, nu=1.5, **k),
    "matern of any order": lambda *a, **k: od.Matern(*a, nu=0.8, **k),
    "squared exponential": od.SquaredExponential,
    "spherical": od.Spherical,
    "nested": nested,
}
PRIORS = {
    "rough": od.Exponential(1.5, 0.1),
    "rough and long": od.Exponential(1, 3.0),
    "smooth and long": od.Matern(1, 0.5, 2.5),
    "analytic": od.SquaredExponential(1, 0.08),
    "analytic and long": od.SquaredExponential(1, 0.6),
    "askew": od.Spherical(1, (0.4, 0.1), angle=30),
    "nested": od.Matern(1, (1.0, 0.3), angle=30) + od.Exponential(0.5, 0.04) + od.White(0.2),
}


def kriged(prior, sensors, noise_sd, targets, trend=None, readings=None):
    """Each target's variance, and its mean. `trend` gives the columns at some points."""
    trend = trend or (lambda points: points[:, :0])
    among = prior.covariance(sensors, sensors) + np.eye(len(sensors)) * np.square(noise_sd)
    columns = trend(sensors)
    system = np.block([[among, columns], [columns.T, np.zeros((columns.shape[1],) * 2)]])
    right = np.vstack([prior.covariance(sensors, targets), trend(targets).T])
    shares = np.linalg.solve(system, right)
    variances = prior.variance(targets) - (shares * right).sum(axis=0)
    return variances, None if readings is None else readings @ shares[: len(sensors)]


def linear(points):
    return np.column_stack([np.ones(len(points)), points])
