"""Which links between genes are found again from section to section."""

import numpy as np
import pandas as pd

EDGE_COLUMNS = ["section", "gene_a", "gene_b", "strength", "probability", "retained"]
CONSENSUS_COLUMNS = [
    "gene_a",
    "gene_b",
    "sections_tested",
    "sections_retained",
    "share_retained",
    "mean_strength",
    "mean_probability",
    "sign_agreement",
    "tested_in",
    "retained_in",
]


def section_edges(section: str, edges: pd.DataFrame) -> pd.DataFrame:
    """One result's candidates as unordered pairs, since each section orders its genes for itself.

    An edge is retained if its probability is above 0.5 or, without the sampler, if its interval excludes 0.
    """
    parent, child = (edges[end].to_numpy(dtype=object) for end in ("parent", "child"))
    probability, low, high = (
        edges[name].to_numpy(dtype=float) for name in ("probability", "strength_low", "strength_high")
    )
    columns = (
        np.full(len(edges), section, dtype=object),
        np.where(parent < child, parent, child),
        np.where(parent < child, child, parent),
        edges["strength"].to_numpy(dtype=float),
        probability,
        np.where(np.isnan(probability), (low > 0) | (high < 0), probability > 0.5),
    )
    return pd.DataFrame(dict(zip(EDGE_COLUMNS, columns, strict=True)))


def consensus(edges: pd.DataFrame, sections: int) -> pd.DataFrame:
    """One row for each pair in `section_edges`' rows, the most often retained first.

    Means are over the sections that tested the pair. Sign agreement is the share of those that retained it
    which have the commoner sign.
    """
    if edges.empty:
        return pd.DataFrame(columns=CONSENSUS_COLUMNS)
    marked = edges.assign(
        positive=edges["retained"] & (edges["strength"] > 0),
        listed=edges["section"].astype(object) + "; ",
        kept=(edges["section"].astype(object) + "; ").where(edges["retained"], ""),
    )
    table = marked.groupby(["gene_a", "gene_b"], as_index=False).agg(
        sections_tested=("section", "size"),
        sections_retained=("retained", "sum"),
        positive=("positive", "sum"),
        mean_strength=("strength", "mean"),
        mean_probability=("probability", "mean"),
        tested_in=("listed", "sum"),
        retained_in=("kept", "sum"),
    )
    retained = table["sections_retained"]
    table["share_retained"] = retained / sections
    commoner = np.maximum(table["positive"], retained - table["positive"])
    table["sign_agreement"] = commoner / retained.where(retained > 0)
    for name in ("tested_in", "retained_in"):
        table[name] = table[name].str.removesuffix("; ")
    order = np.lexsort((-table["mean_strength"].abs(), -retained))
    return table.iloc[order][CONSENSUS_COLUMNS].reset_index(drop=True)
