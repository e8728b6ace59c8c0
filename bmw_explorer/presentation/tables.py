"""A result's tables, as they are exported and as the plots read them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmw_explorer.analysis.link_summaries import judged_links
from bmw_explorer.analysis.references import KnownPairs
from bmw_explorer.presentation.network import network_of
from bmw_explorer.results.result import MEASURES, METHODS, VERDICTS, Result

GENE_COLUMNS = ("gene", "gene_a", "gene_b", "gene_c", "parent", "child", "source", "partner")


def with_ids(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """If the genes have identifiers: `gene_id` for a column `gene`, and so on, after the other columns."""
    if result.gene_ids is None:
        return table
    ids = pd.Series(result.gene_ids, result.genes)
    named = [column for column in table.columns if column in GENE_COLUMNS]
    return table.assign(**{f"{column}_id": ids.reindex(table[column]).to_numpy() for column in named})


def naming(table: pd.DataFrame, genes: Sequence[str]) -> pd.DataFrame:
    """A table that is about one to three `genes` as a whole, with their names on every row."""
    columns = ["gene"] if len(genes) == 1 else ["gene_a", "gene_b", "gene_c"]
    return table.assign(**dict(zip(columns, genes, strict=False)))


def association(strength: pd.Series) -> np.ndarray:
    return np.where(strength < 0, "negative", "positive")


def with_known(result: Result, table: pd.DataFrame, known: KnownPairs | None) -> pd.DataFrame:
    """A table of pairs of modelled genes, with a column that says which of them are `known`."""
    if known is None:
        return table
    names = ("gene_a", "gene_b") if "gene_a" in table else ("parent", "child")
    ends = np.column_stack([result.genes.get_indexer(table[name]) for name in names])
    return table.assign(known=known.among(result).holds(ends))


def links_table(result: Result) -> pd.DataFrame:
    """Every candidate pair, by its verdict: the firm first, and the strongest of them at the top."""
    links, modules = judged_links(result), network_of(result).modules[result.link_ends]
    table = links.assign(
        module=np.where(modules[:, 0] == modules[:, 1], modules[:, 0], 0),
        from_edges=result.links_from_edges,
    )
    strength = links[list(MEASURES)].abs().max(axis=1)
    return with_ids(
        result, table.iloc[np.lexsort((-strength, pd.Index(VERDICTS).get_indexer(links["verdict"])))]
    )


def edge_table(result: Result) -> pd.DataFrame:
    """Every candidate, with its link's verdict, and its sign in words, as b and c have the opposite one."""
    edges = result.edges.reset_index(drop=True)
    return with_ids(
        result,
        edges.assign(association=association(edges["strength"]), verdict=judged_links(result)["verdict"]),
    )


def gene_table(result: Result) -> pd.DataFrame:
    network, mapped = network_of(result), len(result.mapped_genes)
    table = result.adata.var.filter(regex="^bmw_(?!module$)").rename_axis("gene").reset_index()
    modules = np.pad(network.modules, (0, mapped))
    names = np.array(["", *network.grouping.table["name"]], object)
    table = table.assign(
        module=modules,
        links=np.bincount(network.ends[network.passing()].ravel(), minlength=len(table)),
        held_out=result.genes.isin(result.held_out_genes),
        predicted_values=np.asarray(result.adata.layers["bmw_predicted"]).sum(axis=0),
        module_name=names[modules],
    )
    return with_ids(result, table)


def module_table(result: Result) -> pd.DataFrame:
    """One row for each gene in a module, the leading genes first."""
    modules = network_of(result).grouping
    table = pd.DataFrame({"module": modules.numbers, "gene": modules.genes, "weight": modules.weights})
    table = modules.table[["module", "name"]].merge(table, on="module")
    table = table.sort_values(["module", "weight"], ascending=[True, False], kind="stable")
    return with_ids(result, table.reset_index(drop=True))


def cell_table(cells: pd.Index, xy: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"cell": np.asarray(cells), "x": xy[:, 0], "y": xy[:, 1]})


def map_table(result: Result, gene: str) -> pd.DataFrame:
    """One row for each cell. Where `predicted` is true the fit saw no value, and `mean` is a prediction."""
    layers = ["observed", "mean", "sd", "residual", "held_out", "predicted"]
    layers += [
        name
        for name in ("rate", "level", "level_sd", "counts", "own")
        if f"bmw_{name}" in result.adata.layers
    ]
    table = cell_table(result.adata.obs_names, result.xy)
    return table.assign(**{layer: result.layer(layer, gene) for layer in layers})


def prediction_table(result: Result, gene: str) -> pd.DataFrame:
    """One row for each held-out cell: the truth, and each method's prediction with its standard deviation."""
    table = cell_table(result.adata.obs_names, result.xy).assign(truth=result.layer("observed", gene))
    for method in scored_methods(result):
        table[f"{method}_predicted"], table[f"{method}_sd"] = result.prediction(method, gene)
    if "bmw_low" in result.adata.obsm:
        column = result.held_out_genes.index(result.genes[result.position(gene)])
        for end in ("bmw_low", "bmw_high"):
            table[end] = np.asarray(result.adata.obsm[end])[:, column]
    return table[result.layer("held_out", gene)].reset_index(drop=True)


def filled_table(result: Result) -> pd.DataFrame:
    """One row for each value that the input lacked, with the prediction that fills it."""
    cells, genes = np.nonzero(np.isnan(result.adata.X))
    table = pd.DataFrame(
        {
            "cell": result.adata.obs_names[cells],
            "gene": result.genes[genes],
            "predicted_mean": np.asarray(result.adata.layers["bmw_mean"])[cells, genes],
            "predicted_sd": np.asarray(result.adata.layers["bmw_sd"])[cells, genes],
        }
    )
    return with_ids(result, table)


def scored_methods(result: Result) -> list[str]:
    return [method for method in METHODS if (result.scores["method"] == method).any()]


def ranked_genes(result: Result) -> list[str]:
    """The scored genes, from the one that gains most from the other genes to the one that gains least."""
    ours = result.scores[(result.scores["method"] == "bmw") & result.scores["mse"].notna()]
    return [str(gene) for gene in ours.sort_values("reduction", ascending=False, kind="stable")["gene"]]


def ranking_table(result: Result) -> pd.DataFrame:
    """`scores`, with each gene's rank and in that order."""
    rank = {gene: place for place, gene in enumerate(ranked_genes(result), 1)}
    table = result.scores[result.scores["gene"].isin(rank)]
    table = table.assign(rank=[rank[gene] for gene in table["gene"]])
    return table.sort_values("rank", kind="stable").reset_index(drop=True)


def borrowed_table(result: Result, gene: str) -> pd.DataFrame:
    table = result.borrowed[result.borrowed["gene"] == gene]
    return table.sort_values("share", ascending=False).reset_index(drop=True)


def spectrum_table(result: Result, gene: str) -> pd.DataFrame:
    row = result.position(gene)
    parts = {
        part: np.asarray(result.adata.varm[f"bmw_spectrum_{part}"])[row] for part in ("observed", "fitted")
    }
    return pd.DataFrame({"wavelength": result.info["wavelengths"], **parts})


def signal_shares(result: Result) -> np.ndarray:
    """(p,) the share of each gene's variance that is not its nugget's.

    V would not do, since it leaves out what a gene shares with its partners.
    """
    observed = np.nanvar(result.adata.X[:: max(1, len(result.xy) // 20_000)], axis=0, dtype=float)
    noise = (result.info["scale"] * result.adata.var["bmw_sigma"].to_numpy()) ** 2
    return np.clip(1 - noise / np.maximum(observed, 1e-300), 0, 1)
