"""The Co-kriging tab."""

from dataclasses import replace

import panel as pn
import panel_material_ui as pmui

from bmw_explorer.analysis.derived_labels import CLUSTERS, REGIONS
from bmw_explorer.analysis.scores import verdict
from bmw_explorer.exports.catalogue import Catalogue
from bmw_explorer.exports.plot import Plot
from bmw_explorer.names import listed
from bmw_explorer.presentation.result_layers import comparison_layers
from bmw_explorer.presentation.tables import ranked_genes
from bmw_explorer.presentation.wording import prediction_parts
from bmw_explorer.results.result import METHODS, Result
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.cokriging.barriers import BarrierPanel
from bmw_explorer.views.cokriging.panels import GenePanel, RankingPanel
from bmw_explorer.views.colouring import gene_layer
from bmw_explorer.views.gene_note import GeneNote
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.parts import Either, button, line, markup, set_quietly, switcher, when_changed
from bmw_explorer.views.tab import Tab

PANELS = ("This gene", "All genes", "Barriers")
ABOUT_MAPS = "Inside the dashed outline, each method had to predict the truth unseen."
NO_HOLD_OUT = (
    "Co-kriging hides some genes in part of the tissue and predicts them from the other genes. In the Tissue "
    "tab, draw a hold-out box or lasso, choose the genes to hold out, and press Fit."
)


def _caveat(result: Result) -> str:
    """Drawn regions and computed clusters know nothing of the held-out values. A file's labels may."""
    names = [name for name in result.adjusted_for if name not in (CLUSTERS, REGIONS)]
    if not names:
        return ""
    return (
        f"This test is not blind: labels such as {listed(names, 3)} are usually made from all genes, the "
        "hidden ones too. The baselines got them as well."
    )


class CokrigingView(Tab):
    key = "cokriging"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._result: Result | None = None
        self._genes: list[str] = []
        self._verdict = markup(margin=(6, 10, 0, 10))
        self._maps = LinkedMaps(self, room=(1040, 300))
        self._this_gene, self._ranking = GenePanel(), RankingPanel(self._pick)
        self._barriers = BarrierPanel(store, self._pick, self._refresh)
        self._panels = (self._this_gene.layout, self._ranking.layout, self._barriers.layout)
        maps, self._deck = charts.column(self._maps, share=1.4), charts.column()
        controls = self._controls()
        self._either = Either(
            charts.column(self._verdict, controls, GeneNote(self), maps, self._switch, self._deck)
        )
        store.on_show.plots[self.key] = self._plots
        self.follow(self._refresh, "fitting.result", "view.gene", "fitting.running", "source.section")

    def __panel__(self) -> pn.Column:
        return self._either.layout

    def _controls(self) -> pn.FlexBox:
        size = {"width": 190, "margin": (6, 10, 2, 10), "align": "center"}
        self._search = pmui.Select(label="Held-out gene", size="small", **size)
        when_changed(self._search, self._pick)
        baselines = {label: method for method, label in METHODS.items() if method != "bmw"}
        self._baseline = pmui.Select(
            label="Compare with", options=baselines, value="one_gene", size="small", **size
        )
        self._compare = button("Compare without barriers", self._compare_barriers, "compare")
        self._switch = switcher({name: name for name in PANELS}, align="start")
        self.keep(self._baseline, "baseline", self._chose_baseline)
        self.keep(self._switch, "panel", self._draw)
        self._hint = markup(align="center")
        return charts.controls(self._search, self._baseline, self._compare, self._hint)

    def _pick(self, gene: str) -> None:
        if gene:
            self.store.view.show_gene(gene)

    def _chose_baseline(self) -> None:
        if self._switch.value == "Barriers" and self._barriers.comparison:
            self._switch.value = "This gene"
        else:
            self._draw()

    def _compare_barriers(self) -> None:
        self._barriers.start()
        self._switch.value = "Barriers"
        self._draw()

    def _refresh(self) -> None:
        result = self.store.fitting.result
        if result is not self._result:
            self._result, self._genes = result, ranked_genes(result) if result else []
            self._barriers.forget_others()
            self._verdict.object = (
                line(f"{verdict(result)} {prediction_parts(result)}", "info")
                + line(_caveat(result), "warning")
                if self._genes
                else ""
            )
        if result is not None and result.held_out_genes and not result.has_baselines:
            self._either.advise("Fitting…", "The test appears here when the exact fit is done.")
        elif result is not None and not self._genes:
            self._either.advise("Nothing was held out", NO_HOLD_OUT)
        elif not self._either.needs_result(self.store):
            view = self.store.view
            if view.gene not in self._genes and not view.choices.get("gene_chosen"):
                view.gene = self._genes[0]
            tested = view.gene in self._genes
            options = {gene: gene for gene in self._genes}
            set_quietly(
                self._search,
                options=options if tested else {"Choose one": "", **options},
                value=view.gene if tested else "",
                searchable=len(self._genes) > 15,
            )
            untested = f"{view.gene} was not held out, so it has no test. Choose a gene that was."
            self._hint.object = line(ABOUT_MAPS, "hint") if tested else line(untested, "warning")
            self._compare.disabled = self.store.fitting.fit.provisional
            self._draw()

    def _draw(self) -> None:
        result, gene, panel = self._result, self.store.view.gene, self._switch.value
        if result is None or not self._genes:
            return
        with self.store.notices.reporting(), pn.io.hold():
            tested, section = gene in self._genes, self.store.source.section
            if tested:
                xy, layers = result.xy, comparison_layers(result, gene, [self._baseline.value])
            else:
                measured = gene_layer(section, gene, self.store.plan.settings.transform)
                xy, layers = section.xy, [replace(measured, title=f"{gene}: as measured")]
                panel = "All genes" if panel == "This gene" else panel
            if panel == "This gene":
                self._this_gene.show(result, gene, self._baseline.value)
            elif panel == "All genes":
                self._ranking.show(result, gene)
            else:
                self._barriers.show(gene)
                if tested and (comparison := self._barriers.comparison):
                    values = comparison_layers(comparison.without, gene, [])[1].values
                    layers[2] = replace(layers[2], title="BMW without barriers", values=values)
            self._maps.show(xy, layers, result.shapes)
            charts.bring_forward(self._deck, self._panels[PANELS.index(panel)])

    def _plots(self) -> list[Plot]:
        comparison = self._barriers.comparison
        return [Catalogue(comparison.result).barriers(comparison.effect)] if comparison else []
