"""The shapes by name, and the ways in and out for them."""

import io
from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_explorer.analysis.derived_labels import CLUSTERS, REGIONS
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.presentation.tables import cell_table
from bmw_explorer.readers.shapes.files import shapes_to_geojson
from bmw_explorer.shapes import regions_of
from bmw_explorer.state.sketch import ROLE_NAMES, Sketch
from bmw_explorer.views.export.download import Download, Downloader
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.parts import FIELD, button, line, markup, set_quietly, when_changed
from bmw_explorer.views.tab import Tab
from bmw_explorer.views.tissue.label_barriers import LabelBarriersDialog
from bmw_explorer.views.tissue.label_regions import LabelRegionsDialog
from bmw_explorer.views.tissue.shape_import import ShapeImport

MOST_LISTED = 50
ICONS = {
    "barrier": "timeline",
    "hold_out": "crop_square",
    "region": "crop",
    "named_region": "crop",
    "marker": "place",
}
AREA_ROLES = {
    "Hold-out": "hold_out",
    "Barrier along its outline": "barrier",
    "Region": "named_region",
    "Region that limits the fit": "region",
}
COMPACT = {
    "& .MuiListItemButton-root": {"py": 0, "px": 1},
    "& .MuiListItemIcon-root": {"minWidth": 30},
    "& .MuiListItemText-primary": {"overflow": "hidden", "textOverflow": "ellipsis"},
    "py": 0,
}


class ShapeList:
    """`editor` is for the selected shape, and is placed apart from the list."""

    def __init__(self, tab: Tab, sketch: Sketch, maps: LinkedMaps) -> None:
        self.store, self.sketch = tab.store, sketch
        self._title = markup(margin=(10, 10, 2, 10))
        scrolling = {"max-height": "170px", "overflow-y": "auto"}
        self._list = pmui.MenuList(sizing_mode="stretch_width", margin=(0, 6), styles=scrolling, sx=COMPACT)
        self._list.on_click(self._select)
        self.editor = pn.Column(sizing_mode="stretch_width", margin=0)
        importer, labels = ShapeImport(tab, maps), LabelBarriersDialog(self.store)
        small = {"variant": "text", "size": "small", "margin": (0, 2)}
        self._export = pmui.FileDownload(label="Export", filename="shapes.geojson", callback=self._geojson)
        self._export.param.update(**small)
        self._clear = button("Clear", lambda: self.store.plan.set_shapes(()), "clear_all", **small)
        files = pn.Row(
            button("Import", importer.open, "file_upload", **small),
            self._export,
            self._clear,
            margin=(4, 6, 0, 6),
        )
        regions, downloader = LabelRegionsDialog(sketch), Downloader(self.store)
        listed = {"variant": "text", "align": "start", "margin": (0, 6), "padding": 0.2}
        self._limit = pmui.Switch(label="Fit only the regions' cells", size="small", margin=(4, 14))
        when_changed(self._limit, sketch.limit_fit)
        self._save_labels = downloader.button("Cells' regions and clusters", self._labels_csv, **listed)
        self._column = pn.Column(
            self._title,
            self._list,
            self._limit,
            files,
            importer,
            button("Barriers from an annotation", labels.open, "category", **listed),
            button("Regions from an annotation", regions.open, "interests", **listed),
            self._save_labels,
            pn.Row(labels, regions, downloader, margin=0),
            sizing_mode="stretch_width",
            margin=0,
        )
        tab.follow(self._refresh, "plan.shapes", "plan.settings", "labels.table")
        sketch.param.watch(lambda _: self._show_selection(), "selected")

    def __panel__(self) -> pn.Column:
        return self._column

    def _geojson(self) -> io.BytesIO:
        return io.BytesIO(shapes_to_geojson(self.store.plan.shapes).encode())

    def _labels_csv(self) -> Download:
        section, labels = self.store.source.section, self.store.labels.table
        derived = {name: labels[name].to_numpy() for name in (REGIONS, CLUSTERS) if name in labels}
        return "cell_labels.csv", lambda _: csv_bytes(cell_table(section.cells, section.xy).assign(**derived))

    def _select(self, item: dict[str, Any]) -> None:
        self.sketch.take("edit")
        self.sketch.selected = item["position"]

    def _refresh(self) -> None:
        shapes, column = self.store.plan.shapes, self.store.plan.settings.barrier_column
        about = "" if shapes else "None yet. Pick a tool above the map, and draw."
        if len(shapes) > MOST_LISTED:
            about = f"The first {MOST_LISTED} of {len(shapes):,}. Pick the others on the map, with Edit."
        borders = f"Borders of {column} are barriers too." if column else ""
        self._title.object = line("Shapes", "heading") + line(about, "hint") + line(borders, "hint")
        self._list.items = [
            {
                "label": (shape.name or f"{ROLE_NAMES[shape.role]} (unnamed)")
                + (" (limits the fit)" if shape.role == "region" else ""),
                "icon": ICONS[shape.role],
                "position": at,
            }
            for at, shape in enumerate(shapes[:MOST_LISTED])
        ]
        labels = self.store.labels.table
        self._save_labels.visible = labels is not None and (REGIONS in labels or CLUSTERS in labels)
        set_quietly(self._limit, value=self.sketch.regions_limit_fit, visible=bool(regions_of(shapes)))
        self._export.disabled = self._clear.disabled = not shapes
        self._show_selection()

    def _show_selection(self) -> None:
        shape, position = self.sketch.shape, self.sketch.selected
        self._list.active = position if position is not None and position < len(self._list.items) else None
        self.editor.visible = shape is not None
        if shape is None:
            return
        editor = self.editor.objects or self._build_editor()
        set_quietly(self._name, value=shape.name)
        set_quietly(
            self._role,
            visible=shape.geometry.area > 0,
            value=shape.role if shape.geometry.area else "barrier",
        )
        if not self.editor.objects:
            self.editor.objects = editor

    def _build_editor(self) -> list[Any]:
        self._name = pmui.TextInput(label="Name of the shape", max_length=200, **FIELD)
        self._role = pmui.Select(label="Use as", options=AREA_ROLES, **FIELD)
        when_changed(self._name, lambda name: self.sketch.change(name=name))
        when_changed(self._role, lambda role: self.sketch.change(role=role))
        delete = button(
            "Delete shape", self.sketch.delete, "delete", color="error", align="start", margin=(0, 10, 6, 10)
        )
        return [self._name, self._role, delete]
