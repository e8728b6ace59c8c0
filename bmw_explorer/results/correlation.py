"""How the model's correlation spreads from one cell."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from bmw_engine.spectral.density import Density
from bmw_engine.spectral.filters import Filter, diagonal_blocks
from bmw_engine.spectral.operator import Operator
from bmw_engine.spectral.rule import Rule
from bmw_explorer.results.result import Result

_operators: WeakKeyDictionary[Result, Operator] = WeakKeyDictionary()


def correlation_from(result: Result, gene: str, cell: int) -> np.ndarray:
    """(n,) the prior correlation of a gene's latent field between `cell` and every cell."""
    adata, rule = result.adata, result.info["spectral_rule"]
    if result not in _operators:
        rule = Rule(int(rule["size"]), float(rule["shift"]), int(rule["degree"]))
        _operators[result] = Operator(sparse.csr_array(adata.obsp["bmw_laplacian"]), rule)
    operator, spectrum = _operators[result], adata.varm["bmw_node_spectrum"][result.position(gene)][:, None]
    source = np.zeros((operator.cells, 1), np.float32)
    source[operator.rank[cell]] = 1
    covariance = operator.restored(
        Filter(operator, diagonal_blocks(spectrum, 1e-4 * spectrum.min(axis=0)), 1)(source)
    )[:, 0]
    diagonal = adata.obsm["bmw_node_diagonal"]
    variances = Density(diagonal.sum(axis=0), diagonal).variances(spectrum)[:, 0]
    variances[cell] = covariance[cell]
    return np.clip(covariance / np.sqrt(variances * variances[cell]), -1, 1)
