"""The Network tab: is this link real, and where?"""

from dataclasses import replace
from typing import Any

import numpy as np
import panel as pn

from bmw_engine import BMWError
from bmw_explorer.exports.catalogue import Catalogue
from bmw_explorer.exports.graphml import shown_graphml
from bmw_explorer.exports.link_plots import LinkPlots
from bmw_explorer.exports.plot import Plot
from bmw_explorer.presentation.link_wording import given_line, link_table
from bmw_explorer.presentation.network import LinkFilter, Network, Shown, network_of
from bmw_explorer.results.result import MEASURES, Result
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.export.download import Download, Downloader, plot_downloads
from bmw_explorer.views.export.figures import page_look
from bmw_explorer.views.network.decks import bring_forward
from bmw_explorer.views.network.detail import Detail, Opened
from bmw_explorer.views.network.explorer import NetworkExplorer
from bmw_explorer.views.network.groups import GroupChoice
from bmw_explorer.views.network.notes import given_heading, meaning_note
from bmw_explorer.views.network.side import Side
from bmw_explorer.views.network.two_fits import ALONE, TwoFits
from bmw_explorer.views.parts import Either, markup, set_quietly, switcher, when_changed
from bmw_explorer.views.tab import Tab

NO_LINKS = (
    "The screen found no pair of genes that depend on each other. Model more genes, or under Settings lower "
    "the screen's threshold or give your own gene pairs, and press Fit."
)
SAVED = "network.state"


