"""The map, its tools and the panel beside it."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_explorer.analysis.derived_labels import CLUSTERS
from bmw_explorer.state.picks import HIDDEN, Picks
from bmw_explorer.state.sketch import Sketch
from bmw_explorer.state.store import Store
from bmw_explorer.views import charts
from bmw_explorer.views.colouring import annotation_layer, gene_layer
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.parts import (
    FIELD,
    SHRINK,
    Either,
    button,
    line,
    markup,
    set_quietly,
    switcher,
    when_changed,
)
from bmw_explorer.views.tab import Tab
from bmw_explorer.views.tissue.clustering import ClusterButton
from bmw_explorer.views.tissue.comparing import ComparingCard
from bmw_explorer.views.tissue.drawing import Drawing
from bmw_explorer.views.tissue.graph import GraphOverlay
from bmw_explorer.views.tissue.legend import Legend
from bmw_explorer.views.tissue.naming import NamingCard
from bmw_explorer.views.tissue.shape_list import ShapeList

TOOLS = {
    "move": (
        "pan_tool",
        "Move",
        "Drag to move, scroll to zoom, click a cell to identify it.",
    ),
    "barrier": (
        "timeline",
        "Barrier",
        "Drag along a gap or border, or click corner by corner and press Finish.",
    ),
    "box": (
        "crop_square",
        "Hold-out box",
        "Drag a box over the cells whose values you want to hide and predict.",
    ),
    "lasso": (
        "gesture",
        "Hold-out lasso",
        "Drag around the cells to hide, or click corner by corner and press Finish.",
    ),
    "region": (
        "crop",
        "Region box",
        "Drag a box around a place to name and compare. The fit stays whole.",
    ),
    "outline": (
        "polyline",
        "Region lasso",
        "Drag around a place to name and compare, or click its corners and press Finish.",
    ),
    "edit": (
        "near_me",
        "Edit",
        "Click a shape to name or delete it. Drag it to move it, or drag one of its corners.",
    ),
}
ABOUT_CLUSTERS = "Computed from expression, without held-out values. Click one to name it."
ABOUT_DEPTH = "The cells are seen from above. Shapes reach through the whole depth."
THE_GENE = "The chosen gene"
CARD_WIDTH = 400


class TissueView(Tab):
    key = "tissue"

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.sketch = sketch = Sketch(store)
        self.picks = Picks(store)
        self.maps = LinkedMaps(self, room=(810, 590))
        self._graph = GraphOverlay(self.maps)
        self._drawing = Drawing(sketch, self.maps)
        self._drawn: tuple[Any, ...] = ()
        self._table: Any = None
        left = pn.Column(self._hint_row(), self.maps, sizing_mode="stretch_both", margin=0, styles=SHRINK)
        self._cards: dict[type, NamingCard | ComparingCard] = {}
        self._deck = charts.column(visible=False)
        self._deck.styles = {**self._deck.styles, "flex": f"0 0 {CARD_WIDTH}px"}
        body = pn.Row(
            left, self._deck, self._side_panel(), sizing_mode="stretch_both", margin=0, styles=SHRINK
        )
        self._either = Either(
            pn.Column(self._toolbar(), body, sizing_mode="stretch_both", margin=0, styles=SHRINK)
        )
        self.maps.on_view = self._draw_graph
        self.maps.on_click = self._identify
        sketch.param.watch(lambda *_: self._show_tool(), ["tool", "corners"])
        sketch.param.watch(lambda *_: self._draw_graph(), "tool")
        shown = "view.gene", "view.annotation", "view.choices"
        self.follow(
            self._refresh, "source.section", "source.opening", "labels.table", "plan.settings", *shown
        )
        self.follow(self._show_card, "labels.table", "plan.settings", "fitting.fit", *shown[1:])
        self.follow(self._show_shapes, "plan.shapes", "plan.settings")
        self.follow(self._draw_graph, "outlook.neighbourhood")
        self._show_tool()

    def __panel__(self) -> pn.Column:
        return self._either.layout

    def _toolbar(self) -> pn.FlexBox:
        self._tools = switcher(
            {f":material/{icon}: {label}": tool for tool, (icon, label, _) in TOOLS.items()}
        )
        when_changed(self._tools, self.sketch.take)
        self._undo = button("Undo", self.sketch.undo, "undo", variant="text")
        self._redo = button("Redo", self.store.plan.redo, "redo", variant="text")
        whole = button("Whole section", self.maps.reset, "zoom_out_map", variant="text")
        return pn.FlexBox(
            self._tools, self._undo, self._redo, whole, sizing_mode="stretch_width", margin=(4, 2, 0, 2)
        )

    def _hint_row(self) -> pn.Row:
        self._hint = markup(align="center", margin=(0, 12))
        self._finish = button(
            "Finish", self.sketch.finish, "check", variant="contained", margin=(0, 10), padding=0.2
        )
        return pn.Row(self._hint, self._finish, sizing_mode="stretch_width", height=30, margin=0)

    def _side_panel(self) -> pn.Column:
        self._colour_by = pmui.Select(label="Colour by", options={THE_GENE: ""}, **FIELD)
        when_changed(self._colour_by, lambda name: setattr(self.store.view, "annotation", name))
        self._legend = Legend(self.picks)
        self._about_labels = markup(margin=(0, 10))
        self._show_graph = pmui.Switch(label="Neighbourhood graph", size="small", margin=(4, 14))
        when_changed(self._show_graph, lambda _: self._draw_graph())
        self._about_graph = markup(margin=(0, 10))
        listed = {"variant": "text", "align": "start", "margin": (0, 6), "padding": 0.2}
        shapes = ShapeList(self, self.sketch, self.maps)
        # A long legend must not push the name of a new region out of sight.
        parts = (
            shapes.editor,
            self._colour_by,
            self._about_labels,
            self._legend,
            ClusterButton(self.store),
            button("Compare two places", self.picks.compare, "compare", **listed),
            self._show_graph,
            self._about_graph,
            shapes,
        )
        scrolling = {"overflow-y": "auto", "overflow-x": "hidden", "flex": "none", "min-height": "0"}
        return pn.Column(
            *parts, width=250, sizing_mode="stretch_height", margin=(0, 2, 0, 0), styles=scrolling
        )

    def _refresh(self) -> None:
        store, section = self.store, self.store.source.section
        if self._either.needs_section(store):
            return
        table, name = store.labels.table, store.view.annotation
        if name and name not in table:
            # Its regions were deleted, or its clusters are being made anew.
            store.view.annotation = name = ""
        options = {THE_GENE: "", **{each: each for each in table}}
        if options != self._colour_by.options or name != self._colour_by.value:
            set_quietly(self._colour_by, options=options, value=name)
        singled_out = self.picks.picked, store.view.choices.get(HIDDEN, {}).get(name)
        wanted = section, name, store.view.gene, store.plan.settings.transform, singled_out
        if wanted == self._drawn and (not name or table is self._table):
            return
        self._drawn, self._table = wanted, table
        if name:
            layer = annotation_layer(table[name])
        else:
            layer = gene_layer(section, store.view.gene, store.plan.settings.transform)
        depth = "" if section.z is None else line(ABOUT_DEPTH, "hint")
        self._about_labels.object = (line(ABOUT_CLUSTERS, "hint") if name == CLUSTERS else "") + depth
        self.maps.show(section.xy, [self._legend.show(layer)], store.plan.shapes)

    def _show_card(self) -> None:
        """Beside the map: the picked label's markers, two places compared, or nothing."""
        is_open = self.store.labels.table is not None
        kind = NamingCard if self.picks.picked else ComparingCard if self.picks.compared and is_open else None
        if kind is not None:
            card = self._cards.get(kind) or self._cards.setdefault(kind, kind(self.picks))
            card.refresh()
            charts.bring_forward(self._deck, card.layout)
        self._deck.visible = kind is not None

    def _show_shapes(self) -> None:
        self.maps.show_shapes(self.store.plan.shapes)
        self._drawing.name_regions()
        self._show_tool()

    def _show_tool(self) -> None:
        sketch = self.sketch
        set_quietly(self._tools, value=sketch.tool)
        self._hint.object = line(TOOLS[sketch.tool][2], "hint")
        self._finish.visible = bool(sketch.corners)
        self._undo.disabled = not (self.store.plan.past or sketch.corners)
        self._redo.disabled = not self.store.plan.future

    def _draw_graph(self) -> None:
        shown = self._show_graph.value
        thinning = self._graph.draw(
            self.store.outlook.neighbourhood, edges=shown, cuts=self.sketch.tool == "barrier"
        )
        about = "Grey edges join neighbouring cells. Pink ones are cut."
        thinned = f" One edge in {thinning:,} is drawn: zoom in to see all." if thinning > 1 else ""
        self._about_graph.object = line(about + thinned, "hint") if shown else ""

    def _identify(self, x: float, y: float) -> None:
        if self.sketch.tool != "move" or self.maps.raster is None:
            return
        cell, section = self.maps.raster.nearest(x, y), self.store.source.section
        if cell is None:
            self._show_tool()
            return
        if self.picks.picked or (self.store.view.annotation == CLUSTERS and not self.picks.compared):
            self.picks.pick_cell(int(cell))
        labels = self.store.labels.table.select_dtypes("category").iloc[cell]
        shown_first = sorted(labels.index, key=lambda name: name != self.store.view.annotation)
        labels = labels[shown_first[:3]].dropna()
        facts = [f"Cell {section.cells[cell]}", *(f"{name}: {label}" for name, label in labels.items())]
        self._hint.object = line(" · ".join(facts), "single")
