"""Which genes to model, decided without the held-out cells."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bmw_engine import BMWError
from bmw_explorer.analysis.neighbourhood import Neighbourhood
from bmw_explorer.analysis.transforms import choose_transform
from bmw_explorer.names import listed
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings

# Cells times genes that two cores fit in about a minute, and the bounds on the genes that this buys.
VALUES_IN_A_MINUTE, FEWEST_GENES, MOST_GENES = 30_000_000, 300, 1000
# A panel is still modelled whole if it has this many genes more.
SPARE_GENES = 200


def default_count(cells: int, panel: int) -> int:
    """How many of a `panel` of genes are modelled unless the user says. It is the same on every machine."""
    affordable = int(np.clip(VALUES_IN_A_MINUTE // max(cells, 1) // 100 * 100, FEWEST_GENES, MOST_GENES))
    return panel if panel <= affordable + SPARE_GENES else affordable


def training_cells(cells: Neighbourhood, settings: Settings) -> np.ndarray:
    """(n,) the cells in which nothing is held out."""
    return cells.in_region & ~(cells.held_out & bool(settings.hold_out or settings.in_turn))


def given_edges(section: Section, settings: Settings) -> np.ndarray:
    """(E, 2) the positions in the section of the user's (parent, child) pairs."""
    names = [name for pair in settings.edges or () for name in pair]
    pairs = section.gene_positions(names).reshape(-1, 2)
    import networkx as nx  # The page's first map does not wait for it.

    graph = nx.DiGraph(pairs.tolist())
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [section.genes[parent] for parent, _ in nx.find_cycle(graph)]
        raise BMWError(
            f"The candidate edges form a cycle: {' → '.join([*cycle, cycle[0]])}. Remove one of them."
        )
    return pairs


def select(section: Section, cells: Neighbourhood, settings: Settings) -> tuple[np.ndarray, list[str]]:
    """The modelled genes' positions, in the order given or else the section's, and notes on the choice."""
    training, notes = training_cells(cells, settings), []
    needed = np.concatenate(
        [section.gene_positions(settings.hold_out), given_edges(section, settings).ravel()]
    )
    asked = settings.genes
    if isinstance(asked, tuple):
        named = section.gene_positions(asked)
        genes = pd.unique(np.concatenate([named, needed]))
        if added := [section.genes[gene] for gene in np.setdiff1d(needed, named)]:
            notes.append(f"Also modelled, as held-out genes or ends of candidate edges: {listed(added)}.")
        _refuse_constant(section, genes, training)
    else:
        needed = np.unique(needed)
        _refuse_constant(section, needed, training)
        varies = _varies(section.values, training)
        if not varies.all():
            names = listed(list(section.genes[~varies]))
            notes.append(
                f"Left out {(~varies).sum():,} constant genes, with one value in all training cells: {names}."
            )
        genes = np.flatnonzero(varies)
        count = len(genes) if asked == "all" else asked or default_count(len(section.xy), len(genes))
        if int(count) < len(genes):
            best = rank(section, cells, settings).index.to_numpy()
            best = best[varies[best] & ~np.isin(best, needed)][: max(int(count) - len(needed), 0)]
            notes.append(
                f"Modelled {len(best) + len(needed):,} of {len(genes):,} genes, choosing the "
                "most spatially variable."
            )
            genes = np.union1d(best, needed)
    extra = section.gene_positions(settings.add_genes)
    extra = pd.unique(extra[~np.isin(extra, genes)])
    _refuse_constant(section, extra, training)
    if len(extra):
        notes.append(f"Also modelled, as asked: {listed(section.genes[extra])}.")
        genes = np.concatenate([genes, extra]) if isinstance(asked, tuple) else np.union1d(genes, extra)
    if not len(genes):
        raise BMWError(
            "There is no gene to model: none was chosen, or every gene is constant. Check the input."
        )
    return genes, notes


