"""What the links are to be given, above the Fit button: the cell types, and anything else to adjust for."""

from dataclasses import replace

import panel as pn
import panel_material_ui as pmui

from bmw_explorer.analysis.adjustment import adjustable, suggest_annotation
from bmw_explorer.analysis.derived_labels import CLUSTERS
from bmw_explorer.names import shortened
from bmw_explorer.state.store import Store
from bmw_explorer.views.colouring import could_be_types
from bmw_explorer.views.parts import button, line, markup, set_quietly, watch_now, when_changed

WHY = "Without types, their markers look linked."
NO_TYPES = "None given"
CAVEAT = "Clusters can add false links of their own."
# This control has no small size of its own.
LOW_LABEL = ".MuiInputLabel-root:not(.MuiInputLabel-shrink) { top: -8px; }"
COMPACT = {
    "& .MuiSelect-select": {"py": 1, "minHeight": "20px !important"},
    "& .MuiChip-root": {"height": 20},
}


class Given:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._adjustable: list[str] = []
        self._types: list[str] = []
        self._suggested = CLUSTERS
        size = {"sizing_mode": "stretch_width", "margin": (8, 10, 0, 10)}
        self._cell_types = pmui.Select(label="Cell types", size="small", **size)
        self._adjust_for = pmui.MultiChoice(
            label="Adjust for", solid=False, stylesheets=[LOW_LABEL], sx=COMPACT, **size
        )
        when_changed(self._cell_types, self._give_types)
        when_changed(self._adjust_for, lambda names: store.plan.change_settings(adjust_for=tuple(names)))
        look = {"variant": "text", "align": "start", "margin": (1, 6, 0, 6), "padding": 0}
        self._suggestion = button("Suggested", lambda: self._give_types(self._suggested), "add", **look)
        self._status = markup(margin=(0, 10))
        watch_now(store, self._offer, "labels.table")
        watch_now(store, self._refresh, "plan.settings", "labels.clustering", "labels.problem")

    def __panel__(self) -> pn.Column:
        parts = self._cell_types, self._suggestion, self._status, self._adjust_for
        return pn.Column(*parts, sizing_mode="stretch_width", margin=(0, 0, 4, 0))

    def _give_types(self, name: str) -> None:
        """Links are given the types, so there is no need to adjust for them too."""
        others = tuple(each for each in self.store.plan.settings.adjust_for if each != name)
        self.store.plan.change_settings(cell_types=name or None, adjust_for=others)

    @property
    def _has_names(self) -> bool:
        return self.store.labels.named is not None and any(self.store.labels.named.names)

    def _offer(self) -> None:
        section, table = self.store.source.section, self.store.labels.table
        if section is not None:
            names = adjustable(replace(section, annotations=table))
            labels = {str(name) for name, column in table.items() if could_be_types(column)}
            self._adjustable = [*names, *section.amounts]
            self._types = [*(name for name in names if name in labels), *section.amounts, CLUSTERS]
            likeliest = suggest_annotation(section) or next(iter(section.amounts), CLUSTERS)
            self._suggested = CLUSTERS if self._has_names else likeliest
        self._refresh()

    def _refresh(self) -> None:
        labels, settings = self.store.labels, self.store.plan.settings
        types, adjusted = settings.cell_types or "", list(settings.adjust_for)
        offered = {name: name for name in (*self._types, types) if name}
        set_quietly(self._cell_types, options={NO_TYPES: "", **offered}, value=types, disabled=not offered)
        options = list(dict.fromkeys([*(name for name in self._adjustable if name != types), *adjusted]))
        set_quietly(self._adjust_for, options=options, value=adjusted, disabled=not options)
        self._suggestion.param.update(label=self._advice(), visible=not types and labels.table is not None)
        status = "" if types or adjusted or labels.table is None else line(WHY, "hint")
        if CLUSTERS in (types, *adjusted):
            status = (
                line("Clustering the cells…", "hint") if labels.clustering else line(labels.problem, "error")
            )
            status = status or line(CAVEAT, "hint")
        self._status.object = status

    def _advice(self) -> str:
        if self._suggested == CLUSTERS and self._has_names:
            return "Use the named clusters"
        if self._suggested in self._adjustable:
            return f"Suggested: {shortened(self._suggested, 24)}"
        return "No cell types? Use clusters"
