"""The counts model on planted truths: `python -m benchmarks.counts [PART ...]`, with BMW_TEST_DATA set.

Every truth is simulated, on a real section's positions, labels and cell sizes. A link is a pair whose
probability is above 0.5.
"""

import argparse
import io
import warnings
from contextlib import redirect_stderr, redirect_stdout
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd

import bmw_explorer
from benchmarks.measuring import print_header, print_row, real_sections
from benchmarks.planted import COUNT_SECTIONS, Planted, plant

# The defaults were chosen on seeds below this.
SEED = 10
LINKS = [0.5] * 15
FIELDS = 0.3


@cache
def real(name: str) -> ad.AnnData:
    return ad.read_h5ad(real_sections() / f"{COUNT_SECTIONS[name]}.h5ad")


def found(truth: Planted, **options: object) -> pd.DataFrame:
    links = truth.judged(bmw_explorer.fit(truth.adata, genes="all", **options))
    return links[links["probability"] > 0.5]


def hotspot_pairs(truth: Planted) -> set[frozenset[str]]:
    """Hotspot's local correlations of all genes, two-sided, at a false discovery rate of 5%."""
    import hotspot
    from scipy.stats import false_discovery_control, norm

    adata = truth.adata[truth.adata.X.sum(axis=1) > 0].copy()
    adata.obs["total"] = adata.X.sum(axis=1)
    with warnings.catch_warnings(), redirect_stdout(None), redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        model = hotspot.Hotspot(adata, model="danb", latent_obsm_key="spatial", umi_counts_obs_key="total")
        model.create_knn_graph(weighted_graph=False, n_neighbors=15)
        scores = model.compute_local_correlations(list(adata.var_names), jobs=1)
    pairs = np.transpose(np.triu_indices(len(scores), 1))
    passed = false_discovery_control(2 * norm.sf(np.abs(scores.to_numpy()[*pairs.T]))) < 0.05
    return {frozenset(scores.index[pair]) for pair in pairs[passed]}


def sizes() -> None:
    """Cells differ only in size, so every link is false."""
    print_header("Section", "Pairs", "Counts", "Counts, overdispersed", "Tissue", "Hotspot")
    for name in COUNT_SECTIONS:
        plain, spread = (plant(real(name), dispersion=each, seed=SEED) for each in (0.0, 0.5))
        pairs = plain.adata.n_vars * (plain.adata.n_vars - 1) // 2
        links = [found(plain), found(spread), found(plain, model="tissue"), hotspot_pairs(plain)]
        print_row([name, f"{pairs:,}", *map(len, links)])
    whole = [len(found(plant(real("seqFISH"), 351, dispersion=each, seed=SEED))) for each in (0.0, 0.5)]
    print_row(["seqFISH, 351 genes", "61,425", *whole, "", ""])


def links() -> None:
    """Sizes, types, a smooth field for each gene, and 15 links. Each entry is found, false."""
    print_header("Section", "Cells", "Counts, given types", "Counts", "Tissue, given types", "Hotspot")
    for name in COUNT_SECTIONS:
        truth = plant(real(name), types=True, fields=FIELDS, links=LINKS, seed=SEED)
        given = ("cell_type",) if "cell_type" in real(name).obs else ()
        fits = [found(truth, adjust_for=given), found(truth), found(truth, model="tissue", adjust_for=given)]
        verdicts = [fit["true"].to_numpy() for fit in fits]
        verdicts.append(np.array([pair in truth.in_cell for pair in hotspot_pairs(truth)], bool))
        print_row([name, f"{real(name).n_obs:,}", *(f"{true.sum()}, {(~true).sum()}" for true in verdicts)])


def calibration() -> None:
    """As `links`, with strengths from barely there to plain, so that probabilities fall in between."""
    tables = []
    for name in COUNT_SECTIONS:
        for seed in range(SEED, SEED + 6):
            truth = plant(real(name), types=True, fields=FIELDS, links=np.geomspace(0.12, 0.4, 16), seed=seed)
            given = ("cell_type",) if "cell_type" in real(name).obs else ()
            tables.append(truth.judged(bmw_explorer.fit(truth.adata, genes="all", adjust_for=given)))
    table = pd.concat(tables)
    print_header("Probability", "Pairs", "Mean probability", "Share that is true")
    bins = pd.cut(table["probability"], [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1], include_lowest=True)
    for span, pairs in table.groupby(bins, observed=True):
        shares = (f"{pairs[column].mean():.2f}" for column in ("probability", "true"))
        print_row([f"{max(span.left, 0):g} to {span.right:g}", f"{len(pairs):,}", *shares])


def neighbours() -> None:
    """40 genes, of which five answer to another gene in the cells around them only."""
    print_header("Section", "Found of 5", "Among the first five by across_cells", "False of 780")
    for name in COUNT_SECTIONS:
        truth = plant(real(name), 40, fields=FIELDS, across=[0.5] * 5, seed=SEED)
        table = truth.judged(bmw_explorer.fit(truth.adata, genes="all"))
        probable = table[table["probability"] > 0.5]["true"]
        first = table.loc[table["across_cells"].abs().nlargest(5).index, "true"]
        print_row([name, probable.sum(), first.sum(), (~probable).sum()])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sizes, links, calibration, neighbours)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    for chosen in parser.parse_args().parts:
        parts[chosen]()
