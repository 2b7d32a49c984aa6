"""Choose sensors as a step of a scikit-learn pipeline. It needs the extra ``oedsur[sklearn]``."""

from __future__ import annotations

import logging
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "oedsur.sklearn needs scikit-learn 1.6 or later. Install the extra 'sklearn'."
    ) from error

from oedsur.api import Problem, design
from oedsur.support.arrays import Array, Mask
from oedsur.support.errors import InputError
from oedsur.support.scalars import as_count
from oedsur.survey.sites import labels

__all__ = ["SensorSelector"]

log = logging.getLogger(__name__)

_NUMBERS: dict[str, Any] = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


class SensorSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """A feature selector that keeps the columns from which all columns are best reconstructed.

    Each row of X is a snapshot, and each column a site. `fit` is `Problem.from_samples` followed by
    `design`, and `transform` keeps the chosen columns s. From readings y there, `inverse_transform`
    gives the posterior mean of every column, as `estimate` does:

        x = μ + Σ[:, s] (Σ[s, s] + noise_sd² I)⁻¹ (y − μ[s])

    μ and Σ are the mean and the regularised covariance of the rows. NaN marks a gap, and every
    other number is taken as real. `get_support`, `get_feature_names_out` and `set_output` are those
    of any selector.

    Args:
        n_sensors: The number of columns to keep. If X has fewer, all are kept.
        noise_sd: The sd of a reading's error, in the units of X: one number, or one per column.
        shrinkage: As in `Problem.from_samples`. By default cross-validation chooses it.
        effort: As in `design`.

    Attributes:
        problem_: The `Problem` that `fit` learnt.
        design_: Its `Design`, with the `gap`, the predicted error `rms_sd`, and `held_out_sd`.

    Examples:
        Twenty sites see two patterns, so two sensors are enough:

        >>> import numpy as np
        >>> from oedsur.sklearn import SensorSelector
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 20))
        >>> selector = SensorSelector(n_sensors=2, noise_sd=0.01).fit(X[:50])
        >>> readings = selector.transform(X[50:])
        >>> readings.shape, round(selector.design_.gap, 3)
        ((10, 2), 0.0)
        >>> np.allclose(selector.inverse_transform(readings), X[50:], atol=0.01)
        True
    """

    def __init__(
        self,
        n_sensors: int,
        noise_sd: ArrayLike,
        *,
        shrinkage: float | None = None,
        effort: str = "normal",
    ) -> None:
        self.n_sensors = n_sensors
        self.noise_sd = noise_sd
        self.shrinkage = shrinkage
        self.effort = effort

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Learn the columns' covariance, and choose the sensors.

        Args:
            X: At least 5 snapshots, one a row, in order of time.
            y: Ignored, as by PCA. To choose sensors for other quantities than the columns, give
                them to `Problem.from_samples` as `forecasts`.
        """
        count = as_count(self.n_sensors, "n_sensors", least=1)
        samples = validate_data(self, X, ensure_min_samples=5, **_NUMBERS)
        if count > (size := samples.shape[1]):
            log.warning("n_sensors is %d, but X has %d columns. All are kept.", count, size)
        names = list(getattr(self, "feature_names_in_", ())) or None
        noise_sd = labels.joined(self.noise_sd, names, "noise_sd")
        self.problem_ = Problem.from_samples(
            samples, noise_sd, shrinkage=self.shrinkage, no_data="none"
        )
        self.design_ = design(self.problem_, min(count, size), effort=self.effort)
        return self

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Estimate all columns from the chosen ones.

        Args:
            X: Readings, as `transform` gives them. A row with gaps is estimated from its other
                readings.
        """
        sites, names = self.get_support(indices=True), list(self.get_feature_names_out())
        if set(getattr(X, "columns", ())) == set(names):
            X = X[names]  # type: ignore[index, call-overload]
        readings = check_array(X, **_NUMBERS)
        if readings.shape[1] != len(sites):
            raise InputError(f"X has {readings.shape[1]} columns. Give one for each of {names}.")
        measured = self.problem_.arrays.formulation.measured(sites)
        data = np.nan_to_num((readings - measured.means) / measured.noise_sd)
        found = np.tile(measured.target_mean, (len(data), 1))
        patterns, which = np.unique(~np.isnan(readings), axis=0, return_inverse=True)
        for number, read in enumerate(patterns):
            rows = which.ravel() == number
            found[rows] += measured.model.posterior(1.0 * read).mean(data[rows].T).T
        return found

    def score(self, X: ArrayLike, y: ArrayLike | None = None) -> float:
        """Minus the rms error with which the chosen columns reconstruct all values of X.

        Args:
            X: Snapshots, one a row. No noise is added to them.
            y: Ignored.
        """
        truths = validate_data(self, X, reset=False, **_NUMBERS)
        errors = self.inverse_transform(truths[:, self.get_support()]) - truths
        return -float(np.sqrt(np.nanmean(errors**2)))

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self, "design_")
        return np.isin(np.arange(self.n_features_in_), self.design_.indices)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
