"""Putting back the direction that measuring a cell's size takes out of its residuals.

Left out, it makes their covariance singular, and conditioning on the other genes turns that into strong
negative links. So it is drawn as it would be if the genes were unrelated, each with its own spatial precision
P_j. With u the cells' directions, r their residuals without them, and A = Σ_j u_j P_j u_j, what is missing is

    t ~ N(−A⁻¹ Σ_j u_j P_j r_j, A⁻¹).

White noise would not do where counts are high: what was taken out is then smooth.
"""

import numpy as np

from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.filters import Filter, diagonal_blocks
from bmw_engine.spectral.own_spectrum import likeliest_spectra

MOST_STEPS = 6
# Conjugate gradients stop once a step gains less than this, in squared sds for each cell.
LEAST_GAIN = 0.003


def missing_amounts(
    domain: SpectralDomain,
    residuals: np.ndarray,
    directions: np.ndarray,
    weights: np.ndarray,
    stream: int = 0,
) -> np.ndarray:
    """(n,) t, for (n, q) `residuals` and `directions` that are zero where a count may not be used.

    The `weights`, (q,), multiply each P_j, so that genes which vary together count as one.
    Each kind of column draws from its own `stream`.
    """
    operator, numbers = domain.operator, np.maximum(np.count_nonzero(directions, axis=0), 1)
    residuals, directions = operator.ordered(residuals), operator.ordered(directions)
    shares = np.einsum("ij,ij->j", directions, directions, dtype=np.float64) / directions.any(axis=1).sum()
    spectra = likeliest_spectra(domain, residuals, numbers)[0]
    # Taking the direction out left a gene of share u² about (1 − u²)² s + u² ŝ, where ŝ is the others'.
    others = (spectra @ shares)[:, None] - shares * spectra
    spectra = np.maximum(spectra - shares * others, spectra / 2) / np.maximum(1 - shares, 0.3) ** 2 / weights
    pooled = (1 / spectra @ shares)[:, None]

    def filter_of(gains: np.ndarray) -> Filter:
        return Filter(operator, diagonal_blocks(gains, 0.05 * gains.min(axis=0)), gains.shape[1])

    whiten, precondition = filter_of(1 / spectra), filter_of(1 / pooled)
    amounts, left = (
        np.zeros((len(residuals), 1), np.float32),
        -np.einsum("ij,ij->i", directions, whiten(residuals))[:, None],
    )
    heading = precondition(left)
    size = float(np.vdot(left, heading))
    for _ in range(MOST_STEPS):
        if not size > LEAST_GAIN * numbers.max():
            break
        pushed = np.einsum("ij,ij->i", directions, whiten(directions * heading))[:, None]
        step = size / float(np.vdot(heading, pushed))
        amounts += step * heading
        left -= step * pushed
        scaled = precondition(left)
        size, before = float(np.vdot(left, scaled)), size
        heading = scaled + size / before * heading
    # The noise takes A as if every cell had the average direction, so that it needs no draw for each gene.
    # It is part of the residuals, whose sampling error the intervals measure, so no seed changes it.
    noise = np.random.default_rng([stream, 4]).standard_normal(amounts.shape, np.float32)
    return operator.restored(amounts + filter_of(pooled**-0.5)(noise))[:, 0]
