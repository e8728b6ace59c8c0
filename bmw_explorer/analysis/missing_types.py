"""The modules of a result that look like a cell type which its labels lack."""

import numpy as np
import pandas as pd

from bmw_explorer.analysis.modules import GeneModules
from bmw_explorer.results.result import Result

MOST_CELLS = 100_000


def tells_missing_types(result: Result) -> bool:
    """It takes counts, and one type for each cell."""
    return "bmw_own" in result.adata.layers and "bmw_type" in result.adata.obs


def missing_types(result: Result, modules: GeneModules) -> pd.DataFrame:
    """From the own counts of cells with nothing held out or missing, or a regular sample of very many."""
    adata, modelled = result.adata, slice(len(result.modelled_genes))
    types = pd.Categorical(adata.obs["bmw_type"])
    whole = np.flatnonzero(
        ~np.asarray(adata.layers["bmw_predicted"][:, modelled]).any(axis=1) & (types.codes >= 0)
    )
    cells = whole[:: 1 + len(whole) // MOST_CELLS]
    found = modules.missing_types(adata.layers["bmw_own"][cells, modelled], types.codes[cells])
    return pd.DataFrame(
        {
            "module": found["module"],
            "genes": np.array([", ".join(modules.members(module)) for module in found["module"]], object),
            "cells": (found["share"] * len(whole)).round().astype(int),
            "share": found["share"],
            "host_type": types.categories.astype(str).to_numpy(object)[found["host"]],
        }
    )
