"""The slots of a result that follow from its links: verdicts, modules and the links in each group."""

import numpy as np
import pandas as pd

from bmw_engine import judge_links
from bmw_explorer.analysis.echoes import looks_like_spill
from bmw_explorer.analysis.group_links import links_in_groups
from bmw_explorer.analysis.groups import groups_by
from bmw_explorer.analysis.missing_types import missing_types, tells_missing_types
from bmw_explorer.analysis.modules import find_modules
from bmw_explorer.results.encodings import rebuilt
from bmw_explorer.results.result import Result
from bmw_explorer.section import Section
from bmw_explorer.settings import Settings
from bmw_explorer.shapes import Shapes


def check_compare_by(section: Section, shapes: Shapes, settings: Settings, in_region: np.ndarray) -> None:
    """Raises `BMWError` if `settings.compare_by` gives no groups among the cells `in_region`, (n,)."""
    if settings.compare_by is not None:
        groups_by(settings.compare_by, section.annotations[in_region], section.xy[in_region], shapes)


def with_link_summaries(result: Result) -> Result:
    """A result that shares the arrays of `result`. Call it again whenever the probabilities change."""
    info, modules = dict(result.info), find_modules(result)
    var = result.adata.var.assign(
        bmw_module=pd.Series(modules.numbers, modules.genes).reindex(result.genes, fill_value=0),
        bmw_module_weight=pd.Series(modules.weights, modules.genes),
    )
    info["modules"] = modules.table
    if not result.links_from_edges:
        info["links"] = _with_verdicts(result).assign(like_spill=looks_like_spill(result.links))
    if "removed_links" in info:
        info["removed_links"] = _without_survivors(info["removed_links"], info["links"])
    if tells_missing_types(result):
        info["missing_types"] = missing_types(result, modules)
    # The groups' values do not depend on the probabilities, so a second call keeps them.
    if result.settings.compare_by is not None and "links_by_group" not in info:
        groups = groups_by(result.settings.compare_by, result.adata.obs, result.xy, result.shapes)
        info["links_by_group"] = links_in_groups(result, groups).table(result.links)
        info["compared_by"] = groups.name
        info["notes"] = np.array([*result.notes, *groups.notes], object)
    return Result(rebuilt(result.adata, var=var, uns={**result.adata.uns, "bmw": info}))


def judged_links(result: Result) -> pd.DataFrame:
    """The result's links with their verdicts. An older file has none, and is judged as it is opened."""
    return result.links if "verdict" in result.links else _with_verdicts(result)


def _without_survivors(removed: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """A link that the correction only weakened is in the network, and is not called removed."""
    standing = links.loc[links["verdict"] != "no link", ["gene_a", "gene_b"]]
    survives = pd.MultiIndex.from_frame(removed[["gene_a", "gene_b"]]).isin(list(standing.itertuples(False)))
    return removed[~survives].reset_index(drop=True)


def _with_verdicts(result: Result) -> pd.DataFrame:
    return result.links.assign(**judge_links(result.links, len(result.modelled_genes)))
