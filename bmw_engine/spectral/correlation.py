"""How a field's correlation spreads from one node."""

from weakref import WeakKeyDictionary

import numpy as np

from bmw_engine.domain import Domain
from bmw_engine.errors import BMWError
from bmw_engine.spectral.density import Density
from bmw_engine.spectral.filters import Filter, diagonal_blocks
from bmw_engine.spectral.operator import Operator
from bmw_engine.spectral.rule import RULES

_operators: WeakKeyDictionary[Domain, Operator] = WeakKeyDictionary()


def correlation_from(domain: Domain, node: int, spectrum: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """(n,) for the field whose spectrum at a rule's K nodes is `spectrum`. `diagonal` is diag ℓ_k(L), (n,
    K)."""
    rule = next((rule for rule in RULES.values() if rule.size == len(spectrum)), None)
    if rule is None or diagonal.shape != (domain.size, rule.size):
        raise BMWError("The spectrum and the diagonal are not those of a fit on this domain.")
    if domain not in _operators or _operators[domain].rule != rule:
        _operators[domain] = Operator(domain.laplacian, rule)
    operator, gains = _operators[domain], np.asarray(spectrum, float)[:, None]
    source = np.zeros((domain.size, 1), np.float32)
    source[operator.rank[node]] = 1
    spread = Filter(operator, diagonal_blocks(gains, 1e-4 * gains.min(axis=0)), 1)
    covariance = operator.restored(spread(source))[:, 0]
    variances = Density(diagonal.sum(axis=0), diagonal).variances(gains)[:, 0]
    variances[node] = covariance[node]
    return np.clip(covariance / np.sqrt(variances * variances[node]), -1, 1)
