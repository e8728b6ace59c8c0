"""Simulated counts with a known truth, on a real section's positions, labels and cell sizes."""

from collections.abc import Sequence
from dataclasses import dataclass

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import cKDTree

COUNT_SECTIONS = {
    "osmFISH": "osmfish_cortex_codeluppi",
    "MERFISH": "merfish_hypothalamus_moffitt_counts",
    "seqFISH": "seqfish_embryo_lohoff",
    "Visium": "visium_mouse_brain",
    "STARmap": "starmap_visual_cortex_1020",
    "Slide-seq": "slideseq_ovary_mantri",
}
Pair = frozenset[str]


@dataclass(frozen=True, eq=False)
class Planted:
    """`in_cell` and `across` are the true links. `adata.obs["cell_type"]` holds the real labels."""

    adata: ad.AnnData
    in_cell: list[Pair]
    across: list[Pair]

    def judged(self, result: ad.AnnData) -> pd.DataFrame:
        """The result's links, with a column `true`."""
        links = result.uns["bmw"]["links"]
        truth = {*self.in_cell, *self.across}
        pairs = zip(links["gene_a"], links["gene_b"], strict=True)
        return links.assign(true=np.array([frozenset(pair) in truth for pair in pairs], bool))


def plant(
    real: ad.AnnData,
    genes: int = 60,
    *,
    types: bool = False,
    fields: float = 0.0,
    links: Sequence[float] = (),
    across: Sequence[float] = (),
    dispersion: float = 0.0,
    seed: int = 0,
) -> Planted:
    """Poisson counts of the `genes` most abundant genes, in a random order, with each cell's real total.

    With `types`, each type has its real profile. The other arguments add to the log rates: a smooth field of
    sd `fields` for each gene alone; for each of `links`, a factor of that sd that two genes share in a cell;
    and for each of `across`, one of that sd that a gene has in a cell and another in the cells around it.
    `dispersion` is the variance of a gamma factor on each rate.
    """
    random, counts = np.random.default_rng(seed), sparse.csr_array(real.X, dtype=float)
    chosen = random.permutation(np.argsort(-counts.sum(axis=0), kind="stable")[:genes])
    counts, xy = counts[:, chosen].toarray(), np.asarray(real.obsm["spatial"], float)
    names, sizes = real.var_names[chosen], counts.sum(axis=1, keepdims=True)
    labels = (
        real.obs["cell_type"].astype(str).to_numpy() if "cell_type" in real.obs else np.full(len(xy), "all")
    )
    profiles = counts.sum(axis=0)
    if types:
        profiles = pd.DataFrame(counts).groupby(labels).transform("sum").to_numpy() + 0.01
    walk = neighbour_means(xy)
    logs = random.standard_normal(counts.shape)
    for _ in range(12 if fields else 0):
        logs = walk @ logs
    logs *= fields / logs.std(axis=0)
    pairs = np.arange(2 * (len(links) + len(across))).reshape(-1, 2)
    for number, (sd, (first, second)) in enumerate(zip([*links, *across], pairs, strict=True)):
        shared = random.standard_normal(len(xy))
        answer = shared if number < len(links) else walk @ shared
        logs[:, first] += sd * shared
        logs[:, second] += sd * answer / answer.std()
    rates = sizes * profiles / profiles.sum(axis=-1, keepdims=True) * np.exp(logs - logs.var(axis=0) / 2)
    if dispersion:
        rates *= random.gamma(1 / dispersion, dispersion, rates.shape)
    obs = pd.DataFrame({"cell_type": pd.Categorical(labels)}, real.obs_names)
    drawn = random.poisson(rates).astype(np.float32)
    adata = ad.AnnData(drawn, obs, pd.DataFrame(index=names), {"simulated": True}, obsm={"spatial": xy})
    # The pairs would otherwise stand side by side in the order of the genes.
    truth = [frozenset(names[pair]) for pair in pairs]
    return Planted(adata[:, random.permutation(len(names))].copy(), truth[: len(links)], truth[len(links) :])


def neighbour_means(xy: np.ndarray, neighbours: int = 8) -> sparse.csr_array:
    """(n, n): multiplying by it takes the mean over each cell's nearest others."""
    nearest = cKDTree(xy).query(xy, neighbours + 1)[1]
    others = np.argsort(nearest == np.arange(len(xy))[:, None], axis=1, kind="stable")[:, :neighbours]
    columns = np.take_along_axis(nearest, others, axis=1).ravel()
    starts = np.arange(0, len(columns) + 1, neighbours)
    return sparse.csr_array((np.full(len(columns), 1 / neighbours), columns, starts), (len(xy),) * 2)
