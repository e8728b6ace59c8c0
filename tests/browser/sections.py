"""Small simulated sections for the dashboard's tests, and large ones for its benchmark."""

import anndata as ad
import numpy as np
import pandas as pd


def simulated(cells=400, genes=("Alpha", "Beta", "Gamma", "Delta"), seed=0):
    """Counts that follow two smooth waves, on a 3 by 2 rectangle, with cells about 10 µm apart."""
    random = np.random.default_rng(seed)
    side = 10 * np.sqrt(cells / 1.5)
    xy = random.uniform((0, 0), (1.5 * side, side), (cells, 2))
    waves = np.sin(6 * xy / side + [0, 1]).astype(np.float32)
    rate = np.exp(1.5 + waves @ random.normal(0, 0.7, (2, len(genes))).astype(np.float32))
    annotations = pd.DataFrame(
        {"side": pd.Categorical(np.where(xy[:, 0] < 0.75 * side, "west", "east")), "depth": xy[:, 1]},
        index=[f"cell{number}" for number in range(cells)],
    )
    return ad.AnnData(
        random.poisson(rate).astype(np.float32),
        obs=annotations,
        var=pd.DataFrame(index=list(genes)),
        obsm={"spatial": xy},
        uns={"simulated": True, "spatial_units": "µm"},
    )


def written(adata, path):
    with ad.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(path)
    return path
