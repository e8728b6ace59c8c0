"""Clusters of cells by expression, for a section that came without cell types. No held-out value counts."""

import hashlib
import json
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from bmw_engine import BMWError, Monitor
from bmw_explorer.analysis.neighbourhood import enclosed
from bmw_explorer.numba_cache import provide_numba_cache
from bmw_explorer.readers.kinds import detect_kind
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes, with_role

FEWEST_CELLS, FEWEST_GENES = 50, 3
MOST_CELLS, MOST_GENES = 20_000, 2_000
COMPONENTS, NEIGHBOURS = 30, 15
# The smallest cluster that modularity can tell grows with the root of the cells, and types that are merged
# make links. So past this many cells the resolution rises from 1, with that root.
CELLS_AT_RESOLUTION_ONE, HIGHEST_RESOLUTION = 4000, 2.0
BLOCK_VALUES = 20_000_000
REMEMBERED = 6


@dataclass(frozen=True, eq=False)
class Clusters:
    """`codes`, (n,), count from 0 for the largest cluster, and are −1 for a cell that could not be placed.

    `blind_to` stands for the values that were kept from them: see `blindness`.
    """

    codes: np.ndarray
    blind_to: str


_known: WeakKeyDictionary[Section, list[Clusters]] = WeakKeyDictionary()


def blindness(shapes: Shapes, settings: Settings) -> str:
    """A text that is the same for two requests only if they keep the same values from the clusters."""
    outlines = sorted(shape.geometry.wkb_hex for shape in with_role(shapes, "hold_out") if settings.in_turn)
    return hashlib.sha256(json.dumps([sorted(settings.hold_out), outlines]).encode()).hexdigest()


def remember(section: Section, clusters: Clusters) -> None:
    """Have `clusters_of` give these, as when they come back with saved work."""
    _known[section] = [clusters, *_known.get(section, [])][:REMEMBERED]


def clusters_of(
    section: Section, shapes: Shapes, settings: Settings, monitor: Monitor | None = None
) -> Clusters:
    """Leiden clusters of the cells' nearest neighbours among principal components, by scanpy.

    The held-out genes are left out in every cell. In turn, the cells in the hold-out shapes take no part
    either, and then join the cluster of their nearest cells, as do those beyond `MOST_CELLS`. If every gene
    takes a turn, they get no label.
    """
    blind_to = blindness(shapes, settings)
    clusters = next((each for each in _known.get(section, []) if each.blind_to == blind_to), None)
    if clusters is None:
        clusters = Clusters(_cluster(section, shapes, settings, monitor or Monitor()), blind_to)
        remember(section, clusters)
    return clusters


def _cluster(section: Section, shapes: Shapes, settings: Settings, monitor: Monitor) -> np.ndarray:
    genes = np.setdiff1d(np.arange(len(section.genes)), section.gene_positions(settings.hold_out))
    hidden = enclosed(section, with_role(shapes, "hold_out") if settings.in_turn else ())[0]
    seen = np.flatnonzero(~hidden)
    if len(seen) < FEWEST_CELLS or len(genes) < FEWEST_GENES:
        raise BMWError(
            f"Clustering takes at least {FEWEST_CELLS} cells and {FEWEST_GENES} genes that are not held out, "
            f"and there are {len(seen):,} and {len(genes):,}."
        )
    monitor.part(0, 0.2, "Loading scanpy")
    provide_numba_cache()
    # These take seconds to load, and most runs never cluster.
    import scanpy as sc
    from sklearn.neighbors import KNeighborsClassifier, kneighbors_graph

    monitor.part(0.2, 0.4, "Finding principal components")
    sample = np.sort(np.random.default_rng(0).permutation(seen)[:MOST_CELLS])
    features = _Features(section, sample, genes)
    cells = sc.AnnData(features(sample))
    sc.pp.pca(cells, n_comps=min(COMPONENTS, min(cells.shape) - 1), random_state=0)
    monitor.part(0.4, 0.8, "Clustering the cells")
    graph = kneighbors_graph(cells.obsm["X_pca"], NEIGHBOURS)
    resolution = float(np.clip(np.sqrt(len(sample) / CELLS_AT_RESOLUTION_ONE), 1, HIGHEST_RESOLUTION))
    sc.tl.leiden(
        cells, resolution, adjacency=graph + graph.T, flavor="igraph", n_iterations=2, directed=False
    )
    found = cells.obs["leiden"].cat.codes.to_numpy()
    codes = np.full(len(hidden), -1, np.int16)
    codes[sample] = np.argsort(np.argsort(-np.bincount(found), kind="stable"))[found]

    placing = monitor.part(0.8, 1, "Placing the other cells")
    rest = np.setdiff1d(np.arange(len(hidden)) if settings.hold_out else seen, sample)
    voters = KNeighborsClassifier(NEIGHBOURS).fit(cells.obsm["X_pca"], codes[sample])
    step = min(BLOCK_VALUES // len(section.genes) + 1, MOST_CELLS)
    for start in range(0, len(rest), step):
        placing.report(start / len(rest))
        rows = rest[start : start + step]
        codes[rows] = voters.predict(features(rows) @ cells.varm["PCs"].astype(np.float32))
    return codes


class _Features:
    """The most variable of `genes`, normalised and logged if need be, and standardised as in `sample`."""

    def __init__(self, section: Section, sample: np.ndarray, genes: np.ndarray) -> None:
        self._values, self._genes = section.values, genes
        raw = self._raw(sample)
        self._total = None
        if (section.kind or detect_kind(raw)) in ("counts", "linear"):
            totals = raw.sum(axis=1)
            self._total = float(np.median(totals[totals > 0])) if totals.any() else 1.0
        logged = self._logged(raw).astype(np.float64)
        mean = logged.mean(axis=0)
        variance = (logged * logged).mean(axis=0) - mean**2
        self._kept = np.argsort(-variance, kind="stable")[: min(MOST_GENES, int((variance > 1e-10).sum()))]
        if len(self._kept) < FEWEST_GENES:
            raise BMWError(f"Clustering takes at least {FEWEST_GENES} genes that vary between cells.")
        self._mean, self._sd = mean[self._kept], np.sqrt(variance[self._kept])
        self._shift = self._standardised(logged).mean(axis=0)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """(len(rows), k) float32, with mean zero over the sample."""
        return (self._standardised(self._logged(self._raw(rows))) - self._shift).astype(np.float32)

    def _raw(self, rows: np.ndarray) -> sparse.csr_array:
        raw = sparse.csr_array(self._values[rows][:, self._genes], dtype=np.float32)
        raw.data[~np.isfinite(raw.data)] = 0
        return raw

    def _logged(self, raw: sparse.csr_array) -> sparse.csr_array:
        if self._total is None:
            return raw
        factors = self._total / np.maximum(raw.sum(axis=1), 1e-12)
        return sparse.csr_array(raw * factors[:, None]).log1p()

    def _standardised(self, logged: sparse.csr_array) -> np.ndarray:
        return ((logged[:, self._kept].toarray() - self._mean) / self._sd).clip(-10, 10)
