"""The labels of the annotation on show, which can be singled out and hidden."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import panel as pn
import param

from bmw_explorer import bundled
from bmw_explorer.presentation.colours import category_colours
from bmw_explorer.presentation.layer import Layer
from bmw_explorer.state.picks import Picks
from bmw_explorer.views.parts import button, line, markup

STYLE = """
.row { display: flex; align-items: center; gap: 6px; min-height: 17px; font-size: 12px; line-height: 1.2; }
.row:hover { background: #8888881c; }
.off button, .off span { opacity: 0.45; }
input { appearance: none; flex: none; width: 12px; height: 12px; margin: 0; cursor: pointer; }
input { border: 2px solid var(--colour); border-radius: 3px; }
input:checked { background: var(--colour); }
button { all: unset; flex: 1; min-width: 0; overflow-wrap: anywhere; cursor: pointer; }
button:focus-visible { outline: auto; }
span { flex: none; padding-left: 6px; opacity: 0.72; font-variant-numeric: tabular-nums; }
"""


class LegendRows(pn.custom.JSComponent):
    entries = param.List(doc="Each label's name, colour and count, as text.")
    hidden = param.List(doc="The names of the hidden labels.")
    _esm = (bundled.ASSETS / "legend.mjs").read_text(encoding="utf-8")
    _stylesheets: ClassVar = [STYLE]


class Legend:
    def __init__(self, picks: Picks) -> None:
        self._picks, self._names = picks, list[str]()
        self._rows = LegendRows(sizing_mode="stretch_width", margin=(0, 10))
        self._rows.param.watch(self._clicked, "hidden")
        self._note = markup(margin=(2, 10))
        self._all = button(
            "Show all", lambda: picks.hide([], self._names), variant="text", padding=0, align="start"
        )
        self._column = pn.Column(self._note, self._rows, self._all, sizing_mode="stretch_width", margin=0)

    def __panel__(self) -> pn.Column:
        return self._column

    def show(self, layer: Layer) -> Layer:
        """List the layer's labels, and return it with the hidden ones muted."""
        self._names = names = list(layer.categories)
        hidden = self._picks.hidden_among(names)
        missing = np.isnan(layer.values)
        counts = (
            np.bincount(layer.values[~missing].astype(int), minlength=len(names))
            if names
            else np.zeros(0, int)
        )
        entries = zip(names, category_colours(len(names)), counts, strict=True)
        self._rows.param.update(
            entries=[[name, colour, f"{count:,}"] for name, colour, count in entries], hidden=hidden
        )
        notes = ["Click a name for its cells and markers, a box to hide it."] if names else []
        if missing.any():
            notes.append(f"Grey: no value ({int(missing.sum()):,} cells).")
        self._note.object = line(" ".join(notes), "hint")
        self._all.visible = bool(hidden)
        return replace(layer, muted=frozenset(place for place, name in enumerate(names) if name in hidden))

    def _clicked(self, event: Any) -> None:
        if event.new != self._picks.hidden_among(self._names):
            self._picks.hide(list(event.new), self._names)
