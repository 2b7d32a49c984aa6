"""How much work a solve may spend, and the sizes at which it changes method.

Work has one unit: the floating-point operation of a large matrix product. Slower steps count as
the operations that such a product would do in their time. Work is counted and never clocked, so
one input and seed give one design.
"""

from __future__ import annotations

import attrs

#: A step in Python with a few small array operations.
CALL = 1e6
#: A typical speed. It serves only to leave out what would overrun a time limit.
OPERATIONS_PER_SECOND = 4e10


@attrs.frozen(kw_only=True)
class Effort:
    """Caps on work, and thresholds of size. A reading is one row of the model."""

    name: str = "normal"
    #: Multiplies each strategy's own cap on work, and the `patience`.
    factor: float = 1.0
    #: Times the gap that is left: the most work that a search spends without progress.
    patience: float = 2.4e13

    # The most work for one step, whatever the factor.
    #: Too little to be worth saving, such as an enumeration in the place of branching.
    negligible_work: float = 2e9
    #: About the gradients in one relaxation of branch and bound.
    node_gradients: int = 20
    #: A value or gradient that a solve can do without.
    optional_step: float = 1e11
    #: A design's value on the exact model.
    exact_value: float = 2e11
    ranking: float = 2e12

    # Routes, by the number of readings, unknowns or entries.
    stored_readings: int = 6000
    copied_entries: int = 20_000_000
    fft_from: int = 2_000_000
    reduced_from: int = 500
    interpolated_from: int = 12_000
    streamed_unknowns: int = 1500
    most_rank: int = 1000
    searched_targets: int = 16_000

    # Maps, under A and G. A field counts as one beyond so many candidates, or so much work for
    # their covariances.
    mapped_from: int = 4000
    #: Only under a stationary prior can sensors be moved, and a map's bound be proven.
    any_prior_mapped_from: int = 6000
    stored_field: float = 1e12
    #: The sensors in a window, beside its halo.
    window_sensors: int = 25

    # Relaxers, by the number of candidates.
    working_set: int = 3000
    working_sets_from: int = 20_000

    # Searches, by the number of readings.
    pooled_readings: int = 4500

    def with_factor(self, factor: float) -> Effort:
        return attrs.evolve(self, factor=factor)

    def share(self, share: float) -> Effort:
        """The effort for a part of the work, which gets this share of every cap."""
        return self.with_factor(self.factor * share)

    def uncapped(self) -> Effort:
        """This effort with a factor at which no cap binds."""
        return self.with_factor(100.0)


QUICK = Effort(name="quick", factor=0.15)
NORMAL = Effort()
THOROUGH = Effort(name="thorough", factor=12.0, mapped_from=6000, stored_field=1e13)
EFFORTS = {effort.name: effort for effort in (QUICK, NORMAL, THOROUGH)}
