"""Stray transcripts and wrong labels: `python -m benchmarks.strays [PART ...]`, with BMW_TEST_DATA set.

The planted truths are simulated: 100 genes and 15 links, on a real section's positions, types and cell sizes.
The defaults were chosen on seqFISH and osmFISH. A link is a pair whose probability is above 0.5.
"""

import argparse
import time
import tracemalloc
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import bmw_explorer
from benchmarks.counts import FIELDS, LINKS, SEED, real
from benchmarks.measuring import print_header, print_row, real_sections
from benchmarks.planted import Planted, plant
from benchmarks.spill import RECIPES, lumpy
from bmw_explorer.analysis.derived_labels import CLUSTERS, clusters_for
from bmw_explorer.readers import read_section
from bmw_explorer.settings import Settings

IMAGING = {"Xenium": "xenium_lung_vannan", "CosMx": "cosmx_lung_he"}
REPORTED = ("MERFISH", "Xenium")


@cache
def labelled(name: str) -> ad.AnnData:
    """A section with `cell_type`: its study's labels, or else computed clusters."""
    if name not in IMAGING:
        return real(name)
    section = read_section(real_sections().parent / "imaging" / f"{IMAGING[name]}.h5ad")
    obs = pd.DataFrame({"cell_type": clusters_for(section, (), Settings()).labels}, section.cells)
    return ad.AnnData(section.values, obs, pd.DataFrame(index=section.genes), obsm={"spatial": section.xy})


def truth_on(name: str, **options: object) -> Planted:
    return plant(
        labelled(name), 100, **{"types": True, "fields": FIELDS, "links": LINKS, "seed": SEED, **options}
    )


def found_and_false(truth: Planted, result: ad.AnnData, firm: bool = False) -> str:
    links = truth.judged(result)
    true = links.loc[links["verdict"] == "firm" if firm else links["probability"] > 0.5, "true"]
    return f"{true.sum()}, {(~true).sum()}"


def stray_share(result: ad.AnnData) -> float:
    return 1 - result.layers["bmw_own"].sum(dtype=float) / result.layers["bmw_counts"].sum(dtype=float)


def recipes(sections: tuple[str, ...] = REPORTED) -> None:
    """Each entry is found, false."""
    print_header(
        "Section", "Recipe", "`--adjust-for`", "`--cell-types`", "Firm", "Called stray", "Labels wrong"
    )
    for name in sections:
        clean = truth_on(name)
        for title, recipe in RECIPES.items():
            truth = recipe(clean, SEED)
            before, after = (
                bmw_explorer.fit(truth.adata, **{how: "cell_type"}) for how in ("adjust_for", "cell_types")
            )
            true = truth.adata.obs.get("true_type", truth.adata.obs["cell_type"]).astype(str)
            wrong = (after.obs["bmw_type"].astype(str) != true).mean()
            links = [
                found_and_false(truth, before),
                *(found_and_false(truth, after, firm) for firm in (False, True)),
            ]
            print_row([name, title, *links, f"{stray_share(after):.1%}", f"{wrong:.1%}"])


def clusters(sections: tuple[str, ...] = REPORTED) -> None:
    """Lumpy spill of 25%, with computed clusters as the types."""
    print_header("Section", "`--adjust-for`", "`--cell-types`", "Firm")
    for name in sections:
        truth = lumpy(truth_on(name), seed=SEED)
        before, after = (
            bmw_explorer.fit(truth.adata, **{how: CLUSTERS}) for how in ("adjust_for", "cell_types")
        )
        print_row(
            [
                name,
                found_and_false(truth, before),
                *(found_and_false(truth, after, firm) for firm in (False, True)),
            ]
        )


def with_marker_link(truth: Planted, seed: int = 0) -> Planted:
    """Adds a link between the two best markers of the type with the clearest, in its cells alone."""
    adata, random = truth.adata.copy(), np.random.default_rng(seed)
    types = adata.obs["cell_type"]
    common = types.map(types.value_counts()).astype(int) >= len(types) / 25
    totals = adata.to_df()[common].groupby(types[common], observed=True).sum()
    profiles = totals.div(totals.sum(axis=1), axis=0)
    marking = (profiles / profiles.sum()).drop(columns=[gene for pair in truth.in_cell for gene in pair])
    kind = marking.apply(lambda row: row.nlargest(2).min(), axis=1).idxmax()
    genes, cells = marking.loc[kind].nlargest(2).index, np.flatnonzero(types == kind)
    rates = np.outer(
        adata.X[cells].sum(axis=1) * random.lognormal(-0.125, 0.5, len(cells)), profiles.loc[kind, genes]
    )
    adata.X[np.ix_(cells, adata.var_names.get_indexer(genes))] = random.poisson(rates)
    return Planted(adata, [*truth.in_cell, frozenset(genes)], truth.across)


