"""The sizes of cells in which nothing is counted, from the cells around them."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.filters import Filter, diagonal_blocks
from bmw_engine.spectral.own_spectrum import likeliest_spectra

MOST_STEPS = 100


def carried_sizes(domain: SpectralDomain, sizes: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """The expected `sizes`, (n,), of the `unknown` cells, over the others' mean.

    The log size is a process of its own with the precision P, so its mean x there solves P_uu x = −P_uo x_o.
    """
    logs, known = np.log(sizes), domain.among(~unknown)
    if (scale := float(logs[~unknown].std())) < 1e-6:
        return np.ones(unknown.sum(), np.float32)
    logs = np.where(unknown, 0, (logs - logs[~unknown].mean()) / scale).astype(np.float32)[:, None]
    numbers = np.array([(~unknown).sum()])
    spectra, nuggets = likeliest_spectra(known, known.operator.ordered(logs[~unknown]), numbers)
    operator = domain.operator
    whiten = Filter(operator, diagonal_blocks(1 / spectra, 1e-3 / spectra.max(axis=0)), 1)

    def pushed(values: np.ndarray) -> np.ndarray:
        return operator.restored(whiten(operator.ordered(values)))[unknown, 0]

    def within(inside: np.ndarray) -> np.ndarray:
        whole = np.zeros_like(logs)
        whole[unknown, 0] = inside.ravel()
        return pushed(whole)

    system = LinearOperator((unknown.sum(),) * 2, within, dtype=np.float32)
    found = cg(system, -pushed(logs), rtol=1e-3, maxiter=MOST_STEPS)[0]
    return np.exp(scale * found + scale**2 * nuggets[0] / 2) / np.exp(scale * logs[~unknown]).mean()
