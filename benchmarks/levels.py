"""Maps against depth: `python -m benchmarks.levels [SECTION ...]`, with BMW_TEST_DATA set.

The counts are simulated, with a real section's positions and totals. Of 60 genes, 20 have a steady share of
every cell, and the others a smooth field each. Five of either sort are mapped and not modelled. A flat gene's
range is its map's 5th to 95th percentile over its mean. Each figure is the median over the genes.
"""

import sys

import anndata as ad
import numpy as np
from scipy import sparse

import bmw_explorer
from benchmarks.counts import SEED, real
from benchmarks.measuring import print_header, print_row
from benchmarks.planted import neighbour_means

GENES, FLAT, MAPPED = 60, 20, 5


def with_depths(section: ad.AnnData, seed: int = SEED) -> ad.AnnData:
    """`layers["share"]` is the truth. The first `FLAT` genes are flat."""
    random, xy = np.random.default_rng(seed), np.asarray(section.obsm["spatial"], float)
    walk, fields = neighbour_means(xy), random.standard_normal((len(xy), GENES - FLAT))
    for _ in range(30):
        fields = walk @ fields
    usual = random.lognormal(0, 0.7, GENES)
    varying = usual[FLAT:] * np.exp(0.7 * fields / fields.std(axis=0))
    varying *= usual[FLAT:].sum() / varying.sum(axis=1, keepdims=True)
    shares = np.hstack([np.tile(usual[:FLAT], (len(xy), 1)), varying]) / usual.sum()
    counts = random.poisson(sparse.csr_array(section.X).sum(axis=1)[:, None] * shares).astype(np.float32)
    return ad.AnnData(counts, uns={"simulated": True}, obsm={"spatial": xy}, layers={"share": shares})


def figures(adata: ad.AnnData, result: ad.AnnData, layer: str) -> list[float]:
    """The flat genes' range and the others' correlation with the truth: modelled, and then mapped."""
    maps = np.asarray(result[:, adata.var_names].layers[layer], float)
    truth = np.log1p(adata.layers["share"] * np.median(adata.X.sum(axis=1)))
    ranges = np.ptp(np.quantile(maps, [0.05, 0.95], axis=0), axis=0) / maps.mean(axis=0)
    matches = [np.corrcoef(maps[:, gene], truth[:, gene])[0, 1] for gene in range(FLAT, GENES)]
    parts = (ranges[MAPPED:FLAT], matches[:-MAPPED], ranges[:MAPPED], matches[-MAPPED:])
    return [float(np.median(part)) for part in parts]


def fitted(adata: ad.AnnData) -> ad.AnnData:
    modelled = list(adata.var_names[MAPPED:-MAPPED])
    return bmw_explorer.fit(adata, genes=modelled, map_genes="all", edge_probabilities=False)


if __name__ == "__main__":
    print_header("Section", "Map", "Flat: range", "Others: correlation", "Mapped: range", "Correlation")
    for name in sys.argv[1:] or ("MERFISH", "osmFISH", "seqFISH", "STARmap"):
        simulated = with_depths(real(name))
        result = fitted(simulated)
        for layer in ("bmw_mean", "bmw_level"):
            print_row([name, f"`{layer}`", *(f"{each:.2f}" for each in figures(simulated, result, layer))])
