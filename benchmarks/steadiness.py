"""Whether real links stay: `python -m benchmarks.steadiness [PART ...]`, with BMW_TEST_DATA set."""

import argparse

import anndata as ad
import numpy as np
import pandas as pd

import bmw_explorer
from benchmarks.counts import real
from benchmarks.measuring import print_header, print_row
from benchmarks.planted import COUNT_SECTIONS

GENES, STRONGEST = 100, 50


def fitted(adata: ad.AnnData, **options: object) -> ad.AnnData:
    return bmw_explorer.fit(adata, **{"genes": GENES, "edge_probabilities": False, **options})


def links_of(result: ad.AnnData) -> pd.DataFrame:
    return result.uns["bmw"]["links"].set_index(["gene_a", "gene_b"])


def shared(first: pd.Series, second: pd.Series, count: int = STRONGEST) -> int:
    return len(first.abs().nlargest(count).index.intersection(second.abs().nlargest(count).index))


def halves(adata: ad.AnnData) -> list[ad.AnnData]:
    """Left and right, which in the MERFISH section are the hemispheres."""
    x = np.asarray(adata.obsm["spatial"])[:, 0]
    return [adata[side].copy() for side in (x <= np.median(x), x > np.median(x))]


def partial_correlations(result: ad.AnnData) -> pd.Series:
    """Of the normalised and logged values, for all pairs."""
    result = result[:, np.argsort(result.var_names)]
    precision = np.linalg.inv(np.corrcoef(result.X.T) + 1e-3 * np.eye(result.n_vars))
    first, second = np.triu_indices(result.n_vars, 1)
    values = -precision[first, second] / np.sqrt(precision[first, first] * precision[second, second])
    return pd.Series(values, [result.var_names[first], result.var_names[second]])


def order() -> None:
    print_header("Section", "Of the 50 strongest in_cell", "Under tissue", "Of the 20 strongest across_cells")
    for name in COUNT_SECTIONS:
        kept = []
        for model in ("counts", "tissue"):
            usual = fitted(real(name), model=model)
            genes = list(np.random.default_rng(0).permutation(usual.var_names))
            kept.append(
                (links_of(usual), links_of(fitted(real(name), genes=genes, order="given", model=model)))
            )
        in_cell = [shared(one["in_cell"], other["in_cell"]) for one, other in kept]
        print_row([name, *in_cell, shared(*(links["across_cells"] for links in kept[0]), 20)])


def sides() -> None:
    print_header(
        "Section",
        "Links in both halves",
        "Disjoint intervals",
        "Median width",
        "Of the 50 strongest, in both",
        "The same, plain partial correlation",
    )
    for name in COUNT_SECTIONS:
        parts = halves(real(name))
        seen = np.all([np.asarray((part.X > 0).sum(axis=0)).ravel() >= 20 for part in parts], axis=0)
        genes = list(fitted(real(name)[:, seen].copy(), edges=[], stage="vi").var_names)
        results = [fitted(part, genes=genes, edge_probabilities=True) for part in parts]
        left, right = map(links_of, results)
        both = left[left["probability"] > 0.5].join(
            right[right["probability"] > 0.5], how="inner", rsuffix="2"
        )
        apart = (both["in_cell_low"] > both["in_cell_high2"]) | (both["in_cell_low2"] > both["in_cell_high"])
        width = np.median(both["in_cell_high"] - both["in_cell_low"])
        recurring = shared(left["in_cell"], right["in_cell"]), shared(*map(partial_correlations, results))
        print_row([name, len(both), f"{apart.mean():.1%}", f"{width:.3f}", *recurring])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (order, sides)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    for chosen in parser.parse_args().parts:
        parts[chosen]()
