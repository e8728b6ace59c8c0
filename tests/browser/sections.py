"""Small simulated sections for the dashboard's tests, and large ones for its benchmark."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy.spatial import cKDTree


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


def typed(cells=400):
    """Three mixed types with four markers each, strays, some wrong labels, and negative probes.

    `Faint` is no higher than the probes, and `Spare` marks nothing.
    """
    random, base = np.random.default_rng(1), simulated(cells)
    types = random.integers(3, size=cells)
    own = random.poisson(np.where(np.arange(12) % 3 == types[:, None], 12, 0.3))
    neighbours = cKDTree(base.obsm["spatial"]).query(base.obsm["spatial"], k=[2])[1][:, 0]
    strays = random.binomial(own[neighbours], random.beta(0.4, 2, (cells, 1)))
    rest = random.poisson([4, 0.08, *[0.1] * 5], (cells, 7))
    labels = np.where(np.arange(cells) % 20 == 0, types + 1, types) % 3
    names = [
        *base.var_names,
        *(f"Mark{n}" for n in range(12)),
        "Spare",
        "Faint",
        *(f"NegPrb{n}" for n in range(5)),
    ]
    return ad.AnnData(
        np.hstack([base.X, own + strays, rest]).astype(np.float32),
        obs=base.obs.assign(cell_type=pd.Categorical.from_codes(labels, ["neuron", "<b>glia</b>", "vessel"])),
        var=pd.DataFrame(index=names),
        obsm=dict(base.obsm),
        uns=base.uns,
    )


def written(adata, path):
    with ad.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(path)
    return path
