"""Step 3: which genes are hidden inside the hold-out shapes."""

import panel as pn

from bmw_explorer.shapes import with_role
from bmw_explorer.state.store import Store
from bmw_explorer.views.gene_box import GeneList
from bmw_explorer.views.parts import line, markup, set_quietly, switcher, watch_now, when_changed

MOST_CHIPS = 5


class HoldOutStep:
    def __init__(self, store: Store) -> None:
        self.plan = plan = store.plan
        self._genes = GeneList(
            store, "Hold out genes", lambda genes: plan.change_settings(hold_out=genes), MOST_CHIPS
        )
        self._mode = switcher(
            {"Together": False, "Each in turn": True}, sizing_mode="stretch_width", margin=(4, 10, 0, 10)
        )
        self._about = markup(margin=(3, 10, 0, 10))
        when_changed(self._mode, lambda in_turn: plan.change_settings(in_turn=in_turn))
        watch_now(store, self._refresh, "plan.settings", "plan.shapes")

    def __panel__(self) -> pn.Column:
        return pn.Column(self._genes, self._mode, self._about, sizing_mode="stretch_width", margin=0)

    def _refresh(self) -> None:
        settings, drawn = self.plan.settings, bool(with_role(self.plan.shapes, "hold_out"))
        self._genes.show(settings.hold_out)
        set_quietly(self._mode, value=settings.in_turn, visible=drawn)
        if not drawn:
            about = "Nothing is hidden until you draw a hold-out."
        elif settings.in_turn:
            which = "Each of these genes" if settings.hold_out else "Every modelled gene"
            about = f"The fit sees nothing in the hold-outs. {which} is then predicted there from the others."
        elif settings.hold_out:
            about = "Hidden in the hold-outs, then predicted."
        else:
            about = "Add a gene to hide, or test each in turn."
        self._about.object = line(about, "hint")
