"""Which links between genes are found again from section to section."""

import numpy as np
import pandas as pd

from bmw_explorer.results.result import ARTEFACT, FIRM, MEASURES, NO_LINK, TENTATIVE, believed

# As in a single section, a fainter link is never firm.
FAINT = 0.05
PAIR = ["gene_a", "gene_b"]
EDGE_COLUMNS = ["section", *PAIR, "strength", "probability", "retained"]
LINK_COLUMNS = ["section", *PAIR, *MEASURES, "probability", "retained", "verdict"]


def section_edges(section: str, edges: pd.DataFrame) -> pd.DataFrame:
    """One result's candidates as unordered pairs, since each section orders its genes for itself.

    An edge is retained if its probability is above 0.5 or, without the sampler, if its interval excludes 0.
    """
    strength, probability, low, high = (
        edges[name].to_numpy(float) for name in ("strength", "probability", "strength_low", "strength_high")
    )
    retained = np.where(np.isnan(probability), (low > 0) | (high < 0), probability > 0.5)
    pairs = _pairs(section, edges["parent"], edges["child"])
    return pairs.assign(strength=strength, probability=probability, retained=retained)


def section_links(section: str, links: pd.DataFrame) -> pd.DataFrame:
    """One result's links, with each pair's genes in the same order in every section.

    An earlier release's have an empty verdict.
    """
    numbers = {name: links[name].to_numpy(float) for name in (*MEASURES, "probability")}
    verdict = links["verdict"].to_numpy(object) if "verdict" in links else ""
    pairs = _pairs(section, links["gene_a"], links["gene_b"])
    return pairs.assign(**numbers, retained=believed(links), verdict=verdict)


def edges_as_links(edges: pd.DataFrame) -> pd.DataFrame:
    """For a result that has no links: `section_edges`' rows, where strength stands in for `in_cell`."""
    return edges.assign(in_cell=edges["strength"], across_cells=np.nan, verdict="")[LINK_COLUMNS]


def _pairs(section: str, one: pd.Series, other: pd.Series) -> pd.DataFrame:
    ends = np.sort(np.column_stack([one.to_numpy(object), other.to_numpy(object)]), axis=1)
    return pd.DataFrame(
        {"section": np.full(len(ends), section, object), "gene_a": ends[:, 0], "gene_b": ends[:, 1]}
    )


def consensus(rows: pd.DataFrame, sections: int) -> pd.DataFrame:
    """One row for each pair among those of `section_edges` or `section_links`, the most often retained first.

    Means are over the sections that tested the pair. Sign agreement is the share of those that retained it
    which have the commoner sign: for a link, the sign of the measure that is the larger on average.
    """
    averaged = [name for name in rows.columns if name not in ("section", *PAIR, "retained", "verdict")]
    counts = ["sections_tested", "sections_retained", "share_retained"]
    lists = ["tested_in", "retained_in"]
    columns = [*PAIR, *counts, *(f"mean_{name}" for name in averaged), "sign_agreement", *lists]
    if rows.empty:
        return pd.DataFrame(columns=columns)
    leading = _leading(rows)
    marked = rows.assign(
        leading=leading,
        positive=rows["retained"] & (leading > 0),
        listed=rows["section"].astype(object) + "; ",
        kept=(rows["section"].astype(object) + "; ").where(rows["retained"], ""),
    )
    table = marked.groupby(PAIR, as_index=False).agg(
        sections_tested=("section", "size"),
        sections_retained=("retained", "sum"),
        positive=("positive", "sum"),
        tested_in=("listed", "sum"),
        retained_in=("kept", "sum"),
        **{f"mean_{name}": (name, "mean") for name in [*averaged, "leading"]},
    )
    retained = table["sections_retained"]
    table["share_retained"] = retained / sections
    commoner = np.maximum(table["positive"], retained - table["positive"])
    table["sign_agreement"] = commoner / retained.where(retained > 0)
    for name in lists:
        table[name] = table[name].str.removesuffix("; ")
    order = np.lexsort((-table["mean_leading"].abs(), -retained))
    return table.iloc[order][columns].reset_index(drop=True)


def with_pooled(table: pd.DataFrame, links: pd.DataFrame, pooled: pd.DataFrame) -> pd.DataFrame:
    """The `consensus` of `links`, with the columns of `pooled`, the sections' verdicts, and the study's.

    `pooled` also marks the pairs that are `like_strays`, and those that are `significant`, which get a row
    even if no section tested them.
    """
    tallies = {"sections_firm": links["verdict"] == FIRM, "sections_artefact": links["verdict"] == ARTEFACT}
    tallies = links[PAIR].assign(**tallies).groupby(PAIR, as_index=False).sum()
    table = table.merge(tallies, "left", PAIR).merge(pooled, "left", PAIR)
    untested = pooled[pooled["significant"]].merge(table[PAIR], "left", PAIR, indicator=True)
    untested = untested[untested.pop("_merge") == "left_only"]
    counts = ["sections_tested", "sections_retained", "sections_firm", "sections_artefact"]
    blanks = {**dict.fromkeys(counts, 0), "share_retained": 0.0, "tested_in": "", "retained_in": ""}
    if len(untested):
        untested = untested.assign(**blanks)
        table = (
            pd.concat([table, untested], ignore_index=True)
            if len(table)
            else untested.reindex(columns=table.columns)
        )
    significant, like_strays = (table.pop(name).eq(True) for name in ("significant", "like_strays"))
    rules = [
        (table["pooled_q_value"].isna().all(), "", ""),
        (
            ~significant & (table["sections_retained"] == 0),
            NO_LINK,
            "The samples give no good reason for it.",
        ),
        (like_strays, ARTEFACT, "It comes mostly from cells that barely show either gene, as strays do."),
        (~significant, TENTATIVE, "Some section finds it, but the samples do not agree on it within cells."),
        (table["pooled_in_cell"].abs() < FAINT, TENTATIVE, "The samples agree on it, but it is very faint."),
    ]
    marks, verdicts, reasons = zip(*rules, strict=True)
    applies = np.broadcast_arrays(*marks)
    return table.assign(
        pooled_verdict=np.select(applies, verdicts, FIRM),
        pooled_reason=np.select(applies, reasons, "The samples agree on it, and it is not faint."),
    )


def _leading(rows: pd.DataFrame) -> pd.Series:
    if "in_cell" not in rows:
        return rows["strength"]
    sizes = rows[list(MEASURES)].abs().groupby([rows[end] for end in PAIR]).transform("mean")
    return rows["across_cells"].where(sizes["across_cells"] > sizes["in_cell"], rows["in_cell"])
