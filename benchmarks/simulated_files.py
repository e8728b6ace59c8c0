"""Simulated sections as files, for the benchmarks that time the command line."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

from benchmarks import designs
from bmw_engine.gene_graph import GeneGraph
from bmw_explorer.results.result import Result

PAPER_CELLS, PAPER_GENES, PAPER_EDGES = 19_809, 1122, 305


def paper_graph(genes: int = PAPER_GENES) -> GeneGraph:
    """305 edges among 400 of 1,122 genes, or as many in proportion: one large component, many small."""
    scale, random = genes / PAPER_GENES, np.random.default_rng(0)
    linked = designs.random_graph(round(400 * scale), round(PAPER_EDGES * scale), 3, random)
    return GeneGraph(genes, linked.parents, linked.children)


def write_section(path: Path, cells: int, graph: GeneGraph, missing: float = 0, counts: bool = False) -> Path:
    """Values from the model, or `counts` with those as log rates, in cells whose sizes differ.

    The true edges are written beside it, as a .csv of the same name. A file that is there already is kept.
    """
    if path.exists():
        return path
    random, names = np.random.default_rng(0), np.array([f"g{gene}" for gene in range(graph.genes)], object)
    data = designs.from_model(cells, graph, random)
    values = data.values
    if counts:
        drawing = np.random.default_rng(1)
        levels = drawing.lognormal(0, 0.4, (cells, 1)) * drawing.lognormal(-0.5, 1, graph.genes)
        values = drawing.poisson(levels * np.exp(0.7 * values / values.std(axis=0))).astype(np.float32)
    if missing:
        values[random.random(values.shape) < missing] = np.nan
    edges = pd.DataFrame({"parent": names[graph.parents], "child": names[graph.children]})
    edges.to_csv(path.with_suffix(".csv"), index=False)
    adata = ad.AnnData(values, var=pd.DataFrame(index=names), obsm={"spatial": data.xy * np.sqrt(cells)})
    Result(adata).write(path)
    return path


def write_counts(folder: Path, cells: int, genes: int) -> Path:
    return write_section(folder / f"counts-{cells}-{genes}.h5ad", cells, paper_graph(genes), counts=True)


def write_chain(folder: Path, cells: int, genes: int, missing: float = 0) -> Path:
    return write_section(
        folder / f"chain-{cells}-{genes}-{missing}.h5ad", cells, designs.chain(genes), missing
    )
