"""Links that are alike in groups of cells that differ in depth, and links that are not.

python -m benchmarks.depth [SECTION ...]

The positions, types and sizes are real. A third of the cells keep all their transcripts, a third 30% and a
third 10%: either scattered, or as three bands. "As measured" is the test without the correction.
"""

import sys
from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse, special

from benchmarks.link_truths import plant_one_sided
from benchmarks.links import TISSUE, among, real
from benchmarks.measuring import print_header, print_row
from benchmarks.planted import Planted, plant
from bmw_engine import GroupTest
from bmw_explorer import fit
from bmw_explorer.analysis.group_links import links_in_groups
from bmw_explorer.analysis.groups import Groups
from bmw_explorer.results.result import Result, believed

KEPT = np.array([1, 0.3, 0.1])
TEN = tuple(np.linspace(0.3, 0.6, 10))
MODULE = 6


def thinned(planted: Planted, how: str, seed: int = 0) -> Planted:
    """With `obs["depth"]`. The bands lie across the two sides of `plant_one_sided`."""
    random, adata = np.random.default_rng(seed), planted.adata.copy()
    order = random.permutation(len(adata)) if how == "scattered" else adata.obsm["spatial"][:, 1].argsort()
    third = order.argsort() * 3 // len(adata)
    adata.X = random.binomial(adata.X.astype(int), KEPT[third, None]).astype(np.float32)
    adata.obs["depth"] = pd.Categorical(KEPT[third].astype(str))
    return replace(planted, adata=adata)


def with_module(planted: Planted, seed: int = 0) -> Planted:
    """Six genes' transcripts are kept with one chance in each cell, so each such pair has four partners."""
    random, adata = np.random.default_rng(seed), planted.adata.copy()
    chance = special.expit(1.2 * random.standard_normal((len(adata), 1)))
    adata.X[:, :MODULE] = random.binomial(adata.X[:, :MODULE].astype(int), chance)
    pairs = np.column_stack(np.triu_indices(MODULE, 1))
    return Planted(adata, [frozenset(adata.var_names[pair]) for pair in pairs], [])


def real_counts(section: ad.AnnData) -> Planted:
    counts = sparse.csr_array(section.X).toarray().round()
    genes = np.argsort(-counts.sum(axis=0))[: TISSUE["genes"]]
    where = {"spatial": np.asarray(section.obsm["spatial"])}
    obs = section.obs.reindex(columns=["cell_type"], fill_value="all").astype("category")
    return Planted(ad.AnnData(counts[:, genes], obs, section.var.iloc[genes, :0], obsm=where), [], [])


def fitted(planted: Planted, option: str | None = "adjust_for") -> Result:
    typed = option and planted.adata.obs["cell_type"].nunique() > 1
    return Result(fit(planted.adata, edge_probabilities=False, **({option: "cell_type"} if typed else {})))


def both_tests(result: Result, name: str) -> tuple[GroupTest, GroupTest]:
    """As measured, and free of depth."""
    test = links_in_groups(result, Groups.of(name, result.adata.obs[name])).test
    return GroupTest(test.z, test.jackknife, test.cells, test.blocks), test


def report(label: list[str], result: Result, rows: np.ndarray, name: str) -> None:
    tests = both_tests(result, name)
    shown = [f"{test.differs[rows].sum()} of {rows.sum()}" for test in tests]
    print_row([*label, *shown, f"{tests[1].differs[~rows].sum()} of {(~rows).sum()}"])


def main() -> None:
    print_header("Section", "Truth", "Groups", "Said to differ, as measured", "Free of depth", "Other pairs")
    for name in sys.argv[1:] or ("MERFISH", "osmFISH"):
        section = real(name)
        pairs = plant(section, links=TEN, seed=1, **TISSUE)
        truths = {"ten links": pairs, "a module": with_module(plant(section, seed=2, **TISSUE))}
        for truth, planted in truths.items():
            for how in ("scattered", "bands"):
                result = fitted(thinned(planted, how))
                report([name, f"alike: {truth}", how], result, among(result, planted.in_cell), "depth")
        for option, given in (("cell_types", "given"), ("adjust_for", "adjusted for"), (None, "not given")):
            result = fitted(pairs, option)
            rows = among(result, pairs.in_cell)
            if "cell_type" in section.obs:
                report([name, "alike: ten links", f"types, {given}"], result, rows, "cell_type")
        result = fitted(thinned(real_counts(section), "scattered"))
        report([name, "alike: the real counts' links", "scattered"], result, believed(result.links), "depth")
        planted = plant_one_sided(section, TEN[::2], TEN[1::2], seed=3, **TISSUE)
        for shallow, groups in ((None, "sides"), ("left", "theirs at 30%"), ("right", "the other at 30%")):
            adata = planted.adata.copy()
            kept = np.where(adata.obs["side"] == shallow, 0.3, 1)[:, None]
            adata.X = np.random.default_rng(0).binomial(adata.X.astype(int), kept).astype(np.float32)
            result = fitted(replace(planted, adata=adata))
            report([name, "on one side", groups], result, among(result, planted.in_cell[:5]), "side")


if __name__ == "__main__":
    main()
