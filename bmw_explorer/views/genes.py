"""The Genes tab: which genes are worth a look, what was fitted for each, and whether it fits."""

from typing import Any

import pandas as pd
import panel as pn
from bokeh.models import FixedTicker, HoverTool, NumberFormatter, NumeralTickFormatter, ScientificFormatter

from bmw_explorer.analysis.preparation import spatial_ranking
from bmw_explorer.exports.csv_files import csv_bytes
from bmw_explorer.presentation.result_layers import gene_layers
from bmw_explorer.results.result import Result
from bmw_explorer.results.tables import signal_shares, spectrum_table
from bmw_explorer.state.fits import in_effect
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.colouring import gene_layer
from bmw_explorer.views.export.download import Downloader
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.parts import Either, line, markup, not_maths, set_quietly, switcher, when_changed
from bmw_explorer.views.tab import Tab

# Each column's title and meaning.
RANKING = {
    "gene": ("Gene", ""),
    "morans_i": (
        "Moran's I",
        "How alike neighbouring cells are: near 0 for noise, near 1 for a smooth pattern.",
    ),
    "spatial_variance": ("Spatial variance", "How much of the gene's variance neighbouring cells share."),
}
PARAMETERS = {
    "gene": ("Gene", ""),
    "bmw_range": ("Range", "How far the gene's own pattern reaches, in the section's units."),
    "signal": ("Signal", "The share of the gene's variance that the model takes for signal and not noise."),
    "bmw_variance": ("V", "Variance of the gene's own pattern, on the model's scale."),
    "bmw_sigma": ("σ", "Nugget: the standard deviation of the noise, on the model's scale."),
    "bmw_alpha": ("α", "Smoothness: larger is smoother."),
    "bmw_kappa": ("κ", "Inverse range. It trades off against τ, so compare genes by range, V and θ."),
    "bmw_tau": ("τ", "Amplitude."),
    "bmw_microergodic": ("θ", "The microergodic parameter, which the data pin down best."),
    "bmw_n_eff": ("n eff", "The effective number of modes that inform the nugget."),
}
ABOUT = {
    "ranking": "Genes at the top form the clearest spatial patterns. Click one to see it.",
    "parameters": "Click a gene to see it, or a column to sort. Point at a column's title for its meaning.",
}
ROUND_LENGTHS = [factor * 10.0**power for power in range(-4, 8) for factor in (1, 2, 5)]
ABOUT_SPECTRUM = "If the dots follow the line, the model describes this gene well at every scale."


class GenesView(Tab):
    key = "genes"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._ranking: pd.DataFrame | None = None
        self._ranked: tuple[Any, ...] = ()
        self._had_result = False
        self._mode = switcher({"Spatial structure": "ranking", "Fitted parameters": "parameters"})
        self._about = markup(align="center")
        self._table, self._spectrum = _gene_table(), Spectrum()
        self._table.on_click(self._pick)
        self.maps = LinkedMaps(self, room=(400, 330))
        downloader = Downloader(store)
        save = downloader.button("CSV", self._csv, variant="text")
        top = pn.Row(
            self._mode, self._about, save, downloader, sizing_mode="stretch_width", min_height=46, margin=0
        )
        right = charts.column(charts.column(self.maps, share=1.4), self._spectrum.layout)
        self._either = Either(charts.column(top, charts.row(charts.column(self._table, share=1.7), right)))
        when_changed(self._mode, lambda _: self._fill())
        self.follow(
            self._refresh,
            "source.section",
            "source.opening",
            "fitting.result",
            "plan.shapes",
            "plan.settings",
        )
        self.follow(self._show_gene, "view.gene")

    def __panel__(self) -> pn.Column:
        return self._either.layout

    def _pick(self, event: Any) -> None:
        self.store.view.show_gene(str(self._table.value["gene"].iloc[event.row]))

    def _csv(self) -> tuple[str, Any]:
        table = self._table.value
        return f"gene_{self._mode.value}.csv", lambda _: csv_bytes(table)

    def _refresh(self) -> None:
        if self._either.needs_section(self.store):
            return
        if (self.store.fitting.result is not None) != self._had_result:
            self._had_result = not self._had_result
            set_quietly(self._mode, value="parameters" if self._had_result else "ranking")
        self._fill()

    def _fill(self) -> None:
        mode, result = self._mode.value, self.store.fitting.result
        table, about = (
            self._ranking_now() if mode == "ranking" else result and _parameters(result),
            ABOUT[mode],
        )
        if table is None:
            about = "Ranking the genes…" if mode == "ranking" else "Press Fit, on the left, to get these."
            table = pd.DataFrame(columns=list(RANKING if mode == "ranking" else PARAMETERS))
        self._about.object = line(about, "hint")
        if not table.equals(self._table.value):
            self._table.param.update(value=table, sorters=[], selection=[], page=1)
        self._show_gene()

    def _ranking_now(self) -> pd.DataFrame | None:
        store = self.store
        inputs = store.source.section, store.plan.shapes, in_effect(store.plan.shapes, store.plan.settings)

        def done(ranking: pd.DataFrame) -> None:
            self._ranking = _by_gene(ranking[list(RANKING)])
            self._fill()

        def failed(error: Exception) -> None:
            self._about.object = line(explain(error), "error")

        if inputs != self._ranked:
            self._ranked, self._ranking = inputs, None
            store.background.run("ranking", lambda _: spatial_ranking(*inputs), done, on_error=failed)
        return self._ranking

    def _show_gene(self) -> None:
        store, section, result = self.store, self.store.source.section, self.store.fitting.result
        if section is None:
            return
        modelled = result is not None and store.view.gene in result.genes
        if modelled and self._mode.value == "parameters":
            self.maps.show(result.xy, gene_layers(result, [store.view.gene]), result.shapes)
        else:
            self.maps.show(
                section.xy,
                [gene_layer(section, store.view.gene, store.plan.settings.transform)],
                store.plan.shapes,
            )
        self._spectrum.layout.visible = modelled
        if modelled:
            self._spectrum.show(spectrum_table(result, store.view.gene), section.units)
        charts.select_row(self._table, store.view.gene)


