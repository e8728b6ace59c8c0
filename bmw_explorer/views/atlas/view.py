"""The Atlas tab."""

import numpy as np
import panel as pn
import panel_material_ui as pmui

from bmw_explorer.batch.folder import Batch, read_batch
from bmw_explorer.exports.atlas import MEASURE, STAND_INS, Atlas, consensus_words
from bmw_explorer.exports.graphml import shown_graphml
from bmw_explorer.exports.plot import Plot
from bmw_explorer.names import counted
from bmw_explorer.results.network import Network, Shown
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.atlas.heat_map import HeatMap
from bmw_explorer.views.export.download import Download, Downloader, plot_downloads
from bmw_explorer.views.network.explorer import NetworkExplorer
from bmw_explorer.views.parts import Either, bullets, button, line, markup
from bmw_explorer.views.tab import Tab

PAGE_LINKS = 24


class AtlasView(Tab):
    key = "atlas"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._atlas: Atlas | None = None
        self._links = np.empty(0, int)
        self._first = 0
        self._explorer = explorer = NetworkExplorer(self, consensus_words, MEASURE)
        explorer.on_change = self._explored
        # The consensus pools both directions of a pair, so it has no parents to marry.
        explorer.moral.visible = False
        explorer.probability.description = "The share of sections that retain the link."
        self._status = markup(margin=(4, 10, 0, 10))
        downloader = Downloader(store)
        downloads = {f"Network as {kind}": get for kind, get in plot_downloads(self._network_plot).items()}
        downloads["Network as GraphML"] = self._graphml
        downloads |= {f"Heat map as {kind}": get for kind, get in plot_downloads(self._heat_map_plot).items()}
        content = charts.column(
            charts.controls(*explorer.controls, downloader.menu(downloads), downloader),
            charts.row(charts.column(explorer.picture, explorer.key, share=1.5), self._side()),
        )
        self._either = Either(content)
        self._section = pmui.Select(label="Section", size="small", width=220, margin=(8, 4, 2, 10))
        self._open = button("Open this section", self._open_section, "open_in_new")
        self._top = charts.controls(
            self._section, self._open, button("Read again", self._read, "refresh"), self._status
        )
        self._status.align = "center"
        self.follow(self._read, "source.batch")

    def __panel__(self) -> pn.Column:
        return charts.column(self._top, self._either.layout)

    def _side(self) -> pn.Column:
        self._heat_map, self._caption = HeatMap(self._clicked_cell), markup(margin=(0, 10), align="center")
        self._back = button("Stronger", lambda: self._turn(-PAGE_LINKS), variant="text")
        self._on = button("Weaker", lambda: self._turn(PAGE_LINKS), variant="text")
        pages = pn.Row(self._caption, self._back, self._on, sizing_mode="stretch_width", margin=0)
        return charts.column(charts.in_pane(self._heat_map.plot), pages)

    def _read(self) -> None:
        def work(_: object) -> Atlas:
            atlas = Atlas(read_batch(folder))
            atlas.network.positions  # noqa: B018 (laid out here, off the page's thread)
            return atlas

        folder, self._top.visible = self.store.source.batch, self.store.source.batch is not None
        if folder is None:
            self._either.advise(
                "No atlas is open", "Fit many sections with `bmw-explorer batch`, then open its folder here."
            )
            return
        self._either.advise("Reading the sections …", "")
        self.store.background.run(
            "atlas",
            work,
            self._show,
            on_error=lambda error: self._either.advise("Could not read the folder", explain(error)),
        )

    def _show(self, atlas: Atlas) -> None:
        self._atlas, sections = atlas, list(atlas.batch.results)
        chosen = self._section.value if self._section.value in sections else next(iter(sections), None)
        self._section.param.update(options=sections, value=chosen)
        self._open.disabled = not sections
        self._status.object = _status(atlas.batch)
        if not sections:
            self._either.advise(
                "No section is finished yet", "Let `bmw-explorer batch` run on, then press “Read again”."
            )
        elif atlas.network.edges.empty:
            self._either.advise(
                "No links were tested",
                "The genes were modelled as independent. Open a section to see its maps.",
            )
        else:
            self._either.show_content()
            self._explorer.open(atlas.network)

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
        self._section.value = self._section.options[column]
        self._explorer.pick_link(int(self._links[self._first + row]))

    def _open_section(self) -> None:
        self.store.open(self._opened.batch.results[self._section.value], tab="network")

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
            network, network.show(choice), without=list(STAND_INS)
        )


def _status(batch: Batch) -> str:
    text = f"{counted(len(batch.results), 'section')} fitted"
    text += f", {len(batch.failures):,} failed" * bool(batch.failures)
    text += f", {len(batch.pending):,} still to do" * bool(batch.pending)
    badge = ' <span class="badge">Simulated</span>' * batch.simulated
    notes = [*(f"{section} failed: {message}" for section, message in batch.failures.items()), *batch.notes]
    if not notes:
        return f"<p>{text}.{badge}</p>"
    return (
        f"<details><summary>{text}; {counted(len(notes), 'note')}.{badge}</summary>"
        f'<div class="hint" style="max-height: 110px; overflow-y: auto">{bullets(notes)}</div></details>'
    )
