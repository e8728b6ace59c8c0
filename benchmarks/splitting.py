"""Maps judged by count splitting: `python -m benchmarks.splitting [SECTION ...]`, with BMW_TEST_DATA set.

A binomial 70% of each count is fitted. A map's score is the Poisson deviance that it explains in the other
30%, beyond a share of each cell's size, in per cent and averaged over about 30 genes.
"""

import sys
from collections.abc import Callable

import anndata as ad
import numpy as np
from scipy import sparse
from scipy.special import xlogy
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors

import bmw_explorer
from benchmarks.measuring import print_header, print_row, real_sections
from benchmarks.planted import COUNT_SECTIONS, neighbour_means

KEPT, MODELLED, SCORED = 0.7, 150, 30
FLOORS = (1e-3, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5)


class Split:
    """One section's counts in two parts, its `MODELLED` most spatial genes, and the `scored` among them."""

    def __init__(self, name: str, seed: int = 0) -> None:
        self.train = ad.read_h5ad(real_sections() / f"{COUNT_SECTIONS[name]}.h5ad")
        whole = sparse.csr_array(self.train.X, dtype=np.float32)
        kept = whole.copy()
        kept.data = np.random.default_rng(seed).binomial(whole.data.astype(int), KEPT).astype(np.float32)
        self.train.X, self.rest, self.sizes = kept, whole - kept, np.maximum(kept.sum(axis=1), 0.5)[:, None]
        self.tissue = self.fit(model="tissue", genes=MODELLED)
        self.genes = list(self.tissue.var_names)
        self.counts = self.fit(genes=self.genes)
        self.scored = self.genes[:: max(len(self.genes) // SCORED, 1)]

    def fit(self, **options: object) -> ad.AnnData:
        return bmw_explorer.fit(self.train, edge_probabilities=False, **options)

    def explained(self, rates: np.ndarray, floor: float = 0.0) -> np.ndarray:
        """For each scored gene, from its (n, scored) `rates` in any unit. `floor` is a share of the plain
        rate."""
        counts = self.rest[:, self.train.var_names.get_indexer(self.scored)].toarray()

        def deviance(means: np.ndarray) -> np.ndarray:
            means = means * counts.sum(axis=0) / means.sum(axis=0)
            return xlogy(counts, counts / means).sum(axis=0)

        rates = np.maximum(rates, 1e-12)
        plain = self.sizes * rates.sum(axis=0) / self.sizes.sum()
        return 100 * (1 - deviance(np.maximum(rates, floor * plain)) / deviance(plain))

    def rate(self, result: ad.AnnData) -> float:
        return float(self.explained(result[:, self.scored].layers["bmw_rate"]).mean())

    def best(self, *shares: np.ndarray) -> float:
        """A rival's best setting and floor, chosen on the very counts that score it. It gives (n, modelled)
        shares."""
        columns = [self.genes.index(gene) for gene in self.scored]
        return max(
            self.explained(each[:, columns] * self.sizes, floor).mean() for each in shares for floor in FLOORS
        )


def _magic(normalised: np.ndarray) -> list[np.ndarray]:
    import magic

    operator = magic.MAGIC(random_state=0, verbose=0).fit(np.sqrt(normalised))
    smoothed, found = np.sqrt(normalised), []
    for _ in range(5):
        smoothed = operator.diff_op @ smoothed
        found.append(smoothed**2)
    return found


def _low_rank(normalised: np.ndarray) -> list[np.ndarray]:
    logged = np.log1p(normalised)
    models = [PCA(min(rank, logged.shape[1] - 1), random_state=0).fit(logged) for rank in (5, 10, 20, 40)]
    return [np.expm1(model.inverse_transform(model.transform(logged))) for model in models]


def _means(normalised: np.ndarray, over: Callable[[int], sparse.sparray]) -> list[np.ndarray]:
    """The mean over some neighbours, with the cell's own value given each of several weights."""
    means = [over(count) @ normalised for count in (6, 15, 40)]
    return [(1 - own) * mean + own * normalised for mean in means for own in (0.05, 0.15, 0.3, 0.5)]


def denoising(split: Split) -> list[float]:
    normalised = np.expm1(split.tissue.X.astype(float))
    components = PCA(min(20, len(split.genes) - 1), random_state=0).fit_transform(split.tissue.X)
    alike = NearestNeighbors().fit(components)
    return [
        split.rate(split.counts),
        split.best(np.expm1(split.tissue.layers["bmw_mean"])),
        split.best(*_magic(normalised)),
        split.best(*_low_rank(normalised)),
        split.best(*_means(normalised, lambda count: neighbour_means(split.train.obsm["spatial"], count))),
        split.best(*_means(normalised, lambda count: alike.kneighbors_graph(n_neighbors=count) / count)),
    ]


def mapping(split: Split) -> list[float]:
    """A third of the scored genes alone, mapped from the other modelled genes, and modelled with them."""
    split.scored = split.scored[::3]
    others = [gene for gene in split.genes if gene not in split.scored]
    alone = split.rate(split.fit(genes=split.genes, edges=[]))
    mapped = split.rate(split.fit(genes=others, map_genes=split.scored))
    modelled = split.rate(split.counts)
    return [alone, mapped, modelled, 100 * (modelled - mapped) / (modelled - alone)]


if __name__ == "__main__":
    splits = {name: Split(name) for name in sys.argv[1:] or COUNT_SECTIONS}
    for titles, measure in (
        (("Counts model", "Tissue model", "MAGIC", "PCA", "Mean in space", "Mean in expression"), denoising),
        (("One-gene fit", "Mapped", "Modelled", "Gain lost, %"), mapping),
    ):
        print_header("Section", *titles)
        for name, split in splits.items():
            print_row([name, *(f"{figure:.1f}" for figure in measure(split))])
