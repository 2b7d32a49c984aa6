"""Derivatives of a function of unknown smoothness and accuracy, by finite differences.

The slopes (f(x + d) - f(x)) / d over two steps on each side of x are extrapolated to d = 0. That
gives the derivative, with an error of the order d⁴. Pairs of slopes give cruder estimates: from the
left and the right, and from the long and the short steps. These agree for a smooth function, but
not at a kink, a jump, or where rounding or a solver's tolerance swamps the change. The steps to the
left are shorter, so that no symmetry hides that.

The first steps are long, 1% of x, so that they see through such noise. They shrink only until the
estimates agree. A well-behaved function therefore takes four evaluations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from oedsur.support.arrays import EPS, Array


@attrs.frozen(eq=False)
class Derivative:
    """An estimate of a derivative.

    Attributes:
        doubt: The difference between two cruder estimates, entry by entry.
        spread: The largest difference between any such estimates.
        error: The spread, as a share of the largest slope. It is infinite if too few steps lie in
            the function's domain.
    """

    slope: Array
    doubt: Array
    spread: float
    error: float

    def contradicts(self, coarser: Derivative) -> bool:
        """Whether longer steps gave another slope, and clearly. Short steps then see only the flat
        part of a staircase, such as that of a rounded or iterated result."""
        allowed = 4 * coarser.spread + 1e-2 * np.abs(coarser.slope).max()
        return coarser.error < 0.25 and bool(np.abs(self.slope - coarser.slope).max() > allowed)


@attrs.frozen(eq=False)
class Differences:
    """The derivative at `x` of a `function` from a number to an array, with its `value` there.

    The function returns NaN outside its domain. Its entries must be in comparable units.

    Attributes:
        good: The `error` at which the search for a step ends.
        usable: The largest `error` that is accepted. One of 1% hardly changes a design.
        ratio: Each step is this many times shorter than the one before.
        shortenings: How often at most. This reaches 1e-14 of the first step.
    """

    function: Callable[[float], Array]
    x: float
    value: Array
    good: float = 1e-4
    usable: float = 1e-2
    ratio: float = 4.0
    shortenings: int = 23
    _slopes: dict[float, Array] = attrs.field(factory=dict, init=False)

    def derivative(self) -> Derivative:
        """The best estimate. The caller must check that its `error` is `usable`."""
        if (first := self._visible_step()) is None:
            return Derivative(0 * self.value, 0 * self.value, 0.0, 0.0)
        best = min(self._shrinking(first), key=lambda each: each.error)
        for step in (first * self.ratio, first * self.ratio**2):
            if best.error > self.usable:
                best = min(best, self._estimate(step), key=lambda each: each.error)
        return best

    def _visible_step(self) -> float | None:
        """1% of x; or a longer step, if x is so near 0 that this changes almost nothing. None if no
        step changes the function beyond rounding."""
        # An x of 0 says nothing of its unit.
        step, longest = (0.01 * abs(self.x), 0.16 * max(abs(self.x), 1)) if self.x else (0.01, 1e24)
        size = np.abs(self.value).max()
        while (change := self._change(step)) <= 1e-6 * size and step < longest:
            further = min(max(256 * step, 1e-16), longest)
            if np.isnan(self._change(further)):
                break
            step = further
        return None if change <= 64 * EPS * size else step

    def _change(self, step: float) -> float:
        """The largest change of the function on either side; NaN if both lie outside its domain."""
        return float(np.fmax(*(np.abs(d * self._slope(d)).max() for d in self._both_ways(step))))

    def _shrinking(self, step: float) -> Iterator[Derivative]:
        """Estimates from ever shorter steps, for as long as they may improve."""
        best = self._estimate(step)
        yield best
        for _ in range(self.shortenings):
            step /= self.ratio
            if best.error <= self.good or step < 1e3 * EPS * abs(self.x):
                return
            found = self._estimate(step)
            if found.contradicts(best) or not self._change(step / self.ratio):
                return
            yield found
            if found.error >= best.error and best.error <= self.usable:
                return
            best = min(best, found, key=lambda each: each.error)

    def _estimate(self, step: float) -> Derivative:
        """From this step and the next shorter one. At the edge of the domain, from three steps on
        one side."""
        outer, inner = self._both_ways(step), self._both_ways(step / self.ratio)
        pairs = [pair for pair in zip(outer, inner, strict=True) if self._are_inside(pair)]
        if len(pairs) == 1:
            third = self._both_ways(step / self.ratio**2)[pairs[0][0] < 0]
            pairs += [(pairs[0][1], third)] * self._are_inside([third])
        if len(pairs) < 2:
            return Derivative(0 * self.value, 0 * self.value, math.inf, math.inf)
        steps = sorted({*pairs[0], *pairs[1]})
        slope, doubt = self._at_zero(steps), self._at_zero(pairs[0]) - self._at_zero(pairs[1])
        spread = np.abs(doubt).max()
        if len(steps) == 4:
            # A kink between x and the shorter step can leave the two sides in agreement.
            spread = max(spread, np.abs(self._at_zero(outer) - self._at_zero(inner)).max() / 2)
        spread += 8 * EPS * np.abs(self.value).max() / min(map(abs, steps))
        size = max(np.abs(self._slope(d)).max() for d in steps)
        # At a stationary point, what is left of the slopes is only the error of extrapolation.
        slope = slope * (np.abs(slope).max() > spread)
        return Derivative(slope, doubt, float(spread), float(spread / size) if size else math.inf)

    def _both_ways(self, step: float) -> tuple[float, float]:
        """A step to the right and one to the left, as they come out in floating point."""
        return (self.x + step) - self.x, (self.x - 0.62 * step) - self.x

    def _slope(self, step: float) -> Array:
        if step not in self._slopes:
            self._slopes[step] = (self.function(self.x + step) - self.value) / step
        return self._slopes[step]

    def _are_inside(self, steps: Sequence[float]) -> bool:
        return all(np.isfinite(self._slope(step)).all() for step in steps)

    def _at_zero(self, steps: Sequence[float]) -> Array:
        """The polynomial through these steps' slopes, at a step of 0, by Lagrange's formula."""
        weights = [math.prod(e / (e - d) for e in steps if e != d) for d in steps]
        return np.asarray(np.dot(weights, list(map(self._slope, steps))))
