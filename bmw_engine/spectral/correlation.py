"""How a field's correlation spreads from one node."""

import numpy as np

from bmw_engine.spectral.density import Density
from bmw_engine.spectral.filters import Filter, diagonal_blocks
from bmw_engine.spectral.operator import Operator


def correlation_from(operator: Operator, node: int, spectrum: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """(n,) for the field whose spectrum at the K nodes is `spectrum`. `diagonal` is diag ℓ_k(L), (n, K)."""
    gains, source = np.asarray(spectrum, float)[:, None], np.zeros((operator.cells, 1), np.float32)
    source[operator.rank[node]] = 1
    spread = Filter(operator, diagonal_blocks(gains, 1e-4 * gains.min(axis=0)), 1)
    covariance = operator.restored(spread(source))[:, 0]
    variances = Density(diagonal.sum(axis=0), diagonal).variances(gains)[:, 0]
    variances[node] = covariance[node]
    return np.clip(covariance / np.sqrt(variances * variances[node]), -1, 1)