class Spectrum:
    """A gene's variance at each spatial scale, observed and fitted."""

    def __init__(self) -> None:
        self._source = charts.empty_source("wavelength", "observed", "fitted")
        self._plot = plot = charts.chart(
            "spectrum", x_axis_type="log", y_axis_type="log", y_axis_label="Variance"
        )
        plot.line(
            "wavelength", "fitted", source=self._source, color="#e69f00", line_width=2, legend_label="Fitted"
        )
        dots = plot.scatter(
            "wavelength", "observed", source=self._source, color="#2a7fba", size=6, legend_label="Observed"
        )
        plot.add_tools(
            HoverTool(renderers=[dots], tooltips=[(name, f"@{name}") for name in self._source.data])
        )
        # Over less than two decades, Bokeh spaces a log axis's ticks evenly in value, and they collide.
        plot.xaxis.update(
            ticker=FixedTicker(ticks=ROUND_LENGTHS), formatter=NumeralTickFormatter(format="0,0.[0000]")
        )
        plot.legend.update(location="top_left", padding=0, spacing=0)
        self.layout = charts.column(charts.in_pane(plot), markup(line(ABOUT_SPECTRUM, "hint")))

    def show(self, spectrum: pd.DataFrame, units: str) -> None:
        self._source.data = {
            name: column.where(column > 0).to_numpy(float) for name, column in spectrum.items()
        }
        self._plot.xaxis.axis_label = not_maths(f"Size of pattern ({units or 'units'}): fine to coarse")


def _gene_table() -> pn.widgets.Tabulator:
    columns = {**RANKING, **PARAMETERS}
    figures = ScientificFormatter(precision=3, power_limit_low=-3, power_limit_high=5)
    formats = {name: figures for name in columns if name != "gene"}
    formats |= {
        "signal": NumberFormatter(format="0%"),
        "bmw_range": NumberFormatter(format="0,0.[00]"),
        "bmw_n_eff": NumberFormatter(format="0,0"),
    }
    return charts.sortable_table(
        page_size=50,
        titles={name: title for name, (title, _) in columns.items()},
        header_tooltips={name: about for name, (_, about) in columns.items() if about},
        formatters=formats,
        layout="fit_columns",
        widths={"gene": 100, "bmw_range": 76, "signal": 74, "bmw_microergodic": 72, "bmw_n_eff": 66},
    )


def _parameters(result: Result) -> pd.DataFrame:
    return _by_gene(
        result.adata.var.assign(gene=result.genes, signal=signal_shares(result))[list(PARAMETERS)]
    )


def _by_gene(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(pd.Index(table["gene"].to_numpy(), dtype=object))
