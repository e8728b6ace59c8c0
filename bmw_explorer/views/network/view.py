"""The Network tab: is this link real, and where?"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import panel as pn

from bmw_engine import BMWError
from bmw_explorer.exports.catalogue import Catalogue
from bmw_explorer.exports.graphml import shown_graphml
from bmw_explorer.exports.link_plots import LinkPlots
from bmw_explorer.exports.plot import Plot
from bmw_explorer.presentation.link_wording import LINK_MEANING, given_line, link_table, removed_summary
from bmw_explorer.presentation.network import LinkFilter, Network, Shown, network_of
from bmw_explorer.results.result import MEASURES, Result
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.charts import bring_forward
from bmw_explorer.views.export.download import Download, Downloader, plot_downloads
from bmw_explorer.views.export.figures import page_look
from bmw_explorer.views.network.detail import Detail, Opened
from bmw_explorer.views.network.explorer import NetworkExplorer
from bmw_explorer.views.network.groups import GroupChoice
from bmw_explorer.views.network.notes import given_heading
from bmw_explorer.views.network.side import Side
from bmw_explorer.views.network.two_fits import ALONE, TwoFits
from bmw_explorer.views.parts import Either, line, markup, set_quietly, switcher, when_changed
from bmw_explorer.views.references import references_of
from bmw_explorer.views.tab import Tab

NO_LINKS = (
    "The screen found no pair of genes that depend on each other. Model more genes, or under Settings lower "
    "the screen's threshold or give your own gene pairs, and press Fit."
)
SAVED = "network.state"
# Another tab asks for a link by putting its two genes, and the name of some groups, under this key.
REQUEST = "network.open"


class NetworkView(Tab):
    key = "network"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.result: Result | None = None
        self._shown: Shown | None = None
        self._opened: Opened | None = None
        self._seen = self._gene_choice
        self.explorer = explorer = NetworkExplorer(self, link_table, "probability")
        self._groups, self._two = GroupChoice(store, self._update), TwoFits(self)
        self._side = Side(self, self._groups, explorer.known, self._open)
        self._detail = Detail(self, self._back)
        explorer.on_change, explorer.on_reset = self._explored, self._reset
        for picture in (explorer.picture, *self._two.pictures):
            picture.on_gene, picture.on_link = store.view.show_gene, partial(self._open, "link")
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
        self.follow(self._open_requested, "view.choices")
        self.follow(self._update, "references.gene_sets")
        self.follow(self._known_changed, "references.known_pairs")

    def __panel__(self) -> pn.Column:
        return self._either.layout

    def _lay_out(self) -> pn.Column:
        explorer, downloader = self.explorer, Downloader(self.store)
        self._measure = switcher({title: measure for measure, title in MEASURES.items()})
        downloads = plot_downloads(self._main_plot) | {"GraphML": self._graphml}
        downloads |= {f"Groups as {kind}": get for kind, get in plot_downloads(self._groups_plot).items()}
        controls = charts.controls(
            *(self._measure, explorer.verdict, explorer.strength, explorer.probability, self._two.select),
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
                removed = removed_summary(result) if "removed_links" in result.info else ""
                self._either.advise("No candidate links", f"{removed} {NO_LINKS} {given_line(result)}")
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
        self._detail.prepare(result)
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
        known = references_of(self.store).known_pairs
        network = network_of(self.result, measure, known) if changes is None else changes.network
        self._side.offer(changes is not None, self._side.switch.value)
        self.explorer.moral.visible = changes is None
        self._given.object = given_heading(self.result) if changes is None else self._two.heading
        self._meaning.object = line(LINK_MEANING[measure], "hint")
        choice = network.opening
        if saved:
            choice = LinkFilter(saved[0], saved[1], (), *saved[2:])
        drawing = None if changes is None else self._two
        self.explorer.open(network, replace(choice, picked=self._picked(network)), drawing)

    def _open_requested(self) -> None:
        view = self.store.view
        if not self._is_current or not (request := view.choices.get(REQUEST)):
            return
        view.remember(REQUEST, None)
        self._opened = Opened("link", tuple(request[:2]))
        self._groups.offer(self.store.fitting.result, wanted=request[2])
        set_quietly(self._two.select, value=ALONE)
        set_quietly(self._measure, value="in_cell")
        self._side.offer(False, "groups")
        self._open_network()

    def _known_changed(self) -> None:
        if self._is_current and (network := self.explorer.network) is not None and network.judged:
            known = references_of(self.store).known_pairs
            if network is not network_of(self.store.fitting.result, network.measure, known):
                self._open_network(self._filter[:-1])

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

    def _open(self, kind: str, row: int) -> None:
        if (network := self.explorer.network) is None:
            return
        if kind == "module":
            genes = network.members(row)[:1]
        elif kind == "removed":
            genes = list(self.store.fitting.result.info["removed_links"].iloc[row][["gene_a", "gene_b"]])
        else:
            genes = list(network.genes[network.ends[row]])
        self._opened = Opened(kind, tuple(genes))
        self._update()

    def _back(self) -> None:
        link, self._opened = self._found().get("link"), None
        self._pick(link)

    def _reset(self) -> None:
        self._opened = None
        set_quietly(self._side.switch, value="links")
        self._open_network()

    def _found(self) -> dict[str, int]:
        """The row, or the module's number, of what is opened, by its kind. Empty if this network lacks it."""
        network, opened = self.explorer.network, self._opened
        if network is None or opened is None or not all(gene in network.genes for gene in opened.genes):
            return {}
        genes = network.genes.get_indexer(opened.genes)
        if opened.kind == "link":
            rows = np.flatnonzero(np.isin(network.ends, genes).all(axis=1))
        elif self._two.changes is not None:
            return {}
        elif opened.kind == "module":
            rows = network.modules[genes][network.modules[genes] > 0]
        elif (removed := self.store.fitting.result.info.get("removed_links")) is None:
            return {}
        else:
            rows = np.flatnonzero(removed[["gene_a", "gene_b"]].isin(opened.genes).all(axis=1))
        return {opened.kind: int(rows[0])} if len(rows) else {}

    def _explored(self, network: Network, shown: Shown) -> None:
        self._shown = shown
        self._update()

    def _update(self) -> None:
        result, network, shown = self.result, self.explorer.network, self._shown
        if not self._is_current or result is None or network is None or shown is None:
            return
        found, measure, alone = self._found(), self._measure.value, self._two.changes is None
        link = found.get("link")
        marked = ({} if self.explorer.link is None else {"link": self.explorer.link}) | found
        with self.store.notices.reporting(), pn.io.hold():
            bring_forward(self._main, self._detail.layout if found else self._overview)
            bring_forward(self._pictures, self._single if alone else self._two.layout)
            if "module" in found:
                self._detail.show_module(result, found["module"], references_of(self.store).gene_sets)
            elif "removed" in found:
                self._detail.show_removed(result, found["removed"])
            elif link is not None and alone:
                self._detail.show_link(result, network, link)
            elif link is not None:
                self._detail.show_change(self._two, link)
            if alone:
                self._side.show_fit(result, network, shown, marked)
            else:
                self._side.show_changes(self._two, marked.get("link"))
            self._side.show_below(result, link if alone else None, measure)
        self._save()

    @property
    def _filter(self) -> list[Any]:
        """As it is saved. Older work lacks the last two, and so opens on all its links as it did."""
        choice = self.explorer.choice
        return [choice.probability, choice.strength, choice.focus, choice.moral, choice.verdict, choice.known]

    def _save(self) -> None:
        opened = self._opened
        state = {
            "fit": self._fit_key,
            "filter": self._filter,
            "measure": self._measure.value,
            "other": self._two.select.value,
            "list": self._side.switch.value,
            "gene": self._seen,
            "opened": None if opened is None else [opened.kind, *opened.genes],
        }
        self.store.view.remember(SAVED, state)

    @property
    def _exports(self) -> LinkPlots:
        return LinkPlots(
            Catalogue(self.store.fitting.result, page_look(self.store), references_of(self.store))
        )

    def _picture_plot(self) -> Plot:
        explorer, changes, choice = self.explorer, self._two.changes, self.explorer.choice
        if explorer.network is not None and not self.in_front:
            # Another gene may have been chosen since this tab was hidden.
            choice = replace(choice, picked=self._picked(explorer.network))
        if changes is None:
            return self._exports.catalogue.network(choice, explorer.picture.zoom, self._measure.value)
        return self._exports.changes(changes, self._two.titles, choice, self._two.zoom)

    def _main_plot(self) -> Plot:
        found, changes = self._found(), self._two.changes
        if "module" in found:
            return self._exports.module(found["module"])
        if "removed" in found:
            return self._exports.removed_link(found["removed"])
        link = found.get("link")
        if link is None or self._opened is None:
            return self._picture_plot()
        if changes is None:
            return self._exports.link(link, self._measure.value)
        return self._exports.changed_link(changes, self._two.titles, self._opened.genes)

    def _groups_plot(self) -> Plot:
        link, measured = self._found().get("link"), self._groups.measured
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
