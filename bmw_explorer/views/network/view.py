"""The Network tab."""

from typing import Any

import numpy as np
import panel as pn
from bokeh.models import NumberFormatter

from bmw_explorer.exports.catalogue import Catalogue
from bmw_explorer.exports.graphml import shown_graphml
from bmw_explorer.exports.plot import Plot
from bmw_explorer.presentation.link_checks import CHECKS
from bmw_explorer.presentation.result_layers import gene_layers, posterior_layers
from bmw_explorer.presentation.wording import LINK_MEANING, link_table, network_caveats
from bmw_explorer.results.network import Network, Shown, network_of
from bmw_explorer.results.result import Result
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.export.download import Download, Downloader, plot_downloads
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.network import details
from bmw_explorer.views.network.checks import ChecksChart
from bmw_explorer.views.network.explorer import NetworkExplorer
from bmw_explorer.views.parts import SHRINK, Either, line, markup, switcher
from bmw_explorer.views.tab import Tab

NO_LINKS = (
    "The genes were modelled as independent. Model more genes, or under Settings lower the screen's "
    "threshold or give your own gene pairs, and press Fit."
)
PICK_SOMETHING = (
    "Click a gene to see its maps, or a link to see both of its genes. Scroll to zoom, and drag to move."
)


class NetworkView(Tab):
    key = "network"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.result: Result | None = None
        self.explorer = explorer = NetworkExplorer(self, link_table, "probability")
        explorer.on_change = self._explored
        self._listed: np.ndarray | None = None
        self._mapped: tuple[str, ...] | None = None
        self._caveats = markup(margin=(2, 10))
        downloader = Downloader(store)
        downloads = plot_downloads(self._plot) | {"GraphML": self._graphml}
        controls = charts.controls(*explorer.controls, downloader.menu(downloads), downloader)
        meaning = markup(line(LINK_MEANING, "hint"), margin=(0, 10, 2, 10))
        picture = charts.column(explorer.picture, meaning, self._caveats, explorer.key, share=1.75)
        self._either = Either(charts.column(controls, charts.row(picture, self._side())))
        store.on_show.plots[self.key] = self._plots
        self.follow(self._refresh, "fitting.result", "fitting.running", "source.section")
        store.view.param.watch(self._gene_chosen, "gene")

    def __panel__(self) -> pn.Column:
        return self._either.layout

    def _side(self) -> pn.Column:
        # Fixed heights, so that picking something never moves the table from under the pointer.
        self._about = markup(margin=(2, 10), height=78, styles={"overflow-y": "auto"})
        self._maps = LinkedMaps(self, room=(380, 200), sizing_mode="stretch_width", height=205)
        two_places = {
            title: NumberFormatter(format="0.00", nan_format="–") for title in details.NUMBERS.values()
        }
        self._table = charts.sortable_table(25, formatters=two_places, layout="fit_data_stretch")
        self._table.on_click(lambda event: self.explorer.pick_link(int(self._table.value.index[event.row])))
        self._checks = ChecksChart(self.explorer.pick_link)
        self._modules = markup(sizing_mode="stretch_both", styles={**SHRINK, "overflow-y": "auto"})
        self._switch = switcher({name: name for name in ("Links", "Modules", *CHECKS)}, align="start")
        self._switch.param.watch(self._show_panel, "value")
        self._deck = charts.column()
        return charts.column(self._about, self._maps, self._switch, self._deck)

    def _refresh(self) -> None:
        if self.result is not None and self.result is self.store.fitting.result:
            return
        self.result = None
        if self._either.needs_result(self.store):
            return
        if self.store.fitting.result.edges.empty:
            self._either.advise("No candidate links", NO_LINKS)
            return
        self.result = result = self.store.fitting.result
        network = network_of(result)
        self._listed = self._mapped = None
        self._caveats.object = line(" ".join(network_caveats(result)), "warning")
        self._modules.object = details.module_list(network)
        self.explorer.open(network)

    def _gene_chosen(self, event: Any) -> None:
        """The page's own gene box finds a gene too."""
        current = self.in_front and self.result is not None and self.result is self.store.fitting.result
        if current and event.new in self.store.fitting.result.genes and self.explorer.picked != (event.new,):
            self.explorer.pick_gene(event.new)

    def _explored(self, network: Network, shown: Shown) -> None:
        if self._listed is None or not np.array_equal(self._listed, shown.links):
            self._listed = shown.links
            self._table.param.update(value=details.link_rows(network, shown.links), page=1, selection=[])
        charts.select_row(self._table, self.explorer.link)
        self._show_picked(network)
        self._show_panel()

    def _show_picked(self, network: Network) -> None:
        picked, link, result = self.explorer.picked, self.explorer.link, self.result
        if picked == self._mapped or result is None:
            return
        self._mapped = picked
        if not picked:
            rows = network.passing() if len(network.passing()) else network.passing(probability=0)
            one, other = network.genes[network.ends[rows[0]]]
            self._about.object = line(f"The strongest link: {one} and {other}", "heading") + line(
                PICK_SOMETHING, "hint"
            )
            self._maps.show(result.xy, gene_layers(result, (one, other)), result.shapes)
        elif link is None:
            self._about.object = details.about_gene(network, picked[0])
            self._maps.show(result.xy, posterior_layers(result, picked[0])[:2], result.shapes)
            self.store.view.gene = picked[0]
        else:
            self._about.object = details.about_link(network, link)
            self._maps.show(result.xy, gene_layers(result, picked), result.shapes)

    def _show_panel(self, *_: Any) -> None:
        panel = self._switch.value
        cards = {"Links": self._table, "Modules": self._modules}
        charts.bring_forward(self._deck, cards.get(panel, self._checks.layout))
        if panel in CHECKS and self.explorer.network is not None:
            self._checks.show(self.explorer.network, CHECKS[panel], self.explorer.link)

    def _plot(self) -> Plot:
        return Catalogue(self.store.fitting.result).network(self.explorer.choice, self.explorer.picture.zoom)

    def _plots(self) -> list[Plot]:
        return [self._plot()] if self.result is not None and self.result is self.store.fitting.result else []

    def _graphml(self) -> Download:
        network, choice = network_of(self.store.fitting.result), self.explorer.choice
        return "network.graphml", lambda _: shown_graphml(network, network.show(choice))
