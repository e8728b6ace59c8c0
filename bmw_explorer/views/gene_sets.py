"""The My genes tab: named sets of genes, and their maps."""

from dataclasses import replace
from itertools import count

import panel as pn
import panel_material_ui as pmui

from bmw_engine import BMWError
from bmw_explorer.names import counted, listed
from bmw_explorer.presentation.layer import Layer, blended
from bmw_explorer.presentation.result_layers import gene_layers
from bmw_explorer.presentation.set_layers import measured_layers, score_layer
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
        self._values = switcher({"As measured": "measured", "Posterior mean": "posterior"})
        self._style = switcher({"In colours": "colours", "As one score": "score"})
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
        sets, name = self.store.plan.gene_sets, self.store.view.choices.get(CURRENT)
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
        section, result = self.store.source.section, self.store.fitting.result
        posterior, transform = self._values.value == "posterior", self.store.plan.settings.transform
        source = result if posterior else section
        self._style.visible = len(genes) in (2, 3)
        in_colours = self._style.visible and self._style.value == "colours"
        shapes = result.shapes if posterior and result else self.store.plan.shapes
        wanted = source, name, genes, in_colours, transform, shapes
        if wanted == self._drawn:
            return
        self._drawn = wanted
        self.store.background.cancel("gene set")
        shown = [gene for gene in genes if source is not None and gene in source.genes]
        left_out = listed(gene for gene in genes if gene not in shown)
        where = "the fit" if posterior else "this section"
        if not genes:
            self._advise("Which genes did you come for?", INVITATION)
        elif source is None:
            self._advise("No fit yet", "Press Fit, on the left, or show the genes as measured.")
        elif not shown or (in_colours and len(shown) < len(genes)):
            self._advise(f"Not in {where}: {left_out}", "Show them as measured, or add them and press Fit.")
        else:
            about = "Each gene has a scale of its own." if in_colours else _about_score(len(shown))
            warning = f"Left out, since not in {where}: {left_out}." if len(shown) < len(genes) else ""

            def work(_: object) -> list[Layer]:
                each = gene_layers(source, shown) if posterior else measured_layers(source, shown, transform)
                return (
                    _in_colours(name, shown, list(each), posterior)
                    if in_colours
                    else [score_layer(f"{name}: {'posterior mean' if posterior else 'as measured'}", each)]
                )

            def show(layers: list[Layer]) -> None:
                self._about.object = line(warning, "warning") or line(about, "hint")
                self._picture.show_content()
                self.maps.show(source.xy, layers, shapes)

            self.store.background.run("gene set", work, show)

    def _advise(self, title: str, advice: str) -> None:
        self._about.object = ""
        self.store.on_show.maps.pop(self.key, None)
        self._picture.advise(title, advice)


def _about_score(genes: int) -> str:
    return f"The mean of {counted(genes, 'gene')}, each centred and scaled over the cells."


def _in_colours(name: str, genes: list[str], layers: list[Layer], posterior: bool) -> list[Layer]:
    """Three colours are more than colour-blind eyes can take apart in a mixture, so each also has a map."""
    channels = [replace(layer, title=gene) for gene, layer in zip(genes, layers, strict=True)]
    together = blended(f"{name}: {'posterior means' if posterior else 'as measured'}", channels)
    return [together, *layers] if len(genes) == 3 else [together]