def rank(section: Section, cells: Neighbourhood, settings: Settings) -> pd.DataFrame:
    """All genes, indexed by position, in decreasing order of the covariance of neighbouring training cells.

    That covariance is `spatial_variance`, and its ratio to the variance is Moran's I.
    """
    training = training_cells(cells, settings)
    transform = choose_transform(section, settings.transform, training, np.zeros(0, int))
    graph = cells.uncut.without(cells.cut).among(training)
    edges = max(len(graph.pairs), 1)
    joins = sparse.csr_array((np.ones(len(graph.pairs), np.float32), tuple(graph.pairs.T)), (graph.size,) * 2)
    degrees = np.bincount(graph.pairs.ravel(), minlength=graph.size).astype(float)
    variances, covariances = np.empty((2, len(section.genes)))
    for genes, block in _column_blocks(section.values, training):
        block = transform(block, training)
        if sparse.issparse(block) and (block.nnz > 0.1 * np.prod(block.shape) or np.isnan(block.data).any()):
            block = block.toarray()
        if not sparse.issparse(block):
            seen = ~np.isnan(block)
            block = np.where(
                seen, block - np.nansum(block, axis=0) / np.maximum(seen.sum(axis=0), 1), 0
            ).astype(np.float32)
        means = block.sum(axis=0, dtype=np.float64) / graph.size
        variances[genes] = (block * block).sum(axis=0, dtype=np.float64) / graph.size - means**2
        products = (block * (joins @ block)).sum(axis=0, dtype=np.float64)
        covariances[genes] = (products - means * (block.T @ degrees)) / edges + means**2
    morans = np.divide(covariances, variances, out=np.zeros_like(variances), where=variances > 1e-12)
    table = pd.DataFrame(
        {"gene": section.genes.to_numpy(), "morans_i": morans, "spatial_variance": covariances}
    )
    return table.sort_values("spatial_variance", ascending=False, kind="stable")


def _column_blocks(values: Any, rows: np.ndarray) -> Iterator[tuple[slice, Any]]:
    """float32 copies of some columns at a time, so that a sparse section is never made dense as a whole."""
    if sparse.issparse(values):
        values = sparse.csc_array(values[np.flatnonzero(rows)])
    step = max(8_000_000 // max(int(rows.sum()), 1), 1)
    for genes in (slice(start, start + step) for start in range(0, values.shape[1], step)):
        yield genes, (values[:, genes] if sparse.issparse(values) else values[rows, genes]).astype(np.float32)


def _varies(values: Any, training: np.ndarray) -> np.ndarray:
    """(p,) whether each gene takes two different values in the training cells."""
    varies = np.zeros(values.shape[1], bool)
    rows = np.flatnonzero(training)
    # A few cells settle most genes, which spares a pass over the whole matrix.
    for some in (rows[:: max(len(rows) // 200, 1)], rows):
        unsettled = np.flatnonzero(~varies)
        block = values[some][:, unsettled] if sparse.issparse(values) else values[np.ix_(some, unsettled)]
        if sparse.issparse(block) and len(unsettled):
            varies[unsettled] = (
                block.nanmax(axis=0).toarray().ravel() > block.nanmin(axis=0).toarray().ravel()
            )
        elif len(unsettled):
            varies[unsettled] = np.fmax.reduce(block, axis=0) > np.fmin.reduce(block, axis=0)
    return varies


def refuse_flattened(names: pd.Index, values: np.ndarray) -> None:
    """Normalising makes a gene constant if it has the same share of every cell."""
    constant = ~_varies(values, np.ones(len(values), bool))
    if constant.any():
        raise BMWError(
            f"After the transform these genes are constant: {listed(names[constant])}. Choose another "
            "transform, or other genes."
        )


def _refuse_constant(section: Section, genes: np.ndarray, training: np.ndarray) -> None:
    constant = genes[~_varies(section.values[:, genes], training)] if len(genes) else []
    if len(constant):
        raise BMWError(
            "Constant in the training cells, with one value or none: "
            f"{listed(list(section.genes[constant]))}. "
            "A constant gene cannot be modelled: choose other genes, or a smaller hold-out."
        )
