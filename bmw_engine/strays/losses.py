"""What cells lost of their mobile genes.

Where genes differ in how readily they leave, a cell that lost much is short of all the mobile ones at once.
That adds the variance κ g² along the cell's direction a ∝ (μ / √v) · mobility, where g is the length of that
vector at right angles to the size's direction. A draw of that excess from its posterior is taken out.
"""

import numpy as np

from bmw_engine.threads import blocks, in_parallel, run_all

VALUES_AT_ONCE = 200_000


def even_out_losses(residuals: np.ndarray, loadings: np.ndarray, mobilities: np.ndarray) -> None:
    """Changes the (n, q) `residuals`. They and the `loadings` μ / √v are zero where a count is not used."""
    if not np.ptp(mobilities):
        return
    numbers = np.count_nonzero(loadings, axis=0).clip(1)
    variances = np.float32(np.einsum("ij,ij->j", residuals, residuals, dtype=float) / numbers)
    parts = blocks(len(residuals), VALUES_AT_ONCE // len(mobilities) + 1)

    def along(rows: slice) -> tuple[np.ndarray, ...]:
        """a, g², the residuals' amount along a, and its variance if genes were unrelated."""
        squares = loadings[rows] ** 2
        usual = squares @ mobilities / squares.sum(axis=1).clip(1e-20)
        directions = loadings[rows] * (mobilities - usual[:, None])
        lengths = np.einsum("ij,ij->i", directions, directions).clip(1e-20)
        directions /= np.sqrt(lengths)[:, None]
        amounts = np.einsum("ij,ij->i", directions, residuals[rows])
        return directions, lengths, amounts, directions**2 @ variances

    def sums(rows: slice) -> list[float]:
        _, lengths, amounts, chance = along(rows)
        return [float(np.sum(amounts**2 - chance)), float(lengths.sum())]

    excess, total = np.sum(list(in_parallel(sums, parts)), axis=0)

    def take_out(rows: slice) -> None:
        directions, lengths, amounts, chance = along(rows)
        lost = np.float32(excess / total) * lengths
        lost /= lost + chance
        noise = np.random.default_rng([rows.start, 5]).standard_normal(len(lost), np.float32)
        residuals[rows] -= directions * (amounts * lost + np.sqrt(chance * lost) * noise)[:, None]

    if excess > 0:
        run_all(take_out, parts)
