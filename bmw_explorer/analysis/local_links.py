"""A stored result's links, handed to the engine to be measured in parts of the section."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from bmw_engine import LinkMap, LocalLinks
from bmw_explorer.results.result import Result

_of_results: WeakKeyDictionary[Result, LocalLinks] = WeakKeyDictionary()


def has_surprise(result: Result) -> bool:
    return "bmw_surprise" in result.adata.layers and "bmw_precision" in result.adata.varp


def local_links_of(result: Result) -> LocalLinks:
    """The fit's own. An older result, which lacks its surprise, gets an approximation that ignores space."""
    if result not in _of_results:
        adata, modelled = result.adata, slice(len(result.modelled_genes))
        where = adata.obsp["bmw_laplacian"], result.xy
        if has_surprise(result):
            # Beside mapped genes it is stored sparse.
            precision = sparse.csr_array(adata.varp["bmw_precision"])[modelled, modelled].toarray()
            _of_results[result] = LocalLinks(np.asarray(adata.layers["bmw_surprise"]), precision, *where)
        else:
            unseen = adata.layers["bmw_predicted"][:, modelled]
            values = np.where(unseen, adata.layers["bmw_mean"][:, modelled], adata.X[:, modelled])
            _of_results[result] = LocalLinks.without_fit(values, unseen, *where)
    return _of_results[result]


def link_map(result: Result, pair: np.ndarray, measure: str = "in_cell") -> LinkMap:
    """Of any two modelled genes, by their positions."""
    if measure == "in_cell":
        return local_links_of(result).in_cell_map(pair)
    fitted = result.links["across_cells"][np.isin(result.link_ends, pair).all(axis=1)]
    return local_links_of(result).across_map(pair, fitted.iloc[0] if len(fitted) else np.nan)
