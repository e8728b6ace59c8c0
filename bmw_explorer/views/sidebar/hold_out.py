"""Step 3: which genes are hidden inside the hold-out shapes."""

from functools import partial

import panel as pn
import panel_material_ui as pmui

from bmw_explorer.shapes import with_role
from bmw_explorer.state.store import Store
from bmw_explorer.views.gene_search import gene_search, offer_genes
from bmw_explorer.views.parts import button, line, markup, set_quietly, switcher, watch_now, when_changed

MOST_CHIPS = 12


class HoldOutStep:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._search = gene_search(
            "Hold out a gene", self._add, sizing_mode="stretch_width", margin=(8, 10, 2, 10)
        )
        self._chips = pn.FlexBox(sizing_mode="stretch_width", margin=(0, 8))
        self._mode = switcher(
            {"Together": False, "Each in turn": True}, sizing_mode="stretch_width", margin=(4, 10, 0, 10)
        )
        self._about = markup()
        self._shown: tuple[str, ...] = ()
        when_changed(self._mode, lambda in_turn: store.plan.change_settings(in_turn=in_turn))
        watch_now(
            store,
            lambda: offer_genes(self._search, store.source.section.genes if store.source.section else ()),
            "source.section",
        )
        watch_now(store, self._refresh, "plan.settings", "plan.shapes")

    def __panel__(self) -> pn.Column:
        return pn.Column(
            self._search, self._chips, self._mode, self._about, sizing_mode="stretch_width", margin=0
        )

    def _add(self, gene: str) -> None:
        self.store.plan.change_settings(hold_out=(*self.store.plan.settings.hold_out, gene))
        set_quietly(self._search, value=None)

    def _remove(self, *genes: str) -> None:
        self.store.plan.change_settings(
            hold_out=tuple(g for g in self.store.plan.settings.hold_out if g not in genes)
        )

    def _chip(self, label: str, *genes: str) -> pmui.Button:
        look = {
            "borderRadius": 4,
            "px": 1,
            "maxWidth": 250,
            "overflow": "hidden",
            "& .MuiButton-endIcon": {"ml": 0.3},
        }
        return button(label, partial(self._remove, *genes), end_icon="close", margin=2, padding=0, sx=look)

    def _refresh(self) -> None:
        settings = self.store.plan.settings
        genes = settings.hold_out
        if genes != self._shown:
            self._shown, rest = genes, genes[MOST_CHIPS:]
            chips = [self._chip(gene, gene) for gene in genes[:MOST_CHIPS]]
            self._chips.objects = [*chips, *([self._chip(f"{len(rest)} more", *rest)] if rest else [])]
        set_quietly(self._mode, value=settings.in_turn)
        if not with_role(self.store.plan.shapes, "hold_out"):
            about = "Nothing is hidden until you draw a hold-out on the Tissue tab."
        elif settings.in_turn:
            which = "Each of these genes" if genes else "Every modelled gene"
            about = f"The fit sees nothing in the hold-outs. {which} is then predicted there from the others."
        elif genes:
            about = "These genes are hidden in the hold-outs, and predicted there from the others."
        else:
            about = "Add a gene to hide in the hold-outs, or test each in turn."
        self._about.object = line(about, "hint")
