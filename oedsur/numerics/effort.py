"""How much work a solve may spend, and the sizes at which it changes method.

The unit of work is one floating-point operation in a large matrix product. A slower kind of step is
charged the operations that such a product would do in the same time. Work is counted and not timed,
so the same input and seed give the same design.
"""

from __future__ import annotations

import attrs

#: The work charged for one step of Python with a few small array operations.
CALL = 1e6
#: A typical speed. It is used only to skip work that would overrun a time limit.
OPERATIONS_PER_SECOND = 4e10


@attrs.frozen(kw_only=True)
class Effort:
    """Caps on work, and thresholds of size. A reading is one row of the model."""

    name: str = "normal"
    #: Multiplies each strategy's own cap on work, and the `patience`.
    factor: float = 1.0
    #: A search gives up after this much work without progress, times the remaining gap.
    patience: float = 2.4e13
    #: Once there is a design, the automatic relaxer stops when its bound could close no more than
    #: this share of the remaining gap. A gap of 4% is then reported as 4.1% at worst, in half the
    #: steps. A `factor` above 1 divides it.
    leeway: float = 0.03

    # Limits on the work of a single step. They are the same at every level of effort.
    #: Work too small to be worth saving. Below it, enumeration replaces branching, for example.
    negligible_work: float = 2e9
    #: Roughly the number of gradients that one node of branch and bound takes.
    node_gradients: int = 20
    #: The most for a value or gradient that the solve could skip.
    optional_step: float = 1e11
    #: The most for a design's value on the exact model.
    exact_value: float = 2e11
    #: The most for ranking a design's sensors greedily.
    ranking: float = 2e12

    # Sizes that decide the route. `solve.approximations` makes that choice.
    #: The most readings whose covariance matrix is stored.
    stored_readings: int = 6000
    #: The most entries of a matrix that is copied into a dense array.
    copied_entries: int = 20_000_000
    #: A kernel's matrix needs this many entries to be applied by FFT.
    fft_from: int = 2_000_000
    #: A matrix needs more rows and more columns than this to be sketched to a low rank.
    reduced_from: int = 500
    #: A matrix needs this many rows to be interpolated.
    interpolated_from: int = 12_000
    #: With more unknowns, a matrix that is too large to copy is sketched where possible.
    streamed_unknowns: int = 1500
    #: The highest rank of a sketch.
    most_rank: int = 1000
    #: On a field that is too large to store, searches use a sample of this many targets.
    searched_targets: int = 16_000

    # Under A and G, a field is treated as a large map if it has more than `mapped_from` candidates,
    # or if exact kriging from all of them would take more work than `stored_field`.
    mapped_from: int = 4000
    #: `mapped_from` for a prior that is not known to be stationary. It is higher, because the map
    #: methods can then neither move sensors nor prove their bound.
    any_prior_mapped_from: int = 6000
    stored_field: float = 1e12
    #: The sensors inside one window of local kriging, not counting the halo around it.
    window_sensors: int = 25

    # The candidates in a relaxer's working set, and the number beyond which such sets are used.
    working_set: int = 3000
    working_sets_from: int = 20_000
    #: The most rounds on such sets. A few are usual, and each takes a pass over all candidates.
    working_rounds: int = 25

    # The most readings that a search works on at once. Larger problems are searched in pools.
    pooled_readings: int = 4500

    def with_factor(self, factor: float) -> Effort:
        return attrs.evolve(self, factor=factor)

    def share(self, share: float) -> Effort:
        """The effort for a part of the work, which gets this share of every cap."""
        return self.with_factor(self.factor * share)

    def for_forecasts(self, sensors: int) -> Effort:
        """The sizes for a field with forecasts, if it is large or has scenarios.

        Fractional sensors spread over all the ground that a forecast sums, so working sets never
        close in on a few candidates, and the last rounds would take most of the time. A forecast
        also hardly depends on a sensor's exact place, so a small pool is enough.
        """
        return attrs.evolve(
            self,
            working_set=max(600, 4 * sensors),
            working_sets_from=0,
            working_rounds=round(8 * max(self.factor, 0.25) ** 0.5),
            leeway=0.4,
            pooled_readings=min(max(1500, 4 * sensors), self.pooled_readings),
        )

    def uncapped(self) -> Effort:
        """This effort with a factor at which no cap binds."""
        return self.with_factor(100.0)


QUICK = Effort(name="quick", factor=0.15)
NORMAL = Effort()
THOROUGH = Effort(name="thorough", factor=12.0, mapped_from=6000, stored_field=1e13)
EFFORTS = {effort.name: effort for effort in (QUICK, NORMAL, THOROUGH)}
