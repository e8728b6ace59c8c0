"""The page of the settings that says which genes are modelled and which are mapped."""

import re
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from bmw_engine import BMWError
from bmw_explorer.settings import HELP
from bmw_explorer.state.store import Store
from bmw_explorer.views.gene_box import GeneList, catching, describe_missing, describe_readings, matches_in
from bmw_explorer.views.parts import line, markup, set_quietly, watch_now, when_changed

FIELDS = {
    "genes": ("Genes to model", "automatic", "Type all, a number, names, or a number and names: 150, Vip."),
    "map_genes": (
        "Genes to map",
        "none",
        "Type all, a number, or names. In the page, any gene is mapped anyway.",
    ),
}
# A number before another number is more likely a list of identifiers.
AMOUNT = re.compile(r"\s*(all|\d+)\s*$|\s*(all|\d+)\s*[,;+]\s*(?![\d\s])", re.IGNORECASE)
MOST_CHIPS = 20


class GeneChoices:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._fields: dict[str, pmui.TextInput] = {}
        self._reports = {name: markup(styles={"max-height": "90px", "overflow-y": "auto"}) for name in FIELDS}
        self._added = GeneList(
            store, "Also model", lambda genes: store.plan.change_settings(add_genes=genes), MOST_CHIPS
        )
        about = markup(line(HELP["add_genes"], "hint"), margin=(0, 14, 10, 14))
        self.layout = pn.Column(*self._field("genes"), self._added, about, *self._field("map_genes"))
        watch_now(store, self._refresh, "plan.settings")

    def _field(self, name: str) -> tuple[Any, Any]:
        label, usual, advice = FIELDS[name]
        self._fields[name] = field = pmui.TextInput(
            label=label,
            placeholder=usual,
            helper_text=f"{HELP[name]} {advice}",
            size="small",
            max_length=10**6,
        )
        take = partial(self._take, name)
        when_changed(field, take)
        box = catching(self.store, field, take, sizing_mode="stretch_width", margin=(8, 4, 2, 10))
        return box, self._reports[name]

    def _take(self, name: str, given: str | bytes) -> None:
        try:
            self._reports[name].object = self._apply(name, given)
        except BMWError as error:
            self._reports[name].object = line(re.sub(f"^{name} ", f"{FIELDS[name][0]} ", str(error)), "error")
        self._refresh()

    def _apply(self, name: str, given: str | bytes) -> str:
        """Change the settings as far as the text allows, and say what was not understood."""
        plan, amount = self.store.plan, AMOUNT.match(given) if isinstance(given, str) else None
        changes: dict[str, Any] = {name: None}
        if amount is not None:
            word, given = (amount[1] or amount[2]).lower(), given[amount.end() :]
            changes[name] = "all" if word == "all" else int(word)
        if not given.strip():
            plan.change_settings(**changes)
            return ""
        if amount is not None and name != "genes":
            raise BMWError("Give either a number or names of genes to map, and not both.")
        matches = matches_in(self.store, given)
        if amount is not None:
            plan.change_settings(**changes, add_genes=(*plan.settings.add_genes, *matches.found))
        elif matches.found:
            plan.change_settings(**{name: matches.found})
        return line(describe_missing(matches), "warning") + line(describe_readings(matches), "hint")

    def _refresh(self) -> None:
        settings = self.store.plan.settings
        self._added.show(settings.add_genes)
        for name, field in self._fields.items():
            value = getattr(settings, name)
            text = "" if value is None else ", ".join(value) if isinstance(value, tuple) else str(value)
            set_quietly(field, value=text, value_input=text)
