"""A gene that holds so many of the counts that it moves every cell's size."""

import numpy as np

from bmw_explorer.results.result import Result

LEAST_SHARE = 0.2
MOST_CELLS = 2000


def dominant_gene(result: Result) -> tuple[str, float] | None:
    """Such a modelled gene, with its share of the modelled genes' counts, if values were taken as shares."""
    normalised = result.info["transform"] == "normalize-log1p"
    if not normalised and result.model != "counts":
        return None
    values = result.adata.X[:: 1 + len(result.xy) // MOST_CELLS, : len(result.modelled_genes)]
    totals = np.nansum(
        values if result.info["transform"] == "none" else np.expm1(values), axis=0, dtype=float
    )
    share = totals.max() / max(totals.sum(), 1e-300)
    return (str(result.genes[totals.argmax()]), float(share)) if share >= LEAST_SHARE else None
