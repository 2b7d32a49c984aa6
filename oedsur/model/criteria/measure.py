"""What an objective's value measures, and from that, how near a value is to a bound.

    gap = (value - bound) / (baseline - bound)

The gap is the share of the best possible gain that a design may be missing. If the baseline is
infinite, so is every gain. The gap is then ``1 - bound / value``. For a log-determinant in p
dimensions it is 1 minus the efficiency, ``1 - exp((bound - value) / p)``.
"""

from __future__ import annotations

import math

import attrs

from oedsur.support.arrays import EPS


@attrs.frozen
class Measure:
    """The kind of a value. With only a `baseline`, it is any convex function of the weights.

    Attributes:
        baseline: The value with no new sensor.
        summed_variances: If the value is a sum of variances, their number; 1 for a maximum.
        log_det_dimension: If the value is a log determinant, the dimension of the matrix.
        is_trace: Whether the criterion is the trace of the target's covariance.
        assumed_convex: Whether convexity is only assumed, as for a user's criterion.
        smoothing: The width over which the criterion's kinks were smoothed; 0 if they were not.
    """

    baseline: float
    summed_variances: int | None = None
    log_det_dimension: int | None = None
    is_trace: bool = False
    assumed_convex: bool = False
    smoothing: float = 0.0

    @property
    def sees_scale(self) -> bool:
        """Whether a target counts for more when it is scaled up, as by a weight."""
        return self.log_det_dimension is None

    def span(self, bound: float) -> float:
        """The quantity that a relative tolerance multiplies: usually the best possible gain."""
        if self.summed_variances is not None:
            # Once nearly all of a variance is gone, a small share of the gain can still be a large
            # share of what is left. So a tolerance must hold for both.
            return min(self.baseline - bound, bound)
        if math.isfinite(self.baseline):
            return self.baseline - bound
        return abs(bound) if self.log_det_dimension is None else float(self.log_det_dimension)

    def gap(self, value: float, bound: float) -> float:
        """The most that a design of this value can be missing, as a share of the best gain."""
        if self.log_det_dimension is not None and math.isinf(self.baseline):
            return abs(math.expm1(min(bound - value, 0.0) / self.log_det_dimension))
        if not (math.isfinite(value) and math.isfinite(bound)):
            return 1.0
        whole = self.baseline - bound if math.isfinite(self.baseline) else abs(value)
        if whole <= self._resolution(bound):
            return 0.0
        return min(max((value - bound) / whole, 0.0), 1.0)

    def within(self, value: float, bound: float, tolerance: float) -> bool:
        """Whether a value is within the tolerance of a bound, or as close as floats can tell."""
        allowed = tolerance * max(self.span(bound), 0.0) + self._resolution(bound)
        return math.isfinite(bound) and value - bound <= allowed

    def _resolution(self, value: float) -> float:
        """The rounding error of a value. That of a logarithm does not vanish with the value."""
        return 256 * EPS * (abs(value) + (self.log_det_dimension or 0))
