"""The table beside the picture, and the rows that it lists. Their index says what a click opens."""

from collections.abc import Callable, Collection, Sequence
from typing import cast

import numpy as np
import pandas as pd
import panel as pn
from bokeh.models import NumberFormatter

from bmw_explorer.analysis.group_links import GroupLinks
from bmw_explorer.analysis.modules import GeneModules
from bmw_explorer.analysis.references import Enrichment
from bmw_explorer.presentation.chart_style import module_colours
from bmw_explorer.presentation.link_changes import SIDES, LinkChanges
from bmw_explorer.presentation.link_wording import PLACES, rounded
from bmw_explorer.presentation.network import Network
from bmw_explorer.views import charts

TITLES = {"in_cell": "In cell", "across_cells": "Across"}
# In place of the verdict, for a link that holds only by the other measure.
ELSEWHERE = {"in_cell": "across only", "across_cells": "in cell only"}
SWATCH = " "
ROWS_ON_A_PAGE, NUMBER_WIDTH = 150, 56
WIDTHS = {
    **{"In cell": 50, "Across": 54, "Prob.": 44, "Verdict": 86, "Known": 52, "Change": 68},
    **{SWATCH: 24, "Genes": 54, "Corr.": 50, "Strength": 80, "Clearest in": 205},
    **{"Before": 56, "After": 48, "Explained by": 106},
}
HELP = {
    "In cell": "The link within a cell, from −1 to 1",
    "Across": "The link between a cell and its neighbours, from −1 to 1",
    "Prob.": "The probability that the pair is linked at all",
    "Corr.": "The mean correlation between the module's genes",
    "Clearest in": "The group in which the link's interval lies furthest from zero",
    "Verdict": "Firm, tentative, likely artefact or no link. Click the link for the reason.",
    "Known": "Whether the pair is in your file of known pairs",
    "Before": "The link in the counts as measured",
    "After": "The link in the cells' own counts",
    "Explained by": "The type whose strays, or wrongly labelled cells, made the link",
    "What it may be": "The surest of your gene sets, at a 5% false discovery rate. A module in few "
    "cells may be a type that the labels lack.",
}
# The sorting arrow shows only on the sorted column, which leaves room for every title.
STYLE = """
.tabulator .tabulator-col .tabulator-col-title { padding-right: 0 !important; }
.tabulator .tabulator-col[aria-sort="none"] .tabulator-col-sorter { display: none !important; }
.tabulator .tabulator-col .tabulator-col-sorter { right: 0 !important; }
.tabulator .tabulator-row { cursor: pointer; }
.tabulator .tabulator-col-content, .tabulator .tabulator-cell { padding: 3px 2px 3px 5px !important; }
.tabulator .tabulator-cell > * { overflow: hidden; text-overflow: ellipsis; }
"""
# For the names of modules and of gene sets.
TWO_LINES = """
.tabulator .tabulator-row, .tabulator .tabulator-cell { height: 38px !important; }
.tabulator .tabulator-cell, .tabulator-cell > * { white-space: normal !important; line-height: 16px; }
"""


class Listing:
    """`on_click(label)` is given the index label of the clicked row.

    Each kind of list has a table of its own: Tabulator fails if its columns change while it is being built.
    """

    def __init__(self, on_click: Callable[[int], None]) -> None:
        self.layout, self._on_click = charts.column(), on_click
        self._tables: dict[str, pn.Column] = {}

    def show(self, rows: pd.DataFrame, chosen: int | None) -> None:
        kind = repr((list(rows.columns), rows.attrs))
        if kind not in self._tables:
            self._tables[kind] = charts.column(self._table_for(rows))
        table = cast(pn.widgets.Tabulator, self._tables[kind][0])
        if not rows.equals(table.value):
            table.param.update(value=rows, page=1, selection=[])
        charts.select_row(table, chosen)
        charts.bring_forward(self.layout, self._tables[kind])

    def _table_for(self, rows: pd.DataFrame) -> pn.widgets.Tabulator:
        formatters = {
            name: NumberFormatter(format=f"0.{'0' * count}", nan_format="–")
            for name, count in rows.attrs.get("places", {}).items()
        }
        table = charts.sortable_table(ROWS_ON_A_PAGE, layout="fit_columns", header_tooltips=HELP)
        table.param.update(
            value=rows,
            formatters=formatters | ({SWATCH: {"type": "color"}} if SWATCH in rows else {}),
            widths=dict.fromkeys(formatters, NUMBER_WIDTH)
            | {name: WIDTHS[name] for name in rows if name in WIDTHS},
            stylesheets=[*table.stylesheets, STYLE + TWO_LINES * ("What it may be" in rows)],
        )
        table.on_click(lambda event: self._on_click(int(table.value.index[event.row])))
        return table


