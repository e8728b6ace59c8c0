"""A network's picture with its controls and key, as the Network and Atlas tabs both show it."""

import math
from collections.abc import Callable
from html import escape
from typing import Protocol

import pandas as pd
import panel as pn
import panel_material_ui as pmui

from bmw_explorer.presentation import chart_style, link_style
from bmw_explorer.presentation.link_wording import shown_summary
from bmw_explorer.presentation.network import STRENGTH_STEP, LinkFilter, Network, Shown
from bmw_explorer.presentation.raster import Span
from bmw_explorer.results.result import ARTEFACT, FIRM, NO_LINK, TENTATIVE
from bmw_explorer.views.gene_search import gene_search, offer_genes
from bmw_explorer.views.network.picture import NetworkPicture
from bmw_explorer.views.parts import button, markup, set_quietly, switcher, when_changed
from bmw_explorer.views.tab import Tab

# Bokeh's names for the kinds of broken line, as CSS borders.
BORDERS = {"solid": "2px solid", "dashed": "2px dashed", "dotted": "2px dotted", "dashdot": "1px dashed"}
DOWN_TO = {
    "Firm links": FIRM,
    "Tentative too": TENTATIVE,
    "Artefacts too": ARTEFACT,
    "All candidates": NO_LINK,
}
KNOWN = {"All": "all", "Known": "known", "New": "new"}


class Picture(Protocol):
    @property
    def zoom(self) -> tuple[Span, Span] | None: ...

    def show(self, network: Network, shown: Shown, picked: tuple[str, ...], link: int | None) -> None: ...

    def reset(self) -> None: ...


