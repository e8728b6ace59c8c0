"""Interpolation of smooth functions of the Laplacian's eigenvalue."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

# Proven for every symmetric normalised Laplacian. Stray cells bring real sections within 2% of it.
LARGEST_EIGENVALUE = 2.0


@dataclass(frozen=True)
class Rule:
    """f(λ) ≈ Σ_k f(λ_k) ℓ_k(λ), on `size` Chebyshev–Lobatto nodes in log(λ + `shift`).

    Each Lagrange function ℓ_k is a Chebyshev series of `degree` in λ − 1, so ℓ_k(L) y takes `degree`
    sparse products.

    >>> rule = Rule(20, 0.006, 112)
    >>> (rule.weights(np.array([0.5])) @ np.sqrt(0.5 + rule.nodes)).round(6)
    array([1.])
    """

    size: int
    shift: float
    degree: int

    @cached_property
    def nodes(self) -> np.ndarray:
        """(K,) increasing from 0 to the largest eigenvalue."""
        return self.eigenvalues(-np.cos(np.linspace(0, np.pi, self.size)))

    @cached_property
    def between(self) -> np.ndarray:
        """(K − 1,) the nodes that the next finer rule adds, where this one is least accurate."""
        return self.eigenvalues(-np.cos(np.pi * (np.arange(self.size - 1) + 0.5) / (self.size - 1)))

    @cached_property
    def series(self) -> np.ndarray:
        """(K, degree + 1) the Chebyshev coefficients of each ℓ_k."""
        points = chebyshev.chebpts1(8 * self.degree)
        series = 2 * self.lagrange(points + 1).T @ chebyshev.chebvander(points, self.degree) / len(points)
        series[:, 0] /= 2
        return series

    def lagrange(self, eigenvalues: np.ndarray) -> np.ndarray:
        """(len(eigenvalues), K) the values of the ℓ_k."""
        at_nodes = chebyshev.chebvander(self.positions(self.nodes), self.size - 1)
        return chebyshev.chebvander(self.positions(eigenvalues), self.size - 1) @ np.linalg.inv(at_nodes)

    def weights(self, eigenvalues: np.ndarray) -> np.ndarray:
        """(len(eigenvalues), K) the values of the truncated ℓ_k, which are what the sparse products apply."""
        return chebyshev.chebvander(eigenvalues - 1, self.degree) @ self.series.T

    def positions(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Eigenvalues on the logarithmic scale that runs from −1 to 1."""
        return 2 * np.log1p(eigenvalues / self.shift) / np.log1p(LARGEST_EIGENVALUE / self.shift) - 1

    def eigenvalues(self, positions: np.ndarray) -> np.ndarray:
        return self.shift * np.expm1((positions + 1) / 2 * np.log1p(LARGEST_EIGENVALUE / self.shift))


# A fit starts on the first, and moves on if the rule fails its check at the optimum.
# The sampler needs sizes that are multiples of 8.
RULES = {"standard": Rule(24, 0.012, 96), "fine": Rule(40, 0.003, 224)}
