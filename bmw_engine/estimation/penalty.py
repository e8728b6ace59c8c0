"""A Gaussian penalty on the coordinates, whose centres and widths are learned from the data.

(κ, α, τ) lie on a ridge of the likelihood, and a gene with many parents has many coefficients. Drawing each
toward what is usual for its kind steadies both.
"""

from dataclasses import dataclass

import numpy as np

from bmw_engine.estimation.coordinates import Coordinates

# Each kind's first width, which later counts as `GUESS_WEIGHT` observations. τ's stays as it is.
WIDTHS = {"kappa": 0.5, "alpha": 0.5, "tau": 4.0, "sigma": 1.0, "b": 0.2, "c": 0.2}
GUESS_WEIGHT = 0.5
# κ and α stand in for each other, so if both centres took their whole steps they would overshoot.
CENTRE_PACE = 0.4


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
        moves along Σ (x − centre) / Σ γ, and a squared width becomes Σ (x − centre)² / Σ γ (MacKay's update).
        b and c stay centred on zero, and each has a width of its own that makes their prior a Student t.
        """
        centre, precision = self.centre.copy(), self.precision.copy()
        freedom = coordinates.model.freedom
        pooling = coordinates.model.pooling if coordinates.graph.edges else 1
        determined = np.clip(1 - variances * self.precision, 0, 1)
        for name, part in coordinates.parts.items():
            if name == "tau" or part.stop == part.start:
                continue
            offsets, weight = vector[part] - centre[part], determined[part].sum() + GUESS_WEIGHT
            guess = GUESS_WEIGHT * WIDTHS[name] ** 2
            if name in ("b", "c"):
                square = 1 / np.median(precision[part])
                for _ in range(20):
                    relative = (freedom + 1) / (freedom + (offsets**2 + variances[part]) / square)
                    square = (relative @ offsets**2 + guess) / weight
                precision[part] = relative / square
            else:
                move = np.clip(offsets.sum() / weight, -1, 1) * CENTRE_PACE
                centre[part] += move
                precision[part] = (
                    pooling * weight / (np.sum((offsets - move * determined[part]) ** 2) + guess)
                )
        return Penalty(centre, precision)

    def distance(self, other: "Penalty") -> float:
        """The root mean square change in the centres, in widths, and in the logarithms of the widths."""
        moved = (self.centre - other.centre) ** 2 * self.precision
        return float(np.sqrt(np.mean(moved + (np.log(self.precision / other.precision) / 2) ** 2)))
