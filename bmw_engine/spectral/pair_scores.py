"""The score test of b = 0 for every ordered pair of columns, against each column as a process of its own."""

import numpy as np

from bmw_engine.spectral.domain import SpectralDomain
from bmw_engine.spectral.filters import Filter, diagonal_blocks
from bmw_engine.spectral.own_spectrum import likeliest_spectra
from bmw_engine.threads import blocks, in_parallel

# Of a filter's largest gain.
TOLERANCE = 1e-3
# Of a spectrum's least value. The root of a latent spectrum that touches zero is no smooth filter.
MOST_NUGGET = 0.95


def pair_scores(domain: SpectralDomain, values: np.ndarray) -> np.ndarray:
    """(p, p) z of parent j for child i at [j, i], from (n, p) centred `values` with NaN for missing.

    With latent spectra s and measured ones t = s + σ², an edge adds to the child the parent's field,
    smoothed by 1 / D_i ∝ √s_i. So the score and its variance are

        y_jᵀ (s_j / t_j)(√s_i / t_i) y_i    and    Σ_k n_k (s_j² / t_j)(s_i / t_i).
    """
    operator, known = domain.operator, ~np.isnan(values)
    ordered = operator.ordered(np.where(known, values, 0).astype(np.float32))
    measured, nuggets = likeliest_spectra(domain, ordered, np.maximum(known.sum(axis=0), 1))
    latent = measured - np.minimum(nuggets, MOST_NUGGET * measured.min(axis=0))
    gains = latent / measured, np.sqrt(latent) / measured
    parents, children = (
        Filter(operator, diagonal_blocks(gain, TOLERANCE * gain.max(axis=0)), values.shape[1])(ordered)
        for gain in gains
    )
    as_parent, as_child = (gain**2 * measured for gain in gains)
    variances = (as_parent * domain.density.counts[:, None]).T @ as_child
    products = np.vstack(
        list(in_parallel(lambda some: parents[:, some].T @ children, blocks(len(variances), 512)))
    )
    return products / np.sqrt(np.maximum(variances, 1e-300))
