"""What a fit with cell types says of the segmentation, the labels and the background, as tables and words."""

import numpy as np
import pandas as pd

from bmw_explorer.names import counted, listed
from bmw_explorer.presentation.tables import cell_table
from bmw_explorer.results.result import Result

TYPE_COLUMNS = {
    "bmw_given_type": "given_type",
    "bmw_type": "type",
    "bmw_type_probability": "type_probability",
    "bmw_stray_share": "stray_share",
}


def has_strays(result: Result) -> bool:
    return "strays" in result.info and "bmw_stray_share" in result.adata.obs


def leak_matrix(result: Result) -> pd.DataFrame:
    """Sources × receivers: the share of each receiver's transcripts that came from the source."""
    strays = result.info["strays"].astype({"source": object, "receiver": object})
    named = pd.unique(strays[["source", "receiver"]].to_numpy().ravel())
    types = result.adata.obs["bmw_type"].cat.categories.astype(object).intersection(named, sort=False)
    return strays.pivot(index="source", columns="receiver", values="share").reindex(
        index=types, columns=types
    )


def typed_cells(result: Result) -> pd.DataFrame:
    """One row for each cell: its given type, the one that the fit used, and its stray share."""
    obs = result.adata.obs
    columns = {name: obs[column].to_numpy() for column, name in TYPE_COLUMNS.items() if column in obs}
    return cell_table(obs.index, result.xy).assign(**columns)


def is_doubted(result: Result) -> np.ndarray:
    """(n,) true where a cell had a label, and the fit used another."""
    given, used = (result.adata.obs[column].astype(object) for column in ("bmw_given_type", "bmw_type"))
    return (given.notna() & used.notna() & (given != used)).to_numpy()


def doubted_cells(result: Result) -> pd.DataFrame:
    """Those rows of `typed_cells`, the surest changes first."""
    return typed_cells(result)[is_doubted(result)].sort_values(
        "type_probability", ascending=False, kind="stable"
    )


def label_changes(result: Result) -> pd.DataFrame:
    """How many `cells` went from each `given_type` to each `type`, the commonest first."""
    changes = doubted_cells(result)[["given_type", "type"]].astype(object).value_counts()
    return changes.rename("cells").reset_index()


def stray_sentence(result: Result) -> str:
    shares = result.adata.obs["bmw_stray_share"].to_numpy(float)
    text = (
        f"On average {np.nanmean(shares):.0%} of a cell's transcripts were judged to be strays from other "
        f"cells, and more than half in {np.mean(shares > 0.5):.1%} of the cells."
    )
    doubted = is_doubted(result)
    return f"{text} The fit doubted the labels of {counted(doubted.sum(), 'cell')} ({doubted.mean():.1%})."


def genes_at_background(result: Result) -> pd.Index:
    if "bmw_above_background" not in result.adata.var:
        return result.genes[:0]
    return result.genes[result.adata.var["bmw_above_background"].eq(False).to_numpy()]


def background_sentence(result: Result) -> str:
    """Empty without negative controls."""
    if "background" not in result.info:
        return ""
    background, low = result.info["background"], genes_at_background(result)
    text = (
        f"The {counted(int(background['controls']), 'negative control')} measure a background of "
        f"{background['per_cell']:.2g} counts of a gene in a cell, or "
        f"{100 * background['share']:.2g}% of all counts."
    )
    if low.empty:
        return f"{text} Every gene of this fit is higher."
    return f"{text} No higher than that {'is' if len(low) == 1 else 'are'} {listed(low, 12)}."