class NetworkView(Tab):
    key = "network"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.result: Result | None = None
        self._shown: Shown | None = None
        self._opened: Opened | None = None
        self._seen = self._gene_choice
        self.explorer = explorer = NetworkExplorer(
            self, lambda links: link_table(links, self._measure.value), "probability"
        )
        self._groups, self._two = GroupChoice(store, self._update), TwoFits(self)
        self._side = Side(self, self._groups, self._open_link, self._open_module)
        self._detail = Detail(self, self._back)
        explorer.on_change, explorer.on_reset = self._explored, self._reset
        for picture in (explorer.picture, *self._two.pictures):
            picture.on_gene, picture.on_link = store.view.show_gene, self._open_link
            picture.on_nothing = self._clicked_nothing
        self._either = Either(self._lay_out())
        for control in (self._measure, self._two.select):
            when_changed(control, lambda _: self._open_network())
        when_changed(self._side.switch, lambda _: self._pick())
        store.on_show.plots[self.key] = self._plots
        self.follow(self._refresh, "fitting.result", "fitting.fits", "fitting.running", "source.section")
        self.follow(self._gene_chosen, "view.gene", "view.choices")
        self.follow(self._gene_mapped, "chosen.result")
        self.follow(self._regroup, "labels.table")

    def __panel__(self) -> pn.Column:
        return self._either.layout

    def _lay_out(self) -> pn.Column:
        explorer, downloader = self.explorer, Downloader(self.store)
        self._measure = switcher({title: measure for measure, title in MEASURES.items()})
        downloads = plot_downloads(self._main_plot) | {"GraphML": self._graphml}
        downloads |= {f"Groups as {kind}": get for kind, get in plot_downloads(self._groups_plot).items()}
        controls = charts.controls(
            *(self._measure, explorer.strength, explorer.probability, self._groups.select, self._two.select),
            *(explorer.reset, downloader.menu(downloads), downloader),
        )
        self._given, self._meaning = markup(margin=(0, 10, 4, 10)), markup(margin=(0, 10), align="center")
        self._single, self._pictures = charts.column(explorer.picture), charts.column()
        switches = pn.Column(explorer.focus, explorer.moral, margin=0)
        below = pn.Row(explorer.key, switches, sizing_mode="stretch_width", margin=0)
        explorer.key.height = 56
        self._overview, self._main = charts.column(self._pictures, below, self._meaning), charts.column()
        return charts.column(controls, self._given, charts.row(self._main, self._side.layout))

    def _refresh(self) -> None:
        result, saved = self.store.fitting.result, self.store.view.choices.get(SAVED, {})
        if self._either.needs_result(self.store) or result.links.empty:
            self.result = None
            if result is not None:
                self._either.advise("No candidate links", f"{NO_LINKS} {given_line(result)}")
            return
        other = self._two.select.value
        self._two.offer(saved.get("other", ALONE))
        if result is self.result and other == self._two.select.value:
            return
        self.result, older = result, result.links_from_edges
        set_quietly(
            self._measure, value="in_cell" if older else saved.get("measure", "in_cell"), disabled=older
        )
        self._opened = Opened(saved["opened"][0], tuple(saved["opened"][1:])) if saved.get("opened") else None
        self._seen = self._gene_choice
        newly_chosen = self._seen[1] and saved.get("gene") != self._seen
        if newly_chosen:
            self._opened = None
        self._side.offer(
            self._two.select.value != ALONE, "gene" if newly_chosen else saved.get("list", "links")
        )
        self._groups.offer(result)
        # A least strength suits only the fit that it was chosen for.
        self._open_network(saved.get("filter") if saved.get("fit") == self._fit_key else None)

    @property
    def _fit_key(self) -> list[Any]:
        fit = self.store.fitting.fit
        return [fit.number, fit.provisional, self._two.select.value]

    def _open_network(self, saved: list[Any] | None = None) -> None:
        if self.result is None:
            return
        measure, changes = self._measure.value, self._two.choose(self._measure.value)
        network = network_of(self.result, measure) if changes is None else changes.network
        self._side.offer(changes is not None, self._side.switch.value)
        self.explorer.moral.visible = changes is None
        self._groups.select.visible = changes is None
        self._given.object = given_heading(self.result) if changes is None else self._two.heading
        self._meaning.object = meaning_note(network, measure)
        choice = network.opening
        if saved:
            choice = LinkFilter(saved[0], saved[1], focus=saved[2], moral=saved[3])
        drawing = None if changes is None else self._two
        self.explorer.open(network, replace(choice, picked=self._picked(network)), drawing)

    def _regroup(self) -> None:
        if self._is_current:
            self._groups.offer(self.store.fitting.result)
            self._update()

    @property
    def _is_current(self) -> bool:
        return self.result is not None and self.result is self.store.fitting.result

    def _picked(self, network: Network) -> tuple[str, ...]:
        gene = self.store.view.gene
        return (gene,) if self._side.switch.value == "gene" and gene in network.genes else ()

    def _pick(self, link: int | None = None) -> None:
        if self.explorer.network is not None:
            self.explorer.pick(self._picked(self.explorer.network), link)

    @property
    def _gene_choice(self) -> list[Any]:
        return [self.store.view.gene, self.store.view.choices.get("gene_chosen", 0)]

    def _gene_chosen(self) -> None:
        if self._is_current and self._seen != self._gene_choice:
            self._seen, self._opened = self._gene_choice, None
            with pn.io.hold():
                self._side.offer(self._two.changes is not None, "gene")
                self._pick()

    def _gene_mapped(self) -> None:
        if self._seen == self._gene_choice:
            self._update()

    def _clicked_nothing(self) -> None:
        if self._side.switch.value == "gene" and not self.explorer.focus.value:
            set_quietly(self._side.switch, value="links")
        self._pick()

    def _open_link(self, row: int) -> None:
        if (network := self.explorer.network) is not None:
            self._opened = Opened("link", tuple(network.genes[network.ends[row]]))
            self._update()

    def _open_module(self, module: int) -> None:
        if (network := self.explorer.network) is not None:
            self._opened = Opened("module", (network.members(module)[0],))
            self._update()

    def _back(self) -> None:
        link, self._opened = self._link_and_module()[0], None
        self._pick(link)

    def _reset(self) -> None:
        self._opened = None
        set_quietly(self._side.switch, value="links")
        self._open_network()

    def _link_and_module(self) -> tuple[int | None, int | None]:
        """The opened row of the network's table, and the opened module. Neither, if this network lacks it."""
        network, opened = self.explorer.network, self._opened
        if network is None or opened is None or not all(gene in network.genes for gene in opened.genes):
            return None, None
        genes = network.genes.get_indexer(opened.genes)
        if opened.kind == "module":
            return None, (int(network.modules[genes[0]]) or None) if self._two.changes is None else None
        rows = np.flatnonzero(np.isin(network.ends, genes).all(axis=1))
        return int(rows[0]) if len(rows) else None, None

    def _explored(self, network: Network, shown: Shown) -> None:
        self._shown = shown
        self._update()

    def _update(self) -> None:
        result, network, shown = self.result, self.explorer.network, self._shown
        if not self._is_current or result is None or network is None or shown is None:
            return
        (link, module), measure, alone = (
            self._link_and_module(),
            self._measure.value,
            self._two.changes is None,
        )
        marked = self.explorer.link if link is None else link
        with self.store.notices.reporting(), pn.io.hold():
            bring_forward(self._main, self._overview if link is module is None else self._detail.layout)
            bring_forward(self._pictures, self._single if alone else self._two.layout)
            if module is not None:
                self._detail.show_module(result, module)
            elif link is not None and alone:
                self._detail.show_link(result, link, measure)
            elif link is not None:
                self._detail.show_change(self._two, link)
            if alone:
                self._side.show_fit(result, network, shown, marked, module)
            else:
                self._side.show_changes(self._two, marked)
            self._side.show_below(result, link if alone else None, measure)
        self._save()

    def _save(self) -> None:
        choice, opened = self.explorer.choice, self._opened
        state = {
            "fit": self._fit_key,
            "filter": [choice.probability, choice.strength, choice.focus, choice.moral],
            "measure": self._measure.value,
            "other": self._two.select.value,
            "list": self._side.switch.value,
            "gene": self._seen,
            "opened": None if opened is None else [opened.kind, *opened.genes],
        }
        self.store.view.remember(SAVED, state)

    @property
    def _exports(self) -> LinkPlots:
        return LinkPlots(Catalogue(self.store.fitting.result, page_look(self.store)))

    def _picture_plot(self) -> Plot:
        explorer, changes, choice = self.explorer, self._two.changes, self.explorer.choice
        if explorer.network is not None and not self.in_front:
            # Another gene may have been chosen since this tab was hidden.
            choice = replace(choice, picked=self._picked(explorer.network))
        if changes is None:
            return self._exports.catalogue.network(choice, explorer.picture.zoom, self._measure.value)
        return self._exports.changes(changes, self._two.titles, choice, self._two.zoom)

    def _main_plot(self) -> Plot:
        (link, module), changes = self._link_and_module(), self._two.changes
        if module is not None:
            return self._exports.module(module)
        if link is None or self._opened is None:
            return self._picture_plot()
        if changes is None:
            return self._exports.link(link, self._measure.value)
        return self._exports.changed_link(changes, self._two.titles, self._opened.genes)

    def _groups_plot(self) -> Plot:
        link, measured = self._link_and_module()[0], self._groups.measured
        if self._two.changes is not None:
            raise BMWError("Groups are compared within one fit. Under “Compare with”, choose no other fit.")
        if measured is None:
            raise BMWError(self._groups.status)
        if link is None:
            return self._exports.differences(measured)
        return self._exports.link_by_group(measured, link, self._measure.value)

    def _plots(self) -> list[Plot]:
        if not self._is_current:
            return []
        plots = [self._picture_plot(), self._main_plot()]
        if self._groups.measured is not None and self._two.changes is None:
            plots += [self._groups_plot(), self._exports.differences(self._groups.measured)]
        return plots

    def _graphml(self) -> Download:
        network, choice = self.explorer.network, self.explorer.choice
        assert network is not None, "The menu is hidden until there is a network."
        ids = self.store.fitting.result.id_of
        return "network.graphml", lambda _: shown_graphml(network, network.show(choice), ids=ids)
