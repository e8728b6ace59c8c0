"""A few nodes that are placed where a section's modes lie."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from bmw_engine.spectral.rule import LARGEST_EIGENVALUE

# Functions are interpolated in log(λ + SHIFT).
SHIFT = 0.1


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Gauss–Radau `nodes` for the density of the eigenvalues. Six do the work of 10 to 16 Chebyshev nodes.

    The density is divided by λ + `SHIFT`, as long waves are few but tell much. One node is held at λ = 0, or
    else a fit could put structure below the first node, where it would go unchecked.
    """

    nodes: np.ndarray

    @classmethod
    def of(cls, eigenvalues: np.ndarray, counts: np.ndarray, size: int) -> "Quadrature | None":
        """From a finer rule's nodes and n_k. None if too few eigenvalues are distinct."""
        positions = np.log1p(eigenvalues / SHIFT)
        weights = counts * positions / (eigenvalues + SHIFT)
        # The free nodes are the eigenvalues of multiplication by the position, among low polynomials.
        basis = polynomial.polyvander(positions - positions.mean(), size - 2)
        scales, axes = np.linalg.eigh(basis.T * weights @ basis)
        if not scales[0] > 1e-7 * scales[-1]:
            return None
        basis = basis @ axes / np.sqrt(scales)
        free = SHIFT * np.expm1(np.linalg.eigvalsh(basis.T * (weights * positions) @ basis))
        return cls(np.append(0, free)) if 0 < free[0] < free[-1] < LARGEST_EIGENVALUE else None

    @property
    def size(self) -> int:
        return len(self.nodes)

    def lagrange(self, eigenvalues: np.ndarray) -> np.ndarray:
        """(len(eigenvalues), K) the values of the ℓ_k."""
        at_nodes, wanted = (
            polynomial.polyvander(np.log(each + SHIFT), self.size - 1) for each in (self.nodes, eigenvalues)
        )
        return wanted @ np.linalg.inv(at_nodes)
