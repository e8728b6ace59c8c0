"""The My genes tab: named sets of genes, and their maps."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import count

import panel as pn
import panel_material_ui as pmui

from bmw_engine import BMWError, Monitor
from bmw_explorer.names import counted, listed
from bmw_explorer.presentation.layer import Layer, blended
from bmw_explorer.presentation.result_layers import gene_layers, map_name
from bmw_explorer.presentation.set_layers import measured_layers, score_layer
from bmw_explorer.results.result import Result
from bmw_explorer.state.chosen import obstacle_to_mapping
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.gene_box import GeneList
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.parts import FIELD, Either, button, line, markup, set_quietly, switcher, when_changed
from bmw_explorer.views.tab import Tab

CURRENT = "sets.current"
MOST_CHIPS = 40
INVITATION = (
    "Type or paste them on the left: from a spreadsheet, a paper or R, in any letter case. Two or three are "
    "shown in one map, each in its colour. Any number give a map of their mean."
)


def add_set(store: Store, genes: tuple[str, ...]) -> None:
    """Save the genes under the first free name, and make that the set on show."""
    sets = store.plan.gene_sets
    name = next(name for number in count(1) if (name := f"Set {number}") not in sets)
    with store.changing():
        store.plan.set_gene_sets({**sets, name: genes})
        store.view.remember(CURRENT, name)


class GeneSetsView(Tab):
    key = "sets"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._drawn: tuple[object, ...] = ()
        self.maps = LinkedMaps(self, room=(770, 560))
        self._values = switcher({"As measured": "measured", "From the fit": "posterior"})
        self._style = switcher({"In colours": "colours", "With each gene": "beside", "As one score": "score"})
        self._about = markup(margin=(0, 10, 2, 10))
        self._picture = Either(charts.column(self.maps))
        right = charts.column(charts.controls(self._style, self._values), self._about, self._picture.layout)
        self._either = Either(charts.row(self._side(), right))
        self.keep(self._values, "values", self._refresh)
        self.keep(self._style, "style", self._refresh)
        inputs = "source.section", "source.opening", "plan.gene_sets", "plan.settings", "plan.shapes"
        self.follow(self._refresh, *inputs, "fitting.result", "view.choices")

    def __panel__(self) -> pn.Column:
        return self._either.layout

    def _side(self) -> pn.Column:
        self._choice, self._name = (
            pmui.Select(label="Gene set", **FIELD),
            pmui.TextInput(label="Name of the set", max_length=80, **FIELD),
        )
        when_changed(self._choice, self._choose)
        when_changed(self._name, self._rename)
        self._genes = GeneList(self.store, "Type or paste genes", self._set_genes, MOST_CHIPS)
        small = {"variant": "text", "margin": (0, 2)}
        new, delete = (
            button("New set", self._new, "add", **small),
            button("Delete set", self._delete, "delete", **small),
        )
        self._of_set = pn.Column(
            self._choice,
            self._name,
            pn.Row(new, delete, margin=(0, 6)),
            sizing_mode="stretch_width",
            margin=0,
        )
        self._unmodelled = markup()
        self._add = button("Add them to the model", self._add_to_model, "add", align="start", margin=(2, 10))
        scrolling = {"overflow-y": "auto", "overflow-x": "hidden", "flex": "none", "min-height": "0"}
        parts = self._of_set, self._genes, self._unmodelled, self._add
        return pn.Column(*parts, width=290, sizing_mode="stretch_height", margin=(4, 0), styles=scrolling)

    @property
    def _current(self) -> tuple[str, tuple[str, ...]]:
        """The name and the genes of the set on show. The name is empty while there is no set."""
        sets, name = self.store.plan.gene_sets, self.store.view.choices.get(CURRENT, "")
        return (name, sets[name]) if name in sets else next(iter(sets.items()), ("", ()))

    def _choose(self, name: str) -> None:
        self._genes.forget_report()
        self.store.view.remember(CURRENT, name)

    def _new(self) -> None:
        self._genes.forget_report()
        add_set(self.store, ())

    def _set_genes(self, genes: tuple[str, ...]) -> None:
        name, plan = self._current[0], self.store.plan
        plan.set_gene_sets({**plan.gene_sets, name: genes}) if name else add_set(self.store, genes)

    def _rename(self, typed: str) -> None:
        old, new, sets = self._current[0], typed.strip(), self.store.plan.gene_sets
        if not new or (new != old and new in sets):
            set_quietly(self._name, value=old)
            raise BMWError(f"There is already a set named {new}." if new else "A set needs a name.")
        with self.store.changing():
            self.store.plan.set_gene_sets({new if name == old else name: sets[name] for name in sets})
            self.store.view.remember(CURRENT, new)

    def _delete(self) -> None:
        self._genes.forget_report()
        sets = self.store.plan.gene_sets
        self.store.plan.set_gene_sets({name: sets[name] for name in sets if name != self._current[0]})

    def _not_modelled(self) -> list[str]:
        result, section = self.store.fitting.result, self.store.source.section
        genes = self._current[1] if result is not None else ()
        return [gene for gene in genes if gene in section.genes and gene not in result.modelled_genes]

    def _add_to_model(self) -> None:
        self.store.plan.add_genes(*self._not_modelled())

    def _refresh(self) -> None:
        if self._either.needs_section(self.store):
            return
        (name, genes), plan = self._current, self.store.plan
        self._of_set.visible = bool(name)
        set_quietly(self._choice, options=list(plan.gene_sets) or [""], value=name)
        set_quietly(self._name, value=name)
        self._genes.show(genes)
        absent = self._not_modelled()
        added = set(absent) <= set(plan.settings.add_genes)
        advice = " Press Fit to model them." if added else ""
        self._unmodelled.object = line(f"Not modelled: {listed(absent)}.{advice}", "info") if absent else ""
        self._add.visible = not added
        self._draw(name, genes)

    def _draw(self, name: str, genes: tuple[str, ...]) -> None:
        section, fit = self.store.source.section, self.store.fitting.fit
        posterior, transform = self._values.value == "posterior", self.store.plan.settings.transform
        self._style.visible = len(genes) in (2, 3)
        style = self._style.value if self._style.visible else "score"
        shapes = fit.result.shapes if posterior and fit else self.store.plan.shapes
        wanted = fit if posterior else section, name, genes, style, transform, shapes
        if wanted == self._drawn:
            return
        self._drawn = wanted
        self.store.background.cancel("gene set")
        shown = [gene for gene in genes if gene in section.genes]
        absent = listed(gene for gene in genes if gene not in shown) if len(shown) < len(genes) else ""
        if not genes:
            self._advise("Which genes did you come for?", INVITATION)
        elif not shown or (absent and style != "score"):
            self._advise(f"Not in this section: {absent}", "Take them out of the set, on the left.")
        elif posterior and fit is None:
            self._advise("No fit yet", "Press Fit, on the left, or show the genes as measured.")
        elif posterior and not set(shown) <= set(fit.result.genes) and (why := obstacle_to_mapping(fit)):
            self._advise("Some of these genes are not in the fit", why)
        else:
            title = f"{name}: {map_name(fit.result) + 's' if posterior else 'as measured'}"
            mapping = self.store.chosen.mapping_of(fit, shown) if posterior else None

            def work(monitor: Monitor) -> tuple[list[Layer], str]:
                result = mapping(monitor) if mapping else None
                each = gene_layers(result, shown) if result else measured_layers(section, shown, transform)
                return _layers(title, shown, each, style), _remarks(shown, absent, style, result)

            def show(drawn: tuple[list[Layer], str]) -> None:
                layers, self._about.object = drawn
                self._picture.show_content()
                self.maps.show(fit.result.xy if posterior else section.xy, layers, shapes)

            self._about.object = line("Drawing…", "hint")
            self.store.background.run(
                "gene set", work, show, on_error=lambda error: self._advise("No map", explain(error))
            )

    def _advise(self, title: str, advice: str) -> None:
        self._about.object = ""
        self.store.on_show.maps.pop(self.key, None)
        self._picture.advise(title, advice)


def _layers(title: str, genes: list[str], each: Iterable[Layer], style: str) -> list[Layer]:
    if style == "score":
        return [score_layer(title, each)]
    layers = list(each)
    together = blended(title, [replace(layer, title=gene) for gene, layer in zip(genes, layers, strict=True)])
    return [together, *layers] if style == "beside" else [together]


def _remarks(genes: list[str], absent: str, style: str, result: Result | None) -> str:
    about = "Each gene has a scale of its own."
    if style == "score":
        about = f"The mean of {counted(len(genes), 'gene')}, each centred and scaled over the cells."
    warnings = [f"Left out, since not in this section: {absent}."] if absent else []
    if result is not None and (mapped := [gene for gene in genes if gene in result.mapped_genes]):
        about += f" Mapped from the fit: {listed(mapped)}."
        if sparse := [gene for gene in mapped if gene in result.too_sparse_genes]:
            warnings.append(f"Seen in too few cells for a map to mean much: {listed(sparse)}.")
    return line(about, "hint") + line(" ".join(warnings), "warning")
