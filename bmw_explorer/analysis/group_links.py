"""A result's links in named groups of cells."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bmw_engine import GroupTest
from bmw_explorer.analysis.counting import counting_of
from bmw_explorer.analysis.groups import Groups
from bmw_explorer.analysis.local_links import local_links_of
from bmw_explorer.results.result import Result


@dataclass(frozen=True, eq=False)
class GroupLinks:
    """The engine's `test` of all of a result's links, with the `groups` that it compared."""

    groups: Groups
    test: GroupTest

    def table(self, links: pd.DataFrame, rows: np.ndarray | None = None) -> pd.DataFrame:
        """A row for each group of each of the given `rows` of `links`, by default all."""
        rows = np.arange(len(links)) if rows is None else rows
        link, group = (
            part.ravel() for part in np.meshgrid(rows, np.arange(len(self.groups.labels)), indexing="ij")
        )
        value, low, high = self.test.estimates[:, group, link]
        return pd.DataFrame(
            {
                **{end: links[end].to_numpy(object)[link] for end in ("gene_a", "gene_b")},
                "group": np.array(self.groups.labels, object)[group],
                "in_cell": value,
                "in_cell_low": low,
                "in_cell_high": high,
                "differs": self.test.differs[link],
                "q_value": self.test.q_values[link],
                "cells": self.groups.sizes[group],
            }
        )


def links_in_groups(result: Result, groups: Groups) -> GroupLinks:
    """Every candidate's `in_cell` in each group: for counts, at the groups' average depth."""
    counting = counting_of(result.adata.layers.get, result.adata.var.iloc[: len(result.modelled_genes)])
    local = replace(local_links_of(result), counting=counting)
    return GroupLinks(groups, local.by_group(result.link_ends, groups.codes, _seen_values(result)))


def link_in_each_group(result: Result, measured: GroupLinks, row: int, measure: str) -> pd.DataFrame:
    """One link in the groups of `measured`: the highest first, and last those that could not measure it."""
    groups = measured.groups
    if measure == "in_cell":
        value, low, high = measured.test.estimates[:, :, row]
    else:
        pair, fitted = result.link_ends[row], result.links["across_cells"].iloc[row]
        across = local_links_of(result).across_by_group(pair, groups.codes, _seen_values(result), fitted)
        value, low, high = across.estimates[:, :, 0]
    columns = {"group": groups.labels, measure: value, f"{measure}_low": low, f"{measure}_high": high}
    table = pd.DataFrame({**columns, "cells": groups.sizes})
    return table.sort_values(measure, ascending=False, kind="stable", ignore_index=True)


def whole_fit_value(result: Result, row: int, measure: str) -> float | None:
    """What a link's values in groups stand beside. None for an edge's strength, which is another quantity."""
    return None if result.links_from_edges else float(result.links[measure].iloc[row])


def _seen_values(result: Result) -> np.ndarray:
    """(n, p) with NaN where a value was held out."""
    modelled = np.s_[:, : len(result.modelled_genes)]
    values, unseen = result.adata.X[modelled], result.adata.layers["bmw_predicted"][modelled]
    return np.where(unseen, np.float32("nan"), values) if unseen.any() else values
