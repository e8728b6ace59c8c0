"""What the links are to be given, beside the Fit button."""

from dataclasses import replace

import panel as pn
import panel_material_ui as pmui

from bmw_explorer.analysis.adjustment import adjustable, suggest_annotation
from bmw_explorer.analysis.derived_labels import CLUSTERS
from bmw_explorer.names import shortened
from bmw_explorer.state.store import Store
from bmw_explorer.views.parts import button, line, markup, set_quietly, watch_now, when_changed

WHY = "Without it, two genes are linked merely for being markers of one cell type."
CAVEAT = "Clusters can add false links of their own."
# This control has no small size of its own.
LOW_LABEL = ".MuiInputLabel-root:not(.MuiInputLabel-shrink) { top: -8px; }"
COMPACT = {
    "& .MuiSelect-select": {"py": 1, "minHeight": "20px !important"},
    "& .MuiChip-root": {"height": 20},
}


class AdjustFor:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._names: list[str] = []
        self._suggested = CLUSTERS
        self._choice = pmui.MultiChoice(
            label="Adjust for",
            solid=False,
            stylesheets=[LOW_LABEL],
            sizing_mode="stretch_width",
            margin=(8, 10, 0, 10),
            sx=COMPACT,
        )
        when_changed(self._choice, lambda names: store.plan.change_settings(adjust_for=tuple(names)))
        look = {"variant": "text", "align": "start", "margin": (1, 6, 0, 6), "padding": 0}
        self._suggestion = button("Suggested", self._accept, "add", **look)
        self._status = markup(margin=(0, 10))
        watch_now(store, self._offer, "labels.table")
        watch_now(store, self._refresh, "plan.settings", "labels.clustering", "labels.problem")

    def __panel__(self) -> pn.Column:
        return pn.Column(self._choice, self._suggestion, self._status, sizing_mode="stretch_width", margin=0)

    def _accept(self) -> None:
        self.store.plan.change_settings(adjust_for=(self._suggested,))

    def _offer(self) -> None:
        section, table = self.store.source.section, self.store.labels.table
        if section is not None:
            self._names = adjustable(replace(section, annotations=table))
            self._suggested = suggest_annotation(section) or CLUSTERS
        self._refresh()

    def _refresh(self) -> None:
        labels, chosen = self.store.labels, list(self.store.plan.settings.adjust_for)
        options = list(dict.fromkeys([*self._names, *chosen]))
        set_quietly(self._choice, options=options, value=chosen, disabled=not options)
        known = self._suggested in self._names
        label = f"Suggested: {shortened(self._suggested, 24)}" if known else "No cell types? Use clusters"
        self._suggestion.param.update(label=label, visible=not chosen and labels.table is not None)
        status = line("Clustering the cells…", "hint") if labels.clustering else line(labels.problem, "error")
        status = status or line(CAVEAT, "hint")
        self._status.object = status if CLUSTERS in chosen else "" if chosen else line(WHY, "hint")
