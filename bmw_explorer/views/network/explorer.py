"""A network's picture with its controls and key, as the Network and Atlas tabs both show it."""

import math
from collections.abc import Callable
from html import escape

import numpy as np
import pandas as pd
import panel as pn
import panel_material_ui as pmui

from bmw_explorer.presentation import chart_style
from bmw_explorer.presentation.wording import shown_summary
from bmw_explorer.results.network import LinkFilter, Network, Shown
from bmw_explorer.views.gene_search import gene_search, offer_genes
from bmw_explorer.views.network.picture import NetworkPicture
from bmw_explorer.views.parts import button, markup, set_quietly, when_changed
from bmw_explorer.views.tab import Tab

STRENGTH_STEP = 0.005
FOCUS_LINKS = 8


class NetworkExplorer:
    """`measure` names what the network's `probability` column holds. `on_change()` follows every redraw."""

    def __init__(self, tab: Tab, describe: Callable[[pd.DataFrame], pd.DataFrame], measure: str) -> None:
        self.network: Network | None = None
        self.picked: tuple[str, ...] = ()
        self.link: int | None = None
        self.on_change: Callable[[Network, Shown], None] = lambda network, shown: None
        self._store, self._measure = tab.store, measure
        self._strength_before_focus: float | None = None
        self.picture = NetworkPicture(describe)
        self.picture.on_gene, self.picture.on_link = self.pick_gene, self.pick_link
        self.picture.on_nothing = self._clicked_nothing
        # Of fixed height, so that a longer summary does not squeeze the picture.
        self.key = markup(margin=(0, 10), height=55, styles={"overflow-y": "auto"})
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
            "width": 170,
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
            description="Adds dotted lines between genes that help to explain the same third gene. With "
            "every probable link shown, two genes that no line joins are independent given the rest.",
            **switch,
        )
        reset = button("Reset", self._reset, variant="text")
        self.controls = [self.search, self.focus, self.strength, self.probability, self.moral, reset]
        when_changed(self.focus, self._focused)
        for control in (self.strength, self.probability, self.moral):
            when_changed(control, lambda _: self._redraw())

    @property
    def choice(self) -> LinkFilter:
        least = round(self.probability.value, 6), round(self.strength.value, 6)
        return LinkFilter(*least, self.picked, self.focus.value, self.moral.value)

    def open(self, network: Network) -> None:
        self.network = network
        steps = max(1, math.ceil(network.strongest / STRENGTH_STEP))
        set_quietly(self.strength, end=round(steps * STRENGTH_STEP, 6))
        offer_genes(self.search, network.genes)
        self.probability.disabled = not network.sampled
        self._reset()

    def pick_gene(self, gene: str) -> None:
        self._pick((gene,), None)

    def pick_link(self, row: int) -> None:
        if self.network is not None:
            self._pick(tuple(self.network.genes[self.network.ends[row]]), row)

    def _pick(self, genes: tuple[str, ...], link: int | None) -> None:
        self.picked, self.link = genes, link
        set_quietly(self.search, value=genes[0] if len(genes) == 1 else None)
        self.focus.disabled = not genes
        if not genes:
            set_quietly(self.focus, value=False)
        self._fit_strength_to_focus()
        self._redraw()

    def _reset(self) -> None:
        if self.network is not None:
            self._strength_before_focus = None
            set_quietly(self.strength, value=self.network.opening.strength)
            set_quietly(self.probability, value=self.network.opening.probability)
            set_quietly(self.moral, value=False)
            with pn.io.hold():
                self.picture.reset()
                self._pick((), None)

    def _focused(self, _: bool) -> None:
        self._fit_strength_to_focus()
        self._redraw()

    def _clicked_nothing(self) -> None:
        if self.picked and not self.focus.value:
            self._pick((), None)

    def _fit_strength_to_focus(self) -> None:
        """A gene in focus should have neighbours, so the least strength is lowered while it lasts."""
        before = self._strength_before_focus
        if self.focus.value and self.network is not None:
            rows = self.network.touching(self.network.passing(self.probability.value), self.picked)
            weakest = np.abs(self.network.strength[rows[:FOCUS_LINKS]]).min(initial=1)
            self._strength_before_focus = self.strength.value if before is None else before
            least = min(self._strength_before_focus, round(weakest // STRENGTH_STEP * STRENGTH_STEP, 6))
            set_quietly(self.strength, value=float(least))
        elif before is not None:
            self._strength_before_focus = None
            set_quietly(self.strength, value=before)

    def _redraw(self) -> None:
        if self.network is None:
            return
        # Held, so that the browser gets one message and paints once.
        with self._store.notices.reporting(), pn.io.hold():
            shown = self.network.show(self.choice)
            self.picture.show(self.network, shown, self.picked, self.link)
            summary = shown_summary(self.network, self.choice, shown, self._measure)
            if not len(shown.links):
                summary += " Move the sliders to the left to see more."
            self.key.object = f'<p class="hint">{_lines_key(self.network, shown)} {escape(summary)}</p>'
            self.on_change(self.network, shown)


def _lines_key(network: Network, shown: Shown) -> str:
    entries = [
        (f"3px solid {chart_style.POSITIVE}", "Positive"),
        (f"3px solid {chart_style.NEGATIVE}", "Negative"),
    ]
    if network.disagree[shown.drawn].any():
        entries.append((f"2px dashed {chart_style.NEUTRAL}", "The two runs disagree"))
    if len(shown.moral):
        entries.append((f"2px dotted {chart_style.NEUTRAL}", "Moral graph only"))
    stroke = "display: inline-block; width: 20px; margin: 0 5px 3px 0; border-top:"
    key = "".join(
        f'<span style="margin-right: 12px"><i style="{stroke} {line}"></i>{name}</span>'
        for line, name in entries
    )
    return f"{key} Thicker is stronger; colours are modules.<br>"