class NetworkExplorer:
    """`measure` names what the network's `probability` column holds. `on_change()` follows every redraw.

    `verdict` and `known` are not among the `controls`, since not every network has use for them.
    """

    def __init__(self, tab: Tab, describe: Callable[[pd.DataFrame], pd.DataFrame], measure: str) -> None:
        self.network: Network | None = None
        self.picked: tuple[str, ...] = ()
        self.link: int | None = None
        self.on_change: Callable[[Network, Shown], None] = lambda network, shown: None
        self._store, self._measure = tab.store, measure
        self.picture = NetworkPicture(describe)
        self.drawing: Picture = self.picture
        self.picture.on_gene, self.picture.on_link = self.pick_gene, self.pick_link
        self.picture.on_nothing = self._clicked_nothing
        # Of fixed height, so that a longer summary does not squeeze the picture.
        self.key = markup(margin=(0, 10), height=42, styles={"overflow-y": "auto"})
        self._make_controls()
        tab.follow(lambda: self.picture.set_theme(tab.store.view.dark), "view.dark")

    def _make_controls(self) -> None:
        self.search = gene_search(
            "Find a gene", self.pick_gene, width=145, margin=(4, 6, 4, 10), align="center"
        )
        slider = {
            "start": 0,
            "end": 1,
            "size": "small",
            "width": 150,
            "margin": (4, 4, 0, 8),
            "align": "center",
        }
        self.strength = pmui.FloatSlider(label="Least strength", step=STRENGTH_STEP, format="0.000", **slider)
        self.probability = pmui.FloatSlider(
            label=f"Least {self._measure}", step=0.01, format="0.00", **slider
        )
        switch = {"size": "small", "margin": (0, 2), "align": "center"}
        self.focus = pmui.Switch(
            label="Neighbours only", description="Of the gene or link that you pick.", **switch
        )
        self.moral = pmui.Switch(
            label="Moral graph",
            description="Adds grey lines between genes that help to explain the same third gene. With "
            "every probable link shown, two genes that no line joins are independent given the rest.",
            **switch,
        )
        self.verdict = pmui.Select(
            label="Show", options=DOWN_TO, size="small", width=150, margin=(8, 4, 4, 4)
        )
        self.known = switcher(KNOWN, margin=(2, 4))
        self.on_reset: Callable[[], None] = self._reset
        self.reset = button("Reset", lambda: self.on_reset(), variant="text")
        self.controls = [self.search, self.focus, self.strength, self.probability, self.moral, self.reset]
        for control in (self.focus, self.strength, self.probability, self.moral, self.verdict, self.known):
            when_changed(control, lambda _: self._redraw())

    @property
    def choice(self) -> LinkFilter:
        least = round(self.probability.value, 6), round(self.strength.value, 6)
        known = None if self.known.value == "all" else self.known.value == "known"
        return LinkFilter(*least, self.picked, self.focus.value, self.moral.value, self.verdict.value, known)

    def open(
        self, network: Network, choice: LinkFilter | None = None, drawing: Picture | None = None
    ) -> None:
        """Show `choice`, by default the network's opening one, in `drawing`, by default `picture`."""
        self.network, self.drawing, choice = network, drawing or self.picture, choice or network.opening
        end = round(max(1, math.ceil(network.strongest / network.step)) * network.step, 6)
        set_quietly(self.strength, end=end, step=network.step, value=min(choice.strength, end))
        set_quietly(self.probability, value=choice.probability, disabled=not network.sampled)
        set_quietly(self.moral, value=choice.moral)
        set_quietly(self.focus, value=choice.focus)
        set_quietly(self.verdict, value=choice.verdict, disabled=not network.judged)
        set_quietly(self.known, value={None: "all", True: "known", False: "new"}[choice.known])
        offer_genes(self.search, network.genes)
        with pn.io.hold():
            if self.drawing.zoom is not None:
                self.drawing.reset()
            self.pick(choice.picked, None)

    def pick_gene(self, gene: str) -> None:
        self.pick((gene,), None)

    def pick_link(self, row: int) -> None:
        if self.network is not None:
            self.pick(tuple(self.network.genes[self.network.ends[row]]), row)

    def pick(self, genes: tuple[str, ...], link: int | None) -> None:
        self.picked, self.link = genes, link
        set_quietly(self.search, value=genes[0] if len(genes) == 1 else None)
        self.focus.disabled = not genes
        if not genes:
            set_quietly(self.focus, value=False)
        self._redraw()

    def _reset(self) -> None:
        if self.network is not None:
            self.open(self.network, drawing=self.drawing)

    def _clicked_nothing(self) -> None:
        if self.picked and not self.focus.value:
            self.pick((), None)

    def _redraw(self) -> None:
        if self.network is None:
            return
        # Held, so that the browser gets one message and paints once.
        with self._store.notices.reporting(), pn.io.hold():
            shown = self.network.show(self.choice)
            self.drawing.show(self.network, shown, self.picked, self.link)
            summary = shown_summary(self.network, self.choice, shown, self._measure)
            if not len(shown.links) and len(self.network.edges):
                summary += " Move the sliders to the left"
                summary += ", or change Show, to see more." if self.network.judged else " to see more."
            key = _lines_key(self.network, shown, self._measure)
            self.key.object = f'<p class="hint">{key} {escape(summary)}</p>'
            self.on_change(self.network, shown)


def _lines_key(network: Network, shown: Shown, measure: str) -> str:
    entries = [
        (f"3px solid {chart_style.POSITIVE}", "Positive"),
        (f"3px solid {chart_style.NEGATIVE}", "Negative"),
    ]
    for dash, colour, meaning in link_style.line_key(network, shown):
        entries.append((f"{BORDERS[dash]} {colour}", meaning))
    stroke = "display: inline-block; width: 20px; margin: 0 5px 3px 0; border-top:"
    key = "".join(
        f'<span style="margin-right: 12px"><i style="{stroke} {line}"></i>{name}</span>'
        for line, name in entries
    )
    if network.known[shown.drawn].any():
        key += '<span style="margin-right: 12px">◆ Known pair</span>'
    paler = f"Paler: lower {measure}. " if network.judged and network.sampled else ""
    return f"{key}<br>{paler}Colours are modules."
