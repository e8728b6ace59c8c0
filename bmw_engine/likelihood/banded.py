"""One node's matrices for components that are small or have a narrow band, such as long chains."""

import numpy as np

from bmw_engine.compiling import kernel
from bmw_engine.node_matrices import add_precision, invert_band


@kernel(fastmath=True, inline="always")
def solve_band(
    members: np.ndarray, band: int, starts: np.ndarray, places: np.ndarray, rows: np.ndarray,
    inverse_noise: np.ndarray, spectrum: np.ndarray, covariance: np.ndarray, second: np.ndarray,
    fitted: np.ndarray,
) -> tuple[float, float, int]:  # fmt: skip
    """With M = Q + N⁻¹ and S̃ = N⁻¹ S N⁻¹, fill V = M⁻¹, U = V S̃ V inside the band, and diag(V S̃).

    `covariance` must come in as zeros. Returns log |M|, tr(V S̃) and how far from the diagonal V was filled.
    """
    size, factor = len(members), second
    weights, product, quadratic = np.empty(size), np.empty(size), 0.0
    for row in range(size):
        weights[row] = inverse_noise[members[row]]
        for column in range(max(row - band, 0), row + 1):
            factor[row, column] = 0.0
    add_precision(factor, members, starts, places, rows, inverse_noise)
    log_determinant, reach = invert_band(factor, size, band, covariance)
    for row in range(size):
        low, high = max(row - band - reach, 0), min(row + reach + 1, size)
        part = product[low:high]
        for i in range(len(part)):
            part[i] = 0.0
        for inner in range(max(row - reach, 0), high):
            gain, source = covariance[row, inner] * weights[inner], spectrum[inner, low:high]
            for i in range(len(part)):
                part[i] += gain * source[i]
        for i in range(low, high):
            product[i] *= weights[i]
        fitted[members[row]] = product[row]
        quadratic += product[row]
        for column in range(max(row - band, 0), row + 1):
            total = 0.0
            for i in range(max(column - reach, 0), min(column + reach + 1, size)):
                total += product[i] * covariance[column, i]
            second[row, column] = second[column, row] = total
    return log_determinant, quadratic, reach
