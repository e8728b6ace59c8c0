"""The settings that most fits leave alone."""

import re
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_engine import BMWError
from bmw_explorer.analysis.genes import given_edges
from bmw_explorer.names import counted
from bmw_explorer.readers.edge_lists import Edges, edges_from_text, read_edges
from bmw_explorer.settings import HELP, RANGES, Settings
from bmw_explorer.shapes import REGIONS, means_regions
from bmw_explorer.state.store import Store
from bmw_explorer.views.colouring import is_labelled
from bmw_explorer.views.dialogs.base import Dialog
from bmw_explorer.views.dialogs.gene_choices import GeneChoices
from bmw_explorer.views.gene_box import describe_missing, matches_in
from bmw_explorer.views.parts import (
    FIELD,
    button,
    in_pairs,
    line,
    markup,
    number_from,
    set_quietly,
    switcher,
    watch_now,
    when_changed,
)
from bmw_explorer.views.upload import Upload

PAGES = {
    "Model": {
        "transform": "Preparation of values",
        "model": "Model",
        "stage": "Accuracy",
        "neighbours": "Neighbours of each cell",
        "longest_edge": "Longest edge",
        "factor_rank": "Patterns in the factor baseline",
        "seed": "Seed",
    },
    "Gene links": {
        "edge_probabilities": "Link probabilities",
        "compare_by": "Compare links by",
        "sweeps": "Sweeps of the sampler",
        "edge_prior": "Prior probability of a link",
        "slab_sd": "Expected size of a link",
        "max_parents": "Most links proposed for a gene",
        "screen_threshold": "Weakest link proposed",
        "order": "Order of genes",
        "exact_limit": "Most genes for the exact sampler",
        "refit": "Refit on the probable links",
    },
}
OWN_PAIRS = "Your own gene pairs"
OPTIONS: dict[str, dict[str, Any]] = {
    "transform": {
        "Automatic": "auto",
        "Leave as they are": "none",
        "Take logs": "log1p",
        "Normalise, then take logs": "normalize-log1p",
    },
    "model": {"Automatic": "auto", "Counts": "counts", "Tissue": "tissue", "Paper": "paper"},
    "stage": {"Refine to the exact fit": "refine", "Stop at the approximation (VI)": "vi"},
    "order": {"Most variable first": "variance", "As in the file": "given"},
    "edge_probabilities": {"Work them out": True, "Skip them": False},
    "refit": {"No": False, "Yes": True},
    "compare_by": {"Nothing": ""},
}
# The sidebar and the Tissue tab have these, so a reset here leaves them alone.
SET_ELSEWHERE = (
    "hold_out",
    "in_turn",
    "barrier_column",
    "barrier_labels",
    "adjust_for",
    "cell_types",
    "named_clusters",
)


