"""The table of genes, and the chosen gene beside it."""

from typing import Any

import pandas as pd
import panel as pn

from bmw_explorer.analysis.preparation import spatial_ranking
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.presentation.gene_summaries import expression_table
from bmw_explorer.presentation.result_layers import gene_layers
from bmw_explorer.presentation.tables import spectrum_table
from bmw_explorer.state.fits import in_effect
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.colouring import gene_layer
from bmw_explorer.views.export.download import Download, Downloader
from bmw_explorer.views.gene_note import GeneNote
from bmw_explorer.views.genes import table
from bmw_explorer.views.genes.distribution import Distribution
from bmw_explorer.views.genes.spectrum import Spectrum
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.parts import Either, line, markup, switcher
from bmw_explorer.views.tab import Tab

ABOUT = "Click a gene to see it, or a column to sort. Point at a column's title for its meaning."


class GenesView(Tab):
    key = "genes"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._measured: pd.DataFrame | None = None
        self._measured_for: tuple[Any, ...] = ()
        self._mode = switcher({"Overview": "overview", "Parameters": "parameters"})
        self._about = markup(align="center")
        self._table = table.gene_table()
        self._table.on_click(self._pick)
        self.maps = LinkedMaps(self, room=(400, 240))
        downloader = Downloader(store)
        self._spectrum, self._distribution = Spectrum(), Distribution(self, downloader)
        save = downloader.button("CSV", self._csv, variant="text")
        top = pn.Row(
            self._mode, self._about, save, downloader, sizing_mode="stretch_width", min_height=46, margin=0
        )
        self._deck = charts.column(self._distribution.layout, share=1.45)
        right = charts.column(charts.column(self.maps), self._deck)
        body = charts.row(charts.column(self._table, share=1.7), right)
        self._either = Either(charts.column(top, GeneNote(self), body))
        self.keep(self._mode, "columns", self._fill)
        inputs = "source.section", "source.opening", "fitting.result", "plan.shapes", "plan.settings"
        self.follow(self._fill, *inputs)
        self.follow(self._show_gene, "view.gene")

    def __panel__(self) -> pn.Column:
        return self._either.layout

    def _pick(self, event: Any) -> None:
        self.store.view.show_gene(str(self._table.value["gene"].iloc[event.row]))

    def _csv(self) -> Download:
        rows = self._table.value
        return f"gene_{self._mode.value}.csv", lambda _: csv_bytes(rows)

    def _fill(self) -> None:
        if self._either.needs_section(self.store):
            return
        result, about = self.store.fitting.result, ABOUT
        if self._mode.value == "parameters" and result is not None:
            rows = table.parameters(result)
        elif self._mode.value == "parameters":
            rows, about = (
                pd.DataFrame(columns=list(table.PARAMETERS)),
                "Press Fit, on the left, to get these.",
            )
        elif (measured := self._measured_now()) is not None:
            rows = table.overview(measured, result)
            about = ABOUT if result else "The clearest patterns come first. A fit adds ranges and partners."
        else:
            rows, about = pd.DataFrame(columns=list(table.MEASURED)), "Ranking the genes…"
        self._about.object = line(about, "hint")
        if not rows.equals(self._table.value):
            self._table.param.update(value=rows, sorters=[], selection=[], page=1)
        self._show_gene()

    def _measured_now(self) -> pd.DataFrame | None:
        section, shapes = self.store.source.section, self.store.plan.shapes
        settings = in_effect(shapes, self.store.plan.settings)

        def measure(_: object) -> pd.DataFrame:
            ranking = table.by_gene(spatial_ranking(section, shapes, settings))
            rows = ranking.join(expression_table(section)).sort_values("morans_i", ascending=False)
            return table.by_gene(rows[list(table.MEASURED)])

        def done(measured: pd.DataFrame) -> None:
            self._measured = measured
            self._fill()

        def failed(error: Exception) -> None:
            self._about.object = line(explain(error), "error")

        if (section, shapes, settings) != self._measured_for:
            if section not in self._measured_for[:1]:
                self._measured = None
            self._measured_for = section, shapes, settings
            self.store.background.run("ranking", measure, done, on_error=failed)
        return self._measured

    def _show_gene(self) -> None:
        section, result, gene = self.store.source.section, self.store.fitting.result, self.store.view.gene
        if section is None:
            return
        if self._mode.value == "parameters" and result is not None and gene in result.modelled_genes:
            self.maps.show(result.xy, gene_layers(result, [gene]), result.shapes)
            self._spectrum.show(spectrum_table(result, gene), section.units)
            charts.bring_forward(self._deck, self._spectrum.layout)
        else:
            layer = gene_layer(section, gene, self.store.plan.settings.transform)
            self.maps.show(section.xy, [layer], self.store.plan.shapes)
            charts.bring_forward(self._deck, self._distribution.layout)
        charts.select_row(self._table, gene)
