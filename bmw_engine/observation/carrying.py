"""Counts in cells where no gene is seen, from the cells around them.

Such a cell has no size and no other gene to go by, so each gene's logarithm is a process of its own.
"""

import numpy as np

from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.filters import Filter, diagonal_blocks
from bmw_engine.spectral.own_spectrum import likeliest_spectra

MOST_STEPS, TOLERANCE = 60, 1e-3


def carried_logs(domain: SpectralDomain, counts: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """(unknown cells, h) the expected log(1 + count), less its mean, from the others' (n, h) `counts`.

    With P a gene's precision, that solves P_uu x = −P_uo x_o, by conjugate gradients.
    """
    logs, known, operator = np.log1p(counts[~unknown]), domain.among(~unknown), domain.operator
    logs, numbers = np.nan_to_num(logs - np.nanmean(logs, axis=0)), (~np.isnan(logs)).sum(axis=0)
    spectra = likeliest_spectra(known, known.operator.ordered(logs), numbers)[0]
    whiten = Filter(operator, diagonal_blocks(1 / spectra, 1e-3 / spectra.max(axis=0)), logs.shape[1])

    def pushed(cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        whole = np.zeros(counts.shape, np.float32)
        whole[cells] = values
        return operator.restored(whiten(operator.ordered(whole)))[unknown]

    left = -pushed(~unknown, logs)
    found, heading, sizes = np.zeros_like(left), left.copy(), (left**2).sum(axis=0)
    enough = TOLERANCE**2 * sizes
    for _ in range(MOST_STEPS):
        if (sizes <= enough).all():
            break
        change = pushed(unknown, heading)
        steps = sizes / (heading * change).sum(axis=0).clip(1e-30)
        found += steps * heading
        left -= steps * change
        sizes, before = (left**2).sum(axis=0), sizes
        heading = left + sizes / before.clip(1e-30) * heading
    return found