class SettingsDialog(Dialog):
    title = "Settings"
    width = 760

    def __init__(self, store: Store) -> None:
        super().__init__()
        self.store = store
        self._controls: dict[str, Any] = {}

    def build(self) -> list[Any]:
        pages = {"Genes": GeneChoices(self.store).layout}
        pages |= {
            title: pn.Column(*in_pairs([self._control(*named) for named in labels.items()]))
            for title, labels in PAGES.items()
        }
        pages[OWN_PAIRS] = self._pairs_page()
        menu = switcher({title: title for title in pages}, align="start", margin=(0, 10, 12, 10))

        def turn_to(chosen: str) -> None:
            for title, page in pages.items():
                page.param.update(visible=title == chosen, sizing_mode="stretch_width", min_height=360)

        when_changed(menu, turn_to)
        turn_to(menu.value)
        self._problem = markup()
        watch_now(self.store, self._refresh, "plan.settings", "labels.table")
        reset = button("Back to the defaults", self._reset, variant="text")
        done = button("Done", self.close, variant="contained", margin=(4, 10))
        return [menu, *pages.values(), self._problem, pn.Row(reset, pn.HSpacer(), done)]

    def _control(self, name: str, label: str) -> Any:
        look = {"label": label, "helper_text": HELP[name], **FIELD}
        if name in OPTIONS:
            control: Any = pmui.Select(options=OPTIONS[name], **look)
        else:
            control = pmui.TextInput(placeholder="automatic", **look)
        when_changed(control, partial(self._set, name, label))
        self._controls[name] = control
        return control

    def _pairs_page(self) -> pn.Column:
        self._pairs = pmui.TextAreaInput(
            label="Gene pairs, one on each line",
            placeholder="Sox10, Mbp\nOlig2, Sox10",
            rows=8,
            max_length=10**6,
            sizing_mode="stretch_width",
        )
        self._pairs_status = markup()
        typed = button(
            "Use these pairs", lambda: self._set_pairs(self._pairs.value_input or ""), variant="contained"
        )
        upload = Upload(self.store, self._set_pairs, self._refuse, "Upload a table of pairs", margin=4)
        independent = button(
            "No links at all", lambda: self.store.plan.change_settings(edges=()), variant="text"
        )
        automatic = button(
            "Screen automatically", lambda: self.store.plan.change_settings(edges=None), variant="text"
        )
        about = f"{HELP['edges']} Put the regulator first. The pairs must not form a cycle."
        buttons = pn.Row(typed, upload, independent, automatic, margin=(0, 6))
        return pn.Column(markup(line(about, "hint")), self._pairs, buttons, self._pairs_status)

    def _set(self, name: str, label: str, value: Any) -> None:
        if name == "compare_by":
            value = value or None
        try:
            self.store.plan.change_settings(
                **{name: value if name in OPTIONS else self._parse(name, label, value)}
            )
        except BMWError as error:
            self._refresh()
            self._problem.object = line(re.sub(f"^{name} ", f"{label} ", str(error)), "error")

    def _parse(self, name: str, label: str, text: str) -> Any:
        text = text.strip()
        if not text:
            return getattr(Settings(), name)
        number = number_from(text, label)
        return (
            int(number) if RANGES[name][0] is int and number is not None and number.is_integer() else number
        )

    def _set_pairs(self, source: Path | str) -> None:
        try:
            pairs = read_edges(source) if isinstance(source, Path) else edges_from_text(source)
            edges, left_out = self._in_section(pairs) if pairs else ((), "")
            given_edges(self.store.source.section, Settings(edges=edges))
            self.store.plan.change_settings(edges=edges)
            self._problem.object = line(left_out, "warning")
        except BMWError as error:
            self._refuse(error)

    def _in_section(self, pairs: Edges) -> tuple[Edges, str]:
        """The pairs whose two genes are both in the section, and what to say of the others."""
        matches = matches_in(self.store, "\n".join(dict.fromkeys(chain(*pairs))))
        named = [(matches.gene_of(parent), matches.gene_of(child)) for parent, child in pairs]
        edges = [(parent, child) for parent, child in named if parent and child]
        if not edges:
            raise BMWError(f"No pair has both of its genes in this section. {describe_missing(matches)}")
        left_out = f"Left out {counted(len(pairs) - len(edges), 'pair')}. {describe_missing(matches)}"
        return tuple(dict.fromkeys(edges)), left_out if len(edges) < len(pairs) else ""

    def _refuse(self, error: BMWError) -> None:
        self._problem.object = line(str(error), "error")

    def _comparisons(self, chosen: str | None) -> dict[str, str]:
        table = self.store.labels.table
        names = [] if table is None else [name for name, column in table.items() if is_labelled(column)]
        return {**OPTIONS["compare_by"], **{name: name for name in (*names, chosen) if name}}

    def _reset(self) -> None:
        own = {name: getattr(self.store.plan.settings, name) for name in SET_ELSEWHERE}
        self.store.plan.change_settings(**vars(Settings(**own)))

    def _refresh(self) -> None:
        settings = self.store.plan.settings
        self._problem.object = ""
        for name, control in self._controls.items():
            value = getattr(settings, name)
            if name == "compare_by":
                value = REGIONS if means_regions(value) else value
                set_quietly(control, options=self._comparisons(value), value=value or "")
            elif name in OPTIONS:
                set_quietly(control, value=value)
            else:
                set_quietly(control, value="" if value is None else str(value))
        if settings.edges is None:
            status = "Now: the pairs to test are found automatically."
        else:
            status = f"Now: testing {counted(len(settings.edges), 'pair')} of your own, and no others."
            self._pairs.value = "\n".join(", ".join(pair) for pair in settings.edges)
        self._pairs_status.object = line(status, "info")
