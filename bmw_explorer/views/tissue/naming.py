"""The picked label's markers and, for a computed cluster, its name."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_engine import BMWError
from bmw_explorer.analysis.derived_labels import CLUSTERS
from bmw_explorer.analysis.markers import FEWEST_CELLS, MOST_GROUPS, Markers, markers_of
from bmw_explorer.csv_files import csv_bytes
from bmw_explorer.state.fits import in_effect
from bmw_explorer.state.jobs import explain
from bmw_explorer.state.picks import Picks
from bmw_explorer.views import charts
from bmw_explorer.views.export.download import Download, Downloader
from bmw_explorer.views.parts import FIELD, button, in_pairs, line, markup, set_quietly, when_changed
from bmw_explorer.views.tissue.dot_plot import DotPlot

SHOWN_MARKERS = 12
KEY = "Size: share of cells with the gene. Colour: its mean, from the palest row to the darkest. Click a row."
NO_MARKERS = "No gene is clearly higher here than in the others. These may be cells with few counts."
TOO_SMALL = f"Markers are found for the {MOST_GROUPS} largest groups that have {FEWEST_CELLS} cells or more."
NO_MERGE = ""


class NamingCard:
    def __init__(self, picks: Picks) -> None:
        self.picks, self.store = picks, picks.store
        self._asked: tuple[Any, ...] = ()
        self._drawn: tuple[Any, ...] = ()
        self._markers: Markers | None = None
        self._problem = ""
        self._title = markup(align="center", margin=(0, 10))
        self._name = pmui.TextInput(label="Name of the cluster", max_length=100, **FIELD)
        self._merge = pmui.Select(label="Merge with", **FIELD)
        when_changed(self._name, self._rename)
        when_changed(self._merge, lambda name: self._merge_with(name) if name != NO_MERGE else None)
        (self._editor,) = in_pairs([self._name, self._merge])
        self._words, self._dots = markup(margin=(0, 10)), DotPlot(picks.pick)
        downloader = Downloader(self.store)
        small: dict[str, Any] = {"variant": "text", "margin": (0, 2)}
        top = pn.Row(
            self._title,
            button("Next", self._next, "skip_next", **small),
            downloader.button("Markers", self._download, **small),
            button("Close", picks.close, **small),
            downloader,
            sizing_mode="stretch_width",
            margin=0,
        )
        self.layout = charts.column(top, self._editor, self._words, self._dots.layout)

    def refresh(self) -> None:
        store, picked, labels = self.store, self.picks.picked, self.picks.labels
        if picked is None or labels is None:
            return
        self._title.object = line(picked, "heading single")
        self._editor.visible = store.view.annotation == CLUSTERS and store.labels.named is not None
        if self._editor.visible:
            others = {name: name for name in labels.categories if name != picked}
            set_quietly(self._merge, options={"No other": NO_MERGE, **others}, value=NO_MERGE)
            if self._drawn[:1] != (picked,):
                self._show_name()
        self._find_markers(labels)
        markers = self._markers
        if self._drawn == (drawn := (picked, markers, self._problem)):
            return
        self._drawn = drawn
        if markers is None:
            self._words.object = line(self._problem, "error") or line("Finding the markers…", "hint")
        elif picked not in markers.scores.index:
            self._words.object = line(TOO_SMALL, "info")
        else:
            genes = markers.of(picked, SHOWN_MARKERS)
            self._words.object = line(KEY, "hint") if genes else line(NO_MARKERS, "info")
            self._dots.show(markers, genes, picked)
        self._dots.layout.visible = markers is not None and picked in markers.scores.index

    def _find_markers(self, labels: Any) -> None:
        section, settings = (
            self.store.source.section,
            in_effect(self.store.plan.shapes, self.store.plan.settings),
        )
        groups, names = labels.codes.tobytes(), [str(name) for name in labels.categories]
        asked = section, settings.transform, settings.hold_out, groups, names
        if asked[:-1] == self._asked[:-1] and names != self._asked[-1] and self._markers is not None:
            self._markers = self._markers.renamed(dict(zip(self._asked[-1], names, strict=False)))
        elif asked != self._asked:
            self._markers, self._problem = None, ""
            self.store.background.run(
                "markers",
                lambda monitor: markers_of(section, labels, settings, monitor),
                self._settle,
                on_error=lambda error: self._settle(None, explain(error)),
            )
        self._asked = asked

    def _settle(self, markers: Markers | None, problem: str = "") -> None:
        self._markers, self._problem = markers, problem
        self.refresh()

    def _rename(self, name: str) -> None:
        if (picked := self.picks.picked) is not None:
            self.store.labels.rename(picked, name)
            self._show_name()

    def _merge_with(self, other: str) -> None:
        if (picked := self.picks.picked) is not None:
            self.store.labels.merge(picked, other)

    def _show_name(self) -> None:
        """A number is no name, and need not be deleted before one is typed."""
        picked, named = self.picks.picked, self.store.labels.named
        set_quietly(self._name, value=picked if named is not None and named.is_named(picked) else "")

    def _next(self) -> None:
        picked, labels = self.picks.picked, self.picks.labels
        if picked is not None and labels is not None:
            names = [str(name) for name in labels.remove_unused_categories().categories]
            self.picks.pick(names[(names.index(picked) + 1) % len(names)])

    def _download(self) -> Download:
        if (markers := self._markers) is None:
            raise BMWError(self._problem or "The markers are still being found.")
        return "markers.csv", lambda _: csv_bytes(markers.table())