def true_links(sections: tuple[str, ...] = REPORTED) -> None:
    """What must survive the correction, without spill and with 25%."""
    print_header(
        "Section", "Spill", "Two markers, within their type", "Between neighbours: found of 5, false"
    )
    for name in sections:
        markers, across = with_marker_link(truth_on(name)), truth_on(name, links=(), across=[0.5] * 5)
        for spill in (0, 0.25):
            first, second = (lumpy(truth, spill, SEED) if spill else truth for truth in (markers, across))
            links = bmw_explorer.fit(first.adata, cell_types="cell_type").uns["bmw"]["links"]
            link = links[
                links["gene_a"].isin(markers.in_cell[-1]) & links["gene_b"].isin(markers.in_cell[-1])
            ]
            told = "; ".join(f"{row.in_cell:.2f}, {row.verdict}" for row in link.itertuples()) or "missed"
            between = found_and_false(second, bmw_explorer.fit(second.adata, cell_types="cell_type"))
            print_row([name, f"{spill:.0%}", told, between])


def foreign_count(counts: np.ndarray, types: pd.Series, pairs: np.ndarray) -> int:
    """How many of the (m, 2) `pairs` owe over half of their Pearson residuals' products to silent cells.

    It shares no code with the engine's mark.
    """
    totals = pd.DataFrame(counts).groupby(types.to_numpy()).transform("sum").to_numpy() + 0.01
    shares = totals / totals.sum(axis=1, keepdims=True)
    means = shares * np.maximum(counts.sum(axis=1, keepdims=True), 0.5)
    dispersions = (((counts - means) ** 2 - means).sum(axis=0) / (means**2).sum(axis=0)).clip(0)
    residuals = ((counts - means) / np.sqrt(means * (1 + dispersions * means))).clip(-8, 8)
    silent = shares < shares[(types.map(types.value_counts()).astype(int) >= 20).to_numpy()].max(axis=0) / 5
    products = residuals[:, pairs[:, 0]] * residuals[:, pairs[:, 1]]
    return int(((products * silent[:, pairs].all(axis=2)).sum(axis=0) > products.sum(axis=0) / 2).sum())


def strongest(result: ad.AnnData) -> pd.DataFrame:
    return result.uns["bmw"]["links"].nlargest(50, "in_cell")


def real_links(sections: tuple[str, ...] = REPORTED) -> None:
    """Among the 50 strongest positive links of the real counts."""
    print_header(
        "Section",
        "Foreign, `--adjust-for`",
        "Foreign, `--cell-types`: by own counts",
        "By measured counts",
        "Kept under another seed",
        "Called stray",
        "Labels changed",
        "Esr1–Pgr",
    )
    for name in sections:
        adata = labelled(name)
        before = bmw_explorer.fit(adata, adjust_for="cell_type")
        after, again = (bmw_explorer.fit(adata, cell_types="cell_type", seed=seed) for seed in (0, 1))
        counts, types = sparse.csr_array(adata[:, after.var_names].X).toarray(), adata.obs["cell_type"]
        old, new, other = (
            np.column_stack(
                [after.var_names.get_indexer(strongest(each)[end]) for end in ("gene_a", "gene_b")]
            )
            for each in (before, after, again)
        )
        foreign = [
            (counts, types, old),
            (after.layers["bmw_own"], after.obs["bmw_type"], new),
            (counts, types, new),
        ]
        kept = len(set(map(tuple, new)) & set(map(tuple, other)))
        changed = (after.obs["bmw_type"].astype(str) != types.astype(str)).mean()
        known = strongest(after).query("gene_a == 'Esr1' and gene_b == 'Pgr'")["in_cell"].map("{:.2f}".format)
        shares = [f"{stray_share(after):.0%}", f"{changed:.0%}"]
        print_row([name, *(foreign_count(*each) for each in foreign), kept, *shares, "".join(known)])


def _timed(adata: ad.AnnData, how: str) -> float:
    start = time.perf_counter()
    bmw_explorer.fit(adata, **{how: "cell_type"})
    return time.perf_counter() - start


def times() -> None:
    """Whole fits, with probabilities: the quicker of two each."""
    print_header("Section", "`--adjust-for`", "`--cell-types`", "Ratio")
    for name in ("MERFISH", "Xenium", "seqFISH"):
        runs = [[_timed(labelled(name), how) for how in ("adjust_for", "cell_types")] for _ in range(2)]
        before, after = np.min(runs, axis=0)
        print_row([name, f"{before:.1f} s", f"{after:.1f} s", f"{after / before:.2f}"])


def growth() -> None:
    """Copies of a planted truth side by side. Memory is the peak of the arrays."""
    print_header("Cells", "`--adjust-for`", "`--cell-types`", "Ratio", "Memory, `--cell-types`")
    one = lumpy(truth_on("MERFISH"), seed=SEED).adata
    _timed(one, "cell_types")
    for copies in (4, 12, 31):
        adata = ad.concat([one] * copies, index_unique="-", keys=list(map(str, range(copies))))
        adata.obsm["spatial"][:, 0] += np.repeat(np.arange(copies), len(one)) * np.ptp(
            one.obsm["spatial"][:, 0]
        )
        before = _timed(adata, "adjust_for")
        tracemalloc.start()
        _timed(adata, "cell_types")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        after = _timed(adata, "cell_types")
        print_row(
            [
                f"{len(adata):,}",
                f"{before:.1f} s",
                f"{after:.1f} s",
                f"{after / before:.2f}",
                f"{peak / 1e9:.2f} GB",
            ]
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (recipes, clusters, true_links, real_links, times, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    for chosen in parser.parse_args().parts:
        parts[chosen]()
