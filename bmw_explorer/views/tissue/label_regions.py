"""Regions from the labels of an annotation."""

from typing import Any

import panel as pn
import panel_material_ui as pmui
import shapely

from bmw_engine import BMWError
from bmw_explorer.analysis.derived_labels import REGIONS, outlines_of
from bmw_explorer.readers.limits import MAX_VERTICES
from bmw_explorer.state.sketch import Sketch
from bmw_explorer.views.colouring import MOST_LABELS, is_labelled, labels_of
from bmw_explorer.views.dialogs.base import Dialog
from bmw_explorer.views.parts import FIELD, button, line, markup, set_quietly, when_changed

ABOUT = (
    "Each label that you tick becomes a region of that name, with exactly its cells. "
    "Give several regions one name to join them."
)


class LabelRegionsDialog(Dialog):
    title = "Regions from an annotation"
    width = 480

    def __init__(self, sketch: Sketch) -> None:
        super().__init__()
        self.sketch, self.store = sketch, sketch.store

    def build(self) -> list[Any]:
        self._column = pmui.Select(label="Annotation", **FIELD)
        self._labels = pmui.CheckBoxGroup(inline=True, size="small", sizing_mode="stretch_width")
        self._labels.styles = {"max-height": "300px", "overflow-y": "auto"}
        self._status = markup()
        when_changed(self._column, lambda _: self._offer_labels())
        add = button("Add regions", self._outline, variant="contained", margin=(4, 10))
        return [markup(line(ABOUT)), self._column, self._labels, self._status, pn.Row(pn.HSpacer(), add)]

    def prepare(self) -> None:
        table, shown = self.store.labels.table, self.store.view.annotation
        names = [name for name, column in table.items() if is_labelled(column) and name != REGIONS]
        set_quietly(self._column, options=names, value=shown if shown in names else next(iter(names), None))
        self._status.object = (
            "" if names else line("This section has no labels. Cluster its cells first.", "info")
        )
        self._offer_labels()

    def _offer_labels(self) -> None:
        name = self._column.value
        labels = labels_of(self.store.labels.table[name]).categories[:MOST_LABELS] if name else []
        set_quietly(self._labels, options=list(map(str, labels)), value=[])

    def _outline(self) -> None:
        section, chosen = self.store.source.section, list(self._labels.value or ())
        if not chosen:
            self._status.object = line("Tick at least one label.", "warning")
            return
        labels = labels_of(self.store.labels.table[self._column.value])
        codes = {str(label): code for code, label in enumerate(labels.categories)}

        def add(outlines: dict[str, shapely.Geometry]) -> None:
            self.close()
            if self.store.source.section is not section:
                return
            geometries = [*outlines.values(), *(shape.geometry for shape in self.store.plan.shapes)]
            if shapely.get_num_coordinates(geometries).sum() > MAX_VERTICES:
                raise BMWError(
                    "These labels are too intermingled to outline. To compare links between them, choose "
                    "the annotation itself in the Network tab."
                )
            self.sketch.add_regions(outlines)

        self._status.object = line("Tracing their outlines…", "info")
        self.store.background.run(
            "outlines",
            lambda _: outlines_of(section.xy, {label: labels.codes == codes[label] for label in chosen}),
            add,
        )
