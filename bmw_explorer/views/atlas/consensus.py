"""The links that sections share: a network, and beside it each link in each section."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import panel as pn

from bmw_explorer.exports.atlas import MEASURE, STAND_INS, Atlas, consensus_words
from bmw_explorer.exports.graphml import shown_graphml
from bmw_explorer.exports.plot import Plot
from bmw_explorer.presentation.network import Network, Shown
from bmw_explorer.results.result import MEASURES
from bmw_explorer.views import charts
from bmw_explorer.views.atlas.heat_map import HeatMap
from bmw_explorer.views.export.download import Download, Downloader, plot_downloads
from bmw_explorer.views.network.explorer import NetworkExplorer
from bmw_explorer.views.parts import Either, button, line, markup, switcher
from bmw_explorer.views.tab import Tab

PAGE_LINKS = 24


class Consensus:
    """`on_section(name)` hears of clicks in a section's column."""

    def __init__(self, tab: Tab, downloader: Downloader, on_section: Callable[[str], None]) -> None:
        self._on_section = on_section
        self._atlas: Atlas | None = None
        self._links = np.empty(0, int)
        self._first = 0
        self._explorer = explorer = NetworkExplorer(tab, consensus_words, MEASURE)
        explorer.on_change = self._explored
        # The consensus pools both directions of a pair, so it has no parents to marry.
        explorer.moral.visible = False
        explorer.probability.description = "The share of sections that retain the link."
        self._measure = switcher({label: measure for measure, label in MEASURES.items()})
        tab.keep(self._measure, "measure", self._measure_changed)
        downloads = {f"Network as {kind}": get for kind, get in plot_downloads(self._network_plot).items()}
        downloads["Network as GraphML"] = self._graphml
        downloads |= {f"Heat map as {kind}": get for kind, get in plot_downloads(self._heat_map_plot).items()}
        choices = charts.controls(self._measure, explorer.verdict)
        self._either = Either(
            charts.column(
                charts.controls(*explorer.controls, downloader.menu(downloads)),
                charts.row(charts.column(choices, explorer.picture, explorer.key, share=1.5), self._side()),
            )
        )
        self.layout = self._either.layout

    def _side(self) -> pn.Column:
        self._heat_map, self._caption = HeatMap(self._clicked_cell), markup(margin=(0, 10), align="center")
        self._back = button("Stronger", lambda: self._turn(-PAGE_LINKS), variant="text")
        self._on = button("Weaker", lambda: self._turn(PAGE_LINKS), variant="text")
        pages = pn.Row(self._caption, self._back, self._on, sizing_mode="stretch_width", margin=0)
        return charts.column(charts.in_pane(self._heat_map.plot), pages)

    def show(self, atlas: Atlas) -> None:
        self._measure.visible = atlas.has_both_measures
        measure = self._measure.value if atlas.has_both_measures else "in_cell"
        self._atlas = atlas = atlas if atlas.measure == measure else replace(atlas, measure=measure)
        if atlas.network.edges.empty:
            self._either.advise(
                "No links were tested",
                "The genes were modelled as independent. Open a section to see its maps.",
            )
        else:
            self._either.show_content()
            self._explorer.verdict.visible = atlas.network.judged
            self._explorer.open(atlas.network)

    def _measure_changed(self) -> None:
        if self._atlas is not None:
            self.show(self._atlas)

    def _explored(self, network: Network, shown: Shown) -> None:
        if not np.array_equal(shown.links, self._links):
            self._links, self._first = shown.links, 0
        link = self._explorer.link
        lit = network.touching(shown.links, self._explorer.picked) if link is None else [link]
        if len(places := np.flatnonzero(np.isin(shown.links, lit))):
            self._first = int(places[0]) // PAGE_LINKS * PAGE_LINKS
        self._turn(0)

    def _turn(self, by: int) -> None:
        if self._atlas is None:
            return
        self._first = min(max(self._first + by, 0), max(len(self._links) - 1, 0) // PAGE_LINKS * PAGE_LINKS)
        links, link = self._links[self._first : self._first + PAGE_LINKS].tolist(), self._explorer.link
        self._heat_map.show(
            *self._atlas.by_section(np.array(links, int)), links.index(link) if link in links else None
        )
        self._back.disabled, self._on.disabled = (
            self._first == 0,
            self._first + PAGE_LINKS >= len(self._links),
        )
        span = (
            f"{self._first + 1:,} to {self._first + len(links):,} of {len(self._links):,}. " if links else ""
        )
        self._caption.object = line(f"{span}Dot: retained. Grey: not tested.", "hint")

    def _clicked_cell(self, row: int, column: int) -> None:
        self._on_section(list(self._opened.batch.results)[column])
        self._explorer.pick_link(int(self._links[self._first + row]))

    @property
    def _opened(self) -> Atlas:
        assert self._atlas is not None, "The controls are hidden until a folder has been read."
        return self._atlas

    def _network_plot(self) -> Plot:
        return self._opened.network_plot(self._explorer.choice, self._explorer.picture.zoom)

    def _heat_map_plot(self) -> Plot:
        return self._opened.heat_map_plot(self._links)

    def _graphml(self) -> Download:
        network, choice = self._opened.network, self._explorer.choice
        return "consensus_network.graphml", lambda _: shown_graphml(
            network, network.show(choice), without=[*STAND_INS, "verdict"]
        )
