"""A Gaussian penalty on the coordinates, whose centres and widths are learned from the data.

(κ, α, τ) lie on a ridge of the likelihood, and a gene with many parents has many coefficients. Drawing each
toward what is usual for its kind steadies both.
"""

from dataclasses import dataclass

import numpy as np

from bmw_engine.estimation.coordinates import Coordinates

import os

# Each kind's first width, which later counts as `GUESS_WEIGHT` observations. τ's stays as it is.
WIDTHS = {"kappa": 0.5, "alpha": 0.5, "tau": 4.0, "sigma": 1.0, "b": 0.2, "c": 0.2}
GUESS_WEIGHT = float(os.environ.get("GW", 0.5))


@dataclass(frozen=True, eq=False)
class Penalty:
    """½ Σ precision · (x − centre)²."""

    centre: np.ndarray
    precision: np.ndarray

    @classmethod
    def first(cls, coordinates: Coordinates, vector: np.ndarray) -> "Penalty":
        centre, precision = np.zeros(coordinates.size), np.empty(coordinates.size)
        for name, part in coordinates.parts.items():
            precision[part] = WIDTHS[name] ** -2
            if name in ("kappa", "alpha", "sigma"):
                centre[part] = vector[part].mean()
        return cls(centre, precision)

    def value(self, vector: np.ndarray) -> float:
        return 0.5 * float(self.precision @ (vector - self.centre) ** 2)

    def gradient(self, vector: np.ndarray) -> np.ndarray:
        return self.precision * (vector - self.centre)

    def learned(self, coordinates: Coordinates, vector: np.ndarray, variances: np.ndarray) -> "Penalty":
        """One step toward the greatest Laplace evidence, given each coordinate's posterior variance.

        γ = 1 − variance · precision is how far the data rather than the penalty fix a coordinate. A centre
        moves by Σ (x − centre) / Σ γ, and a squared width becomes Σ (x − centre)² / Σ γ (MacKay's update).
        """
        centre, precision = self.centre.copy(), self.precision.copy()
        determined = np.clip(1 - variances * self.precision, 0, 1)
        for name, part in coordinates.parts.items():
            if name == "tau" or part.stop == part.start:
                continue
            offsets, weight = vector[part] - centre[part], determined[part].sum() + GUESS_WEIGHT
            # Real coefficients have both signs, and an absent edge must be drawn to zero.
            if name not in ("b", "c") or os.environ.get("BM"):
                move = np.clip(offsets.sum() / weight, -1, 1)
                centre[part] += move
                offsets = offsets - move * determined[part]
            precision[part] = weight / (offsets @ offsets + GUESS_WEIGHT * WIDTHS[name] ** 2)
        return Penalty(centre, precision)

    def distance(self, other: "Penalty") -> float:
        """The largest change in a centre, in widths, or in the logarithm of a width."""
        moved = np.abs(self.centre - other.centre) * np.sqrt(self.precision)
        return float(max(moved.max(), np.abs(np.log(self.precision / other.precision)).max() / 2))
