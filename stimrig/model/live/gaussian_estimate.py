"""A joint Gaussian estimate of named quantities, which can be added and forgotten."""

from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class GaussianEstimate:
    """`mean` and `covariance` are the prior; `estimate` is the best value given the recent pulses too."""

    def __init__(self) -> None:
        self.place: dict[Hashable, int] = {}
        self.mean: Array = np.zeros(0)
        self.covariance: Array = np.zeros((0, 0))
        self.estimate: Array = np.zeros(0)
        self._precision: Array | None = None

    def add(self, key: Hashable, spread: float, mean: float = 0.0, after: Hashable | None = None) -> None:
        """A new quantity: `mean`, or the quantity `after`, give or take `spread`."""
        size, estimate = len(self.mean), mean
        covariance = np.zeros((size + 1, size + 1))
        covariance[:size, :size] = self.covariance
        if after is not None:
            parent = self.place[after]
            covariance[size] = covariance[parent]
            covariance[:, size] = covariance[:, parent]
            mean, estimate = self.mean[parent], self.estimate[parent]
        covariance[size, size] += spread**2
        self.place[key] = size
        self.mean, self.estimate = np.append(self.mean, mean), np.append(self.estimate, estimate)
        self.covariance, self._precision = covariance, None

    def forget(self, keys: Iterable[Hashable]) -> None:
        """Marginalise these out. The others keep their order."""
        gone = set(keys)
        kept = [key for key in self.place if key not in gone]
        rows = [self.place[key] for key in kept]
        self.place = {key: row for row, key in enumerate(kept)}
        self.mean, self.estimate = self.mean[rows], self.estimate[rows]
        self.covariance, self._precision = self.covariance[np.ix_(rows, rows)], None

    @property
    def precision(self) -> Array:
        if self._precision is None:
            self._precision = np.asarray(np.linalg.inv(self.covariance))
        return self._precision

    def combine(self, design: Array, residual: Array) -> tuple[Array, Array]:
        """The Gauss-Newton step from `estimate`, and the precision there, for rows of unit variance."""
        precision = design.T @ design + self.precision
        pull = design.T @ residual + self.precision @ (self.mean - self.estimate)
        return np.asarray(np.linalg.solve(precision, pull)), precision

    def absorb(self, design: Array, residual: Array) -> None:
        """Make these rows, linearised at `estimate`, part of the prior."""
        step, precision = self.combine(design, residual)
        covariance = np.linalg.inv(precision)
        self.mean, self.covariance = self.estimate + step, (covariance + covariance.T) / 2
        self._precision = precision
