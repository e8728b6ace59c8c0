"""Shapes from a file, previewed on the map until their scale and offset are right."""

from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as pmui
import shapely

from bmw_engine import BMWError
from bmw_explorer.names import counted
from bmw_explorer.readers.shapes.files import moved, read_shapes
from bmw_explorer.shapes import Shapes
from bmw_explorer.views.maps import LinkedMaps
from bmw_explorer.views.parts import (
    FIELD,
    bullets,
    button,
    in_pairs,
    line,
    markup,
    number_from,
    when_changed,
)
from bmw_explorer.views.tab import Tab
from bmw_explorer.views.upload import Upload

ROLES = {
    "Hold-outs (lines: barriers)": "",
    "Barriers": "barrier",
    "Regions": "named_region",
    "Regions that limit the fit": "region",
}
ABOUT = "GeoJSON, such as QuPath's, or a selection saved by Xenium Explorer."


class ShapeImport:
    def __init__(self, tab: Tab, maps: LinkedMaps) -> None:
        self.store, self.maps = tab.store, maps
        self._file: Path | None = None
        self._read: Shapes = ()
        self._placed: Shapes = ()
        self._notes: list[str] = []
        box = {"border": "1px solid #88888850", "border-radius": "6px"}
        self._column = pn.Column(sizing_mode="stretch_width", margin=4, styles=box, visible=False)
        self.store.watch(self.close, "source.section")

    def __panel__(self) -> pn.Column:
        return self._column

    def open(self) -> None:
        content = self._column.objects or self._build()
        self._status.object = line(ABOUT, "hint")
        self._placing.visible, self._add.disabled = False, True
        self._column.param.update(objects=content, visible=True)

    def close(self) -> None:
        self._read = self._placed = ()
        self._column.visible = False
        self.maps.show_shapes(self.store.plan.shapes)

    def _build(self) -> list[Any]:
        tight = {**FIELD, "margin": (6, 6)}
        self._numbers = [
            pmui.TextInput(label=label, value=value, **tight)
            for label, value in (("Scale", "1"), ("Shift x", "0"), ("Shift y", "0"))
        ]
        self._flip = pmui.Checkbox(label="Flip y", size="small", margin=(4, 6))
        self._role = pmui.Select(label="Shapes with no role are", options=ROLES, **tight)
        for control in (*self._numbers, self._flip):
            when_changed(control, lambda _: self._preview())
        when_changed(self._role, lambda _: self._load(self._file) if self._file else None)
        scale, *shifts = self._numbers
        self._placing = pn.Column(
            *in_pairs([scale, self._flip, *shifts]), self._role, sizing_mode="stretch_width"
        )
        self._status = markup(margin=(2, 6))
        self._add = button("Add shapes", self._accept, variant="contained", margin=(4, 6))
        buttons = pn.Row(self._add, button("Discard", self.close, variant="text"))
        return [
            Upload(self.store, self._load, self._refuse, "Choose a shape file", margin=6),
            self._status,
            self._placing,
            buttons,
        ]

    def _load(self, path: Path) -> None:
        self._file, self._notes, self._read = path, [], ()
        try:
            self._read = read_shapes(path, role=self._role.value or None, notes=self._notes)
        except BMWError as error:
            self._refuse(error)
            return
        self._placing.visible = True
        self._preview()

    def _preview(self) -> None:
        try:
            scale, x, y = (number_from(control.value, control.label) for control in self._numbers)
            self._placed = moved(
                self._read,
                scale=1.0 if scale is None else scale,
                offset=(x or 0.0, y or 0.0),
                flip_y=self._flip.value,
            )
        except BMWError as error:
            self._refuse(error)
            return
        self.maps.show_shapes((*self.store.plan.shapes, *self._placed))
        self._status.object = self._verdict() + (bullets(self._notes) if self._notes else "")
        self._add.disabled = not self._placed

    def _verdict(self) -> str:
        geometries, xy = [shape.geometry for shape in self._placed], self.store.source.section.xy
        if not geometries:
            return line("The file has no shapes.", "warning")
        frame = shapely.box(*xy.min(axis=0), *xy.max(axis=0))
        outside = int((~shapely.intersects(frame, geometries)).sum())
        if not outside:
            return line(f"Previewing {counted(len(geometries), 'shape')} on the map.", "info")
        spans = f"The file spans {_span(shapely.total_bounds(geometries))}; the cells {_span(frame.bounds)}."
        return line(f"{outside:,} of {counted(len(geometries), 'shape')} off the section. {spans}", "warning")

    def _refuse(self, error: BMWError) -> None:
        self._status.object, self._add.disabled = line(str(error), "error"), True
        self.maps.show_shapes(self.store.plan.shapes)

    def _accept(self) -> None:
        self.store.plan.set_shapes((*self.store.plan.shapes, *self._placed))
        self.close()


def _span(bounds: Any) -> str:
    return "x {0:,.5g} to {2:,.5g}, y {1:,.5g} to {3:,.5g}".format(*bounds)
