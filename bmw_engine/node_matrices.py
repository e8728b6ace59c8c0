"""Forming and inverting M = Q + N⁻¹ for one component at one node."""

import numpy as np

from bmw_engine.blas import invert_lower
from bmw_engine.compiling import kernel

# An entry of M⁻¹ this far below the diagonal changes the likelihood by less than rounding does.
NEGLIGIBLE = 1e-13


@kernel()
def add_precision(
    matrix: np.ndarray, members: np.ndarray, starts: np.ndarray, places: np.ndarray,
    rows: np.ndarray, inverse_noise: np.ndarray,
) -> None:  # fmt: skip
    """Add RᵀR + N⁻¹ of one component to the lower triangle. `places` gives each entry's column."""
    for place, gene in enumerate(members):
        matrix[place, place] += inverse_noise[gene]
        for first in range(starts[gene], starts[gene + 1]):
            for second in range(starts[gene], first + 1):
                low, high = min(places[first], places[second]), max(places[first], places[second])
                matrix[high, low] += rows[first] * rows[second]


def invert_dense(matrix: np.ndarray) -> float:
    """Replace M, given by its lower triangle, with M⁻¹. Returns log |M|."""
    log_determinant = invert_lower(matrix)
    _mirror(matrix)
    return log_determinant


@kernel()
def _mirror(matrix: np.ndarray) -> None:
    """Copy the lower triangle to the upper, in squares that fit in cache."""
    for top in range(0, len(matrix), 16):
        for left in range(0, top + 1, 16):
            for row in range(top, min(top + 16, len(matrix))):
                for column in range(left, min(left + 16, row)):
                    matrix[column, row] = matrix[row, column]


@kernel(error_model="numpy")
def invert_band(matrix: np.ndarray, size: int, band: int, inverse: np.ndarray) -> tuple[float, int]:
    """Fill zeros with M⁻¹, for M in the lower `band` of the first `size` rows of `matrix`, which it uses up.

    M = F diag(d) Fᵀ, then Takahashi's recursion from the last row up, followed outward until the entries
    are negligible. Returns log |M| and how far from the diagonal the inverse was filled.
    """
    log_determinant, reach = 0.0, band
    for pivot in range(size):
        log_determinant += np.log(matrix[pivot, pivot])
        for row in range(min(pivot + band, size - 1), pivot, -1):
            gain = matrix[row, pivot] / matrix[pivot, pivot]
            for column in range(pivot + 1, row + 1):
                matrix[row, column] -= gain * matrix[column, pivot]
            matrix[row, pivot] = gain
    for row in range(size - 1, -1, -1):
        below, diagonal = min(row + band, size - 1), 1 / matrix[row, row]
        for column in range(row + 1, min(below + reach, size - 1) + 1):
            total = 0.0
            for inner in range(row + 1, below + 1):
                total -= matrix[inner, row] * inverse[inner, column]
            if column <= below:
                diagonal -= matrix[column, row] * total
            elif total * total < NEGLIGIBLE**2 * diagonal * inverse[column, column]:
                continue
            inverse[row, column] = inverse[column, row] = total
            reach = max(reach, column - row)
        inverse[row, row] = diagonal
    return log_determinant, reach
