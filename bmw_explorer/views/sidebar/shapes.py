"""Step 2: what the shapes do."""

import panel as pn

from bmw_explorer.names import listed
from bmw_explorer.shapes import with_role
from bmw_explorer.state.store import Store
from bmw_explorer.views.parts import line, markup, watch_now

ABOUT = "A barrier stops smoothing across a gap. A hold-out hides values to test predictions."
TILES = {
    "cut edge": "Links between neighbouring cells that a barrier has cut.",
    "island": "Pieces of tissue with no link to each other. Nothing is smoothed from one to another.",
    "held-out cell": "Cells inside the hold-out shapes.",
}


def shapes_step(store: Store) -> pn.pane.HTML:
    pane = markup()

    def refresh() -> None:
        found = store.outlook.neighbourhood
        counts = [found and int(found.cut.sum()), store.outlook.islands, found and int(found.held_out.sum())]
        tiles = "".join(
            f'<div title="{about}"><b>{"…" if count is None else f"{count:,}"}</b> '
            f"{noun}{'' if count == 1 else 's'}</div>"
            for count, (noun, about) in zip(counts, TILES.items(), strict=True)
        )
        drawn = store.source.section and (store.plan.shapes or store.plan.settings.barrier_column)
        about = f'<div class="counts">{tiles}</div>{_remarks(store)}' if store.source.section else ""
        pane.object = about if drawn else line(ABOUT, "hint") + about

    watch_now(store, refresh, "outlook.neighbourhood", "outlook.islands", "source.section")
    return pane


def _remarks(store: Store) -> str:
    found, remarks = store.outlook.neighbourhood, ""
    if found is not None and with_role(store.plan.shapes, "region"):
        remarks += line(f"Only the region's {int(found.in_region.sum()):,} cells will be fitted.", "info")
    if found is not None and found.idle:
        names = listed([shape.name or "an unnamed shape" for shape in found.idle], 3)
        remarks += line(f"No cell or edge is touched by: {names}.", "warning")
    return remarks