def link_rows(network: Network, rows: np.ndarray, gene: str | None = None) -> pd.DataFrame:
    """Numbers stay numbers, so that they sort. A `gene` is put first in each of its links."""
    links = network.edges.iloc[rows]
    table, measure, title = _pairs(links, gene), network.measure, TITLES[network.measure]
    table[title], places = rounded(links[measure], measure), {title: PLACES[measure]}
    if network.sampled:
        table["Prob."], places["Prob."] = rounded(links["probability"]), 2
    here = links["holds"].isin([measure, "both", ""])
    table["Verdict"] = links["verdict"].where(here, ELSEWHERE[measure]).astype(object)
    if "known" in links:
        table["Known"] = np.where(links["known"], "yes", "no").astype(object)
    return _with_places(table, places)


def removed_rows(removed: pd.DataFrame) -> pd.DataFrame:
    removed = removed.reset_index(drop=True)
    columns = {"Before": rounded(removed["before"]), "After": rounded(removed["after"])}
    table = _pairs(removed).assign(**columns, **{"Explained by": removed["explained_by"].astype(object)})
    return _with_places(table, dict.fromkeys(columns, 2))


def partner_rows(gene: str, partners: pd.DataFrame) -> pd.DataFrame:
    """A mapped gene's closest modelled genes."""
    table = pd.DataFrame(
        {"Gene": gene, "Closest": partners["partner"], "Strength": rounded(partners["strength"])}
    )
    return _with_places(table, {"Strength": 2})


def module_rows(
    modules: GeneModules, missing: Collection[int], enrichment: Enrichment | None
) -> pd.DataFrame:
    """The `missing` modules look like types that the labels lack."""
    table = modules.table.set_index("module").rename_axis(None)
    names = [f"{number}: {name}" for number, name in table["name"].items()]
    rows = pd.DataFrame({SWATCH: module_colours(table.index.to_numpy()), "Module": names}, table.index)
    if enrichment is None and not missing:
        figures = {"Genes": table["genes"], "Corr.": rounded(table["correlation"])}
        return _with_places(rows.assign(**figures), {"Corr.": 2})
    surest = {}
    if enrichment is not None:
        surest = dict(enrichment.significant.drop_duplicates("module")[["module", "title"]].to_numpy())
    hints = [f"{'A missing type? ' * (module in missing)}{surest.get(module, '')}" for module in table.index]
    return rows.assign(**{"What it may be": np.array([hint.strip() or "–" for hint in hints], object)})


def differing_rows(network: Network, measured: GroupLinks) -> pd.DataFrame:
    rows, labels = measured.test.differing, np.array(measured.groups.labels, object)
    _, low, high = measured.test.estimates[:, :, rows]
    clearance = np.nan_to_num(np.maximum(low, -high), nan=-np.inf)
    return _pairs(network.edges.iloc[rows]).assign(**{"Clearest in": labels[clearance.argmax(axis=0)]})


def change_rows(
    changes: LinkChanges, rows: np.ndarray, names: Sequence[str], gene: str | None
) -> pd.DataFrame:
    """`names` are the page's own for the two fits, and so are safe as titles."""
    links = changes.table.iloc[rows]
    table = _pairs(links, gene).assign(Change=links["change"])
    for name, side in zip(names, SIDES, strict=True):
        table[name] = rounded(links[side], changes.measure)
    return _with_places(table, dict.fromkeys(names, PLACES[changes.measure]))


def _pairs(links: pd.DataFrame, gene: str | None = None) -> pd.DataFrame:
    one, other = links["gene_a"].to_numpy(object), links["gene_b"].to_numpy(object)
    turned = other == gene
    columns = {"Gene": np.where(turned, other, one), "Partner": np.where(turned, one, other)}
    return pd.DataFrame(columns, links.index, dtype=object)


def _with_places(table: pd.DataFrame, places: dict[str, int]) -> pd.DataFrame:
    table.attrs["places"] = places
    return table
