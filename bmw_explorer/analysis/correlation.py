"""How the model's correlation spreads from one cell."""

from weakref import WeakKeyDictionary

import numpy as np

from bmw_engine import BMWError, Domain
from bmw_explorer.results.result import Result

_domains: WeakKeyDictionary[Result, Domain] = WeakKeyDictionary()


def correlation_from(result: Result, gene: str, cell: int) -> np.ndarray:
    """(n,) the prior correlation of a gene's latent field between `cell` and every cell."""
    adata = result.adata
    spectrum = adata.varm["bmw_node_spectrum"][result.position(gene)]
    if np.isnan(spectrum).any():
        raise BMWError(f"{gene} was mapped from the fit, and has no range of its own. Add it to the model.")
    if result not in _domains:
        _domains[result] = Domain.from_laplacian(adata.obsp["bmw_laplacian"])
    return _domains[result].correlation(cell, spectrum, adata.obsm["bmw_node_diagonal"])
