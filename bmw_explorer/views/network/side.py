"""The Network tab's right-hand side: a choice of lists, and under the list whatever goes with the pick."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import panel as pn

from bmw_explorer.presentation import link_wording, module_wording
from bmw_explorer.presentation.link_changes import CHANGES
from bmw_explorer.presentation.network import Network, Shown
from bmw_explorer.presentation.result_layers import posterior_layers
from bmw_explorer.results.result import Result
from bmw_explorer.views import charts
from bmw_explorer.views.charts import bring_forward, display
from bmw_explorer.views.gene_note import GeneNote
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.network import listing
from bmw_explorer.views.network.checks import ChecksChart
from bmw_explorer.views.network.groups import GroupChart, GroupChoice
from bmw_explorer.views.network.two_fits import TwoFits
from bmw_explorer.views.parts import line, markup, set_quietly, switcher
from bmw_explorer.views.references import ReferenceFile, references_of
from bmw_explorer.views.tab import Tab

WIDTH = 410
CLICK = "Click a link, here or in the picture, to see where it holds."
ONE_FIT = {"Modules": "modules", "Groups": "groups", "Checks": "checks"}
REMOVED = {"Removed": "removed"}
TWO_FITS = {"Stay": "stays", "Go": "goes", "Appear": "appears"}


class Side:
    """`switch.value` is "links", "gene", or a value of `REMOVED`, `ONE_FIT` or `TWO_FITS`.

    `on_open(kind, row)` hears of a click on a "link", a "module" or a "removed" link.
    """

    def __init__(
        self, tab: Tab, groups: GroupChoice, known: Any, on_open: Callable[[str, int], None]
    ) -> None:
        self._store, self._groups, self._on_open = tab.store, groups, on_open
        self._on_link = on_link = partial(on_open, "link")
        self._on_row: Callable[[int], None] = on_link
        self._mapped: tuple[Result, str] | None = None
        self.switch = switcher({"Links": "links"}, align="start", margin=(2, 10))
        self.checks = ChecksChart(tab, on_link)
        self._words = markup(margin=(2, 10), styles={"min-height": "37px", "flex": "none"})
        self._files = {
            "links": ReferenceFile(tab, "known_pairs", known).layout,
            "modules": ReferenceFile(tab, "gene_sets").layout,
        }
        self._grouping = pn.Row(groups.select, sizing_mode="stretch_width", margin=0)
        self._note = pn.Column(GeneNote(tab), sizing_mode="stretch_width", margin=0)
        self._listing = listing.Listing(lambda label: self._on_row(label))
        self._list = charts.column(self._words, self._note, self._listing.layout, *self._files.values())
        self._chart, self._map = GroupChart(tab.store), LinkedMaps(tab, room=(WIDTH, 270))
        self._map_card = charts.column(self._map)
        self._above, self._below = charts.column(), charts.column(share=1.3)
        self.layout = charts.column(self.switch, self._above, self._grouping, self._below)
        self.layout.styles = {**self.layout.styles, "flex": f"0 0 {WIDTH}px"}

    def offer(self, two_fits: bool, wanted: str) -> None:
        removed = REMOVED if "removed_links" in self._store.fitting.result.info else {}
        options = {"Links": "links", "Gene": "gene", **(TWO_FITS if two_fits else removed | ONE_FIT)}
        set_quietly(self.switch, options=options, value=wanted if wanted in options.values() else "links")

    def show_fit(self, result: Result, network: Network, shown: Shown, marked: dict[str, int]) -> None:
        """`marked` has the row to select in each kind of list."""
        panel, measured, link = self.switch.value, self._groups.measured, marked.get("link")
        if panel == "checks":
            bring_forward(self._above, self.checks.layout)
            self.checks.show(result, link)
        elif panel == "modules":
            self._list_modules(result, network, marked.get("module"))
        elif panel == "removed":
            rows, words = (
                listing.removed_rows(result.info["removed_links"]),
                link_wording.removed_summary(result),
            )
            self._list_rows(words, rows, marked.get("removed"), partial(self._on_open, "removed"))
        elif panel == "groups" and measured is not None:
            words = link_wording.differences_sentence(result, measured)
            self._list_rows(words, listing.differing_rows(network, measured), link)
        elif panel == "groups":
            self._list_rows(self._groups.status, pd.DataFrame(), None)
        elif panel == "gene":
            self._list_gene(network, link)
        else:
            words, known = CLICK, references_of(self._store).known_pairs
            if known is not None:
                words = module_wording.known_summary(result, network, known)
            words = f"{link_wording.verdicts_sentence(network)} {words}"
            self._list_rows(words, listing.link_rows(network, shown.links), link)
        for name, file in self._files.items():
            display(file, name == panel)

    def _list_modules(self, result: Result, network: Network, module: int | None) -> None:
        gene_sets, words = (
            references_of(self._store).gene_sets,
            module_wording.modules_sentence(network.grouping),
        )
        enrichment = None if gene_sets is None else gene_sets.enrichment(result)
        if enrichment is not None:
            words += f" {module_wording.enrichment_summary(enrichment)}"
        rows = listing.module_rows(
            network.grouping, module_wording.missing_type_sentences(result), enrichment
        )
        self._list_rows(words, rows, module, partial(self._on_open, "module"))

    def show_changes(self, two: TwoFits, link: int | None) -> None:
        changes, panel, gene = two.changes, self.switch.value, self._store.view.gene
        if changes is None:
            return
        rows, words = changes.network.ranked, f"Of all links, {changes.sentence()}. {changes.caveat}"
        if panel in CHANGES:
            rows = rows[changes.table["change"].to_numpy()[rows] == panel]
        elif panel == "gene":
            rows = changes.network.touching(rows, (gene,))
            words = f"Of the links of {gene}, {changes.sentence(rows)}."
            if gene not in changes.genes:
                words = f"{gene} was not modelled in both fits."
        for file in self._files.values():
            display(file, False)
        names = [fit.name for fit in two.fits]
        self._list_rows(
            words, listing.change_rows(changes, rows, names, gene if panel == "gene" else None), link
        )

    def show_below(self, result: Result, opened_link: int | None, measure: str) -> None:
        """An opened link in each group, or else the chosen gene's map."""
        holder, gene = self._store.chosen.result, self._store.view.gene
        has_map = self.switch.value == "gene" and holder is not None
        if opened_link is not None:
            display(self._files["links"], False)
        display(self._grouping, opened_link is not None or self.switch.value == "groups")
        display(self._below, opened_link is not None or has_map)
        if opened_link is not None:
            bring_forward(self._below, self._chart.layout)
            self._chart.show(result, self._groups, opened_link, measure)
        elif has_map:
            bring_forward(self._below, self._map_card)
            if self._mapped != (holder, gene):
                self._mapped = holder, gene
                self._map.show(holder.xy, posterior_layers(holder, gene)[1:2], holder.shapes)

    def _list_gene(self, network: Network, link: int | None) -> None:
        gene, holder = self._store.view.gene, self._store.chosen.result
        if gene in network.genes:
            rows = network.touching(network.best_first, (gene,))
            self._list_rows(
                link_wording.gene_sentence(network, gene), listing.link_rows(network, rows, gene), link
            )
        elif holder is not None:
            partners = holder.partners(gene)
            self._list_rows(
                f"{gene} was mapped from the fit, so it has no links. These genes are closest to it.",
                listing.partner_rows(gene, partners),
                None,
                lambda row: self._store.view.show_gene(partners["partner"][row]),
            )
        else:
            self._list_rows(f"{gene} was not modelled, so it has no links.", pd.DataFrame(), None)

    def _list_rows(
        self, words: str, rows: pd.DataFrame, chosen: int | None, on_row: Callable[[int], None] | None = None
    ) -> None:
        bring_forward(self._above, self._list)
        self._words.object, self._on_row = line(words, "hint"), on_row or self._on_link
        display(self._note, self.switch.value == "gene")
        display(self._listing.layout, len(rows) > 0)
        if len(rows):
            self._listing.show(rows, chosen)
