"""From gestures on a map to shapes. `pixel` is always the width of a screen pixel, in the section's units."""

from dataclasses import replace
from itertools import count

import numpy as np
import param
import shapely
from shapely import affinity

from bmw_explorer.shapes import REGION_ROLES, Role, Shape, regions_of, valid_area
from bmw_explorer.state.store import Store

ROLE_NAMES = {
    "barrier": "Barrier",
    "hold_out": "Hold-out",
    "region": "Region",
    "named_region": "Region",
    "marker": "Point",
}
CORNER_TOOLS = ("barrier", "lasso", "outline")
# How near, in pixels, a click must come to a line or a corner.
GRAB = 8
# A shape with more corners than this is moved as a whole.
MOST_HANDLES = 300


class Sketch(param.Parameterized):
    """The tool in hand. Every finished gesture is one step to undo."""

    tool = param.String("move", doc="move, barrier, box, lasso, region, outline or edit.")
    corners = param.Parameter((), doc="The points clicked so far of an unfinished barrier, lasso or outline.")
    selected = param.Parameter(doc="The position in the store's shapes of the one being edited, or None.")

    def __init__(self, store: Store) -> None:
        super().__init__()
        self.store = store
        store.watch(lambda: self.param.update(tool="move", corners=(), selected=None), "source.section")
        store.plan.param.watch(self._keep_selection, "shapes")

    @property
    def shape(self) -> Shape | None:
        shapes = self.store.plan.shapes
        return shapes[self.selected] if self.selected is not None and self.selected < len(shapes) else None

    @property
    def regions_limit_fit(self) -> bool:
        """Whether there are regions, and the fit is limited to all of them. A new one never limits it."""
        return {shape.role for shape in regions_of(self.store.plan.shapes)} == {"region"}

    def limit_fit(self, limited: bool) -> None:
        role: Role = "region" if limited else "named_region"
        shapes = self.store.plan.shapes
        self.store.plan.set_shapes(
            tuple(replace(shape, role=role) if shape.role in REGION_ROLES else shape for shape in shapes)
        )

    def add_regions(self, outlines: dict[str, shapely.Geometry]) -> None:
        regions = (Shape(geometry, "named_region", name) for name, geometry in outlines.items())
        self.store.plan.set_shapes((*self.store.plan.shapes, *regions))

    @property
    def _area_role(self) -> Role:
        return "named_region" if self.tool in ("region", "outline") else "hold_out"

    def take(self, tool: str) -> None:
        self.finish()
        self.param.update(tool=tool, selected=self.selected if tool == "edit" else None)

    def click(self, x: float, y: float, pixel: float) -> None:
        if self.tool == "edit":
            self.selected = self._shape_at(x, y, pixel)
        elif self.tool in CORNER_TOOLS:
            near = [np.hypot(x - at[0], y - at[1]) <= GRAB * pixel for at in self.corners]
            if len(near) > 2 and near[0]:
                self.corners = (*self.corners, self.corners[0])
            if near and (near[-1] or (len(near) > 2 and near[0])):
                self.finish() if len(near) > 1 else None
            else:
                self.corners = (*self.corners, (x, y))

    def grab(self, x: float, y: float, pixel: float) -> None:
        """A drag begins. The selected shape keeps it, even where another lies on top."""
        if self.tool == "edit" and not (self.shape and _reaches(self.shape, x, y, pixel)):
            self.selected = self._shape_at(x, y, pixel)

    def drag(self, path: np.ndarray, pixel: float) -> None:
        """A drag along the (k, 2) `path` has ended."""
        if self.tool == "edit":
            self._move(path[0], path[-1], pixel)
        elif self.tool in ("box", "region"):
            if np.abs(path[-1] - path[0]).min() >= 2 * pixel:
                low, high = np.minimum(path[0], path[-1]), np.maximum(path[0], path[-1])
                self._add(shapely.box(*low, *high), self._area_role)
        elif np.ptp(path, axis=0).max() <= GRAB * pixel:
            # A hand that slips a little during a click still means a click.
            self.click(float(path[0, 0]), float(path[0, 1]), pixel)
        elif self.tool in CORNER_TOOLS:
            stroke = shapely.get_coordinates(shapely.LineString(path).simplify(pixel))
            self.corners = (*self.corners, *map(tuple, stroke))
            self.finish()

    def finish(self) -> None:
        corners, self.corners = self.corners, ()
        if self.tool == "barrier" and len(corners) > 1:
            self._add(shapely.LineString(corners), "barrier")
        elif self.tool in ("lasso", "outline") and len(corners) > 2:
            self._add(valid_area(shapely.Polygon(corners)), self._area_role)

    def undo(self) -> None:
        if self.corners:
            self.corners = self.corners[:-1]
        else:
            self.store.plan.undo()

    def change(self, **changes: object) -> None:
        """Change fields of the selected shape."""
        shapes = list(self.store.plan.shapes)
        if self.selected is not None:
            shapes[self.selected] = replace(shapes[self.selected], **changes)
            self.store.plan.set_shapes(tuple(shapes))

    def delete(self) -> None:
        self.store.plan.set_shapes(
            tuple(shape for at, shape in enumerate(self.store.plan.shapes) if at != self.selected)
        )

    def _keep_selection(self, event: param.parameterized.Event) -> None:
        if len(event.new) != len(event.old):
            self.selected = None

    def _add(self, geometry: shapely.Geometry, role: Role) -> None:
        store = self.store
        if geometry.is_empty:
            store.notices.notify("That outline encloses nothing. Draw around some cells.", "warning")
            return
        taken = {shape.name for shape in store.plan.shapes}
        name = next(name for number in count(1) if (name := f"{ROLE_NAMES[role]} {number}") not in taken)
        with param.parameterized.batch_call_watchers(store.plan):
            if role == "hold_out" and not (store.plan.settings.hold_out or store.plan.settings.in_turn):
                store.plan.change_settings(hold_out=(store.view.gene,))
            store.plan.set_shapes((*store.plan.shapes, Shape(geometry, role, name)))
        if role == "named_region":
            # This brings up the field for its name.
            self.selected = len(store.plan.shapes) - 1

    def _shape_at(self, x: float, y: float, pixel: float) -> int | None:
        """Of the shapes under a point, the one whose outline is nearest."""
        point, shapes = shapely.Point(x, y), self.store.plan.shapes
        under = [at for at, shape in enumerate(shapes) if _reaches(shape, x, y, pixel)]
        return min(under, key=lambda at: _outline(shapes[at].geometry).distance(point), default=None)

    def _move(self, start: np.ndarray, end: np.ndarray, pixel: float) -> None:
        if self.shape is None or not _reaches(self.shape, start[0], start[1], pixel):
            return
        geometry = self.shape.geometry
        corners = shapely.get_coordinates(geometry)
        distances = np.hypot(*(corners - start).T)
        if distances.min() > GRAB * pixel or len(corners) > MOST_HANDLES:
            moved = affinity.translate(geometry, *(end - start))
        else:
            # A ring lists its first corner twice, and both must move.
            corner = corners[distances.argmin()]
            moved = shapely.transform(geometry, lambda xy: np.where((xy == corner).all(1)[:, None], end, xy))
            moved = valid_area(moved) if geometry.area else moved
        if not moved.is_empty:
            self.change(geometry=moved)


def _outline(geometry: shapely.Geometry) -> shapely.Geometry:
    return geometry.boundary if geometry.area else geometry


def _reaches(shape: Shape, x: float, y: float, pixel: float) -> bool:
    return bool(shape.geometry.distance(shapely.Point(x, y)) <= GRAB * pixel)
